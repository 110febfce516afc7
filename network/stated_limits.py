"""Fill in the limits of a net, where it states none or holds one of pandapower's marks for none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from network.switches import rated_switches
from network.unit_limits import P_COLUMNS, Q_COLUMNS, UNLIMITED_MVA

BRANCH_ELEMENTS = ("line", "trafo", "trafo3w")
DEFAULT_VOLTAGE_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
NO_VOLTAGE_LIMITS = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}  # once one row has limits, pandapower writes these in the rest
UNRATED_KA = 99999.0  # pandapower's own mark for a line without a rating
UNLIMITED_PERCENT = 1e6  # stands for infinity, which solvers do not take


def fill_limits(net: Any, given: Mapping[str, float]) -> list[str]:
    """`given` replaces `min_vm_pu`, `max_vm_pu` or `max_loading_percent` everywhere. Returns what was assumed."""
    notes = []
    for column, default in DEFAULT_VOLTAGE_LIMITS.items():
        stated = pd.Series(given[column], net.bus.index, float) if column in given else _voltage_limits(net, column)
        net.bus[column] = stated.fillna(default)
        is_auxiliary = net.bus.home_bus.notna() if "home_bus" in net.bus else pd.Series(False, net.bus.index)
        net.bus.loc[is_auxiliary, column] = NO_VOLTAGE_LIMITS[column]
        if count := int((stated.isna() & ~is_auxiliary).sum()):
            notes.append(f"{count} buses have no {column}: {default} pu is assumed.")
    for element in (*BRANCH_ELEMENTS, *(["switch"] if len(rated_switches(net)) else [])):
        stated = _numbers(net[element], "max_loading_percent")
        stated = stated.where(stated > 0, 100.0).clip(upper=UNLIMITED_PERCENT)
        net[element]["max_loading_percent"] = given.get("max_loading_percent", stated)
    for element, column in (("bus", "max_unbalance_percent"), ("line", "max_neutral_percent")):
        if column in given or column in net[element]:
            stated = _numbers(net[element], column)
            net[element][column] = given.get(column, stated.where(stated > 0))
    net.line["max_i_ka"] = net.line.max_i_ka.where(net.line.max_i_ka.between(0, UNRATED_KA, "right"), UNRATED_KA)
    if unrated := int(((net.line.max_i_ka == UNRATED_KA) & net.line.in_service).sum()):
        notes.append(f"{unrated} lines have no rating, so their loading is never a limit.")
    for element in ("load", "sgen", "storage", "gen", "ext_grid"):
        for column in net[element].columns.intersection([*P_COLUMNS, *Q_COLUMNS]):
            stated = _numbers(net[element], column)
            net[element][column] = stated.where(stated.abs() < UNLIMITED_MVA)
    return notes


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    if column not in table:
        return pd.Series(np.nan, table.index)
    return pd.to_numeric(table[column].replace("", np.nan) if table[column].dtype == object else table[column]).astype(
        float
    )


def _voltage_limits(net: Any, column: str) -> pd.Series:
    """By bus, NaN where none is stated. As in pandapower's optimal power flow, a generator's limits hold at its bus."""

    def stated(table: pd.DataFrame) -> pd.Series:
        cells = _numbers(table, column)
        return cells.where(
            cells > NO_VOLTAGE_LIMITS[column] if column == "min_vm_pu" else cells < NO_VOLTAGE_LIMITS[column]
        )

    gens = net.gen[net.gen.in_service]
    both = pd.concat([stated(net.bus), stated(gens).set_axis(gens.bus.astype(net.bus.index.dtype))])
    return both.groupby(level=0).agg("max" if column == "min_vm_pu" else "min").reindex(net.bus.index)
