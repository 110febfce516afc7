"""What only an optimal power flow needs of a MATPOWER case: its generators' costs and capabilities, and angle limits."""

from typing import Any

import numpy as np
import pandas as pd

from network.sources.matlab.expressions import Matrix

PIECEWISE_LINEAR = 1
POLYNOMIAL = 2
ANGLE_COLUMNS = ("min_angle_degree", "max_angle_degree")  # of a line or trafo: its first bus's angle less its second's
# Of a generator: a line below its reactive power and one above, each by its value at 0 MW and its slope.
CAPABILITY_COLUMNS = (("min_q_at_0_mw", "min_q_per_p"), ("max_q_at_0_mw", "max_q_per_p"))
UNREAD_COSTS = "unread_costs"  # a key of the net: why its costs are not there


def add_costs(net: Any, gencost: Matrix, units: list[tuple[str, int]]) -> None:
    """`units` holds the element and index of each row of the gen table."""
    if not gencost.size:
        return
    if gencost.shape[0] < len(units) or gencost.shape[1] < 5 or not np.isfinite(gencost).all():
        net[UNREAD_COSTS] = "gencost needs a row of finite numbers for each generator. Correct it."
        return
    polynomials = []
    pieces = []
    for number, ((element, index), (model, _, _, count, *values)) in enumerate(zip(units, gencost, strict=False), 1):
        own = np.array(values[: max(int(count), 0) * (1 + (model == PIECEWISE_LINEAR))])
        unit = {"et": element, "element": index}
        if model == POLYNOMIAL and len(own) == count and not own[:-3].any():
            constant, linear, quadratic = np.append(own[::-1], np.zeros(3))[:3]
            polynomials.append(unit | {"cp0_eur": constant, "cp1_eur_per_mw": linear, "cp2_eur_per_mw2": quadratic})
        elif model == PIECEWISE_LINEAR and len(own) == 2 * count >= 4 and (np.diff(own[::2]) > 0).all():
            p_mw, eur = own.reshape(-1, 2).T
            slopes = np.diff(eur) / np.diff(p_mw)
            points = np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
            pieces.append(unit | {"power_type": "p", "points": points, "cp0_eur": eur[0] - slopes[0] * p_mw[0]})
        else:
            net[UNREAD_COSTS] = (
                f"gencost, row {number}, is neither quadratic nor piecewise linear. Make it one of those."
            )
            return
    if gencost[len(units) :, 4:].any():
        net[UNREAD_COSTS] = "gencost has costs of reactive power, which are not followed. Remove those rows."
        return
    if polynomials:
        net["poly_cost"] = pd.DataFrame(polynomials).reindex(columns=net.poly_cost.columns, fill_value=0.0)
    if pieces:
        net["pwl_cost"] = pd.DataFrame(pieces)


def add_capabilities(net: Any, gen: Matrix, units: list[tuple[str, int]]) -> None:
    """The trapezoid of PC1 to QC2MAX. A dispatchable load keeps its power factor, so its two lines are one."""
    padded = np.pad(gen, ((0, 0), (0, max(16 - gen.shape[1], 0))))
    for (element, index), row in zip(units, padded, strict=True):
        most_mvar, least_mvar, most_mw, least_mw, first_mw, second_mw = row[[3, 4, 8, 9, 10, 11]]
        if least_mw < 0 == most_mw and (least_mvar == 0) != (most_mvar == 0):
            slopes = np.full(2, (least_mvar + most_mvar) / least_mw)
            at_zero = np.zeros(2)
        elif first_mw != second_mw:
            slopes = (row[14:16] - row[12:14]) / (second_mw - first_mw)
            at_zero = row[12:14] - slopes * first_mw
        else:
            continue
        for columns, line in zip(CAPABILITY_COLUMNS, zip(at_zero, slopes, strict=True), strict=True):
            net[element].loc[index, list(columns)] = line


def add_angle_limits(net: Any, branch: Matrix, from_buses: pd.Series) -> None:
    """As in MATPOWER, a limit of 360 degrees is none, and nor are two zeros."""
    if branch.shape[1] < 13:
        return
    limits = branch[:, 11:13]
    limits = np.where((np.abs(limits) < 360) & limits.any(axis=1, keepdims=True), limits, np.nan)
    for element, first in (("line", "from_bus"), ("trafo", "hv_bus")):
        table = net[element]
        own = limits[table.index]
        if np.isfinite(own).any():
            is_turned = (table[first] != from_buses[table.index]).to_numpy()
            table[list(ANGLE_COLUMNS)] = np.where(is_turned[:, None], -own[:, ::-1], own)
