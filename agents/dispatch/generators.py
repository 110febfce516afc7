"""The units that a dispatch may move, with their limits and their costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import Faults, InputError, shorten
from network.model import INJECTION_SIGN, GridModel, unit_name
from network.sources.matpower_costs import UNREAD_COSTS

COST_TABLES = ("poly_cost", "pwl_cost")


@dataclass(frozen=True, kw_only=True)
class Generator:
    """Its powers have pandapower's signs, and its cost is in EUR/h.

    The cost is constant + quadratic p^2, plus the integral from 0 of a slope that steps up at each of `kinks_mw`.
    """

    element: str
    index: int
    bus: int
    sign: float
    holds_voltage: bool
    stored_mw: float
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    constant: float = 0.0
    quadratic: float = 0.0
    slopes: tuple[float, ...] = (0.0,)
    kinks_mw: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return unit_name(self.element, self.index)

    def cost_eur_per_h(self, p_mw: float) -> float:
        beyond_mw = np.maximum(p_mw - np.array(self.kinks_mw), 0.0)
        return float(
            self.constant + self.quadratic * p_mw**2 + self.slopes[0] * p_mw + np.diff(self.slopes) @ beyond_mw
        )

    @property
    def edges_mw(self) -> Floats:
        """Its range, cut at the kinks."""
        return np.clip([self.p_range[0], *self.kinks_mw, self.p_range[1]], *self.p_range)


def generators_of(grid: GridModel, assumptions: list[str]) -> list[Generator]:
    """The slack, every gen, and the other units that are `controllable`."""
    net = grid.net
    if UNREAD_COSTS in net:
        raise InputError(str(net[UNREAD_COSTS]))
    if not any(len(net[table]) for table in COST_TABLES):
        raise InputError("it states no costs. Give its generators a gencost, a poly_cost or a pwl_cost.")
    if len(grid.admittances.slack) > 1:
        raise InputError("a dispatch needs a single slack. Make the other external grids gens.")
    reach_mw = 2 * float(np.abs(grid.stored_power()).sum() + np.abs(grid.admittances.fixed_injection).sum()) + 1
    costs = {(row["et"], int(row["element"])): row for table in COST_TABLES for row in net[table].to_dict("records")}
    found = []
    faults = []
    for element in ("ext_grid", "gen", "sgen", "storage", "load"):
        table = net[element]
        for index, row in table[table.in_service & table.bus.isin(grid.node_of)].to_dict("index").items():
            holds_voltage = element in ("ext_grid", "gen")
            is_slack = element == "ext_grid" or bool(row.get("slack") is True)
            is_marked = row.get("controllable") in (True, False) and not pd.isna(row["controllable"])
            moves = is_slack or (bool(row["controllable"]) if is_marked else holds_voltage)
            if moves or holds_voltage:
                try:
                    limits = _limits(row, moves, is_slack, holds_voltage, reach_mw)
                    cost = _cost(costs.get((element, index)))
                except InputError as fault:
                    faults.append(f"{element} {index}: {fault}")
                    continue
                unit: dict[str, Any] = {
                    "element": element,
                    "index": int(index),
                    "bus": int(row["bus"]),
                    "holds_voltage": holds_voltage,
                }
                found.append(Generator(**unit, sign=INJECTION_SIGN.get(element, 1.0), **limits, **cost))
    if faults:
        raise Faults(*faults)
    if free := [one.name for one in found if (one.element, one.index) not in costs and np.ptp(one.p_range) > 0]:
        assumptions.append(f"{shorten(free, 5)} has no cost, so its power is free.")
    return found


def _limits(row: dict[str, Any], moves: bool, is_slack: bool, holds_voltage: bool, reach_mw: float) -> dict[str, Any]:
    """A slack without limits can take or give all of the grid's power. A unit that holds no voltage needs them to move."""

    def stated(power: str, default: tuple[float, float]) -> tuple[float, float]:
        cells = row.get(f"min_{power}"), row.get(f"max_{power}")
        low, high = (
            fallback if cell is None or pd.isna(cell) else float(cell)
            for cell, fallback in zip(cells, default, strict=True)
        )
        if low > high:
            raise InputError(f"min_{power} is above max_{power}. Correct it.")
        return low, high

    p_mw = float(row.get("p_mw", 0.0))
    q_mvar = float(row.get("q_mvar", 0.0))
    return {
        "stored_mw": p_mw,
        "p_range": stated("p_mw", (-reach_mw, reach_mw) if is_slack else (min(p_mw, 0.0), max(p_mw, 0.0)))
        if moves
        else (p_mw, p_mw),
        "q_range": stated("q_mvar", (-np.inf, np.inf) if holds_voltage else (q_mvar, q_mvar)),
    }


def _cost(row: dict[str, Any] | None) -> dict[str, Any]:
    if row is None:
        return {}
    numbers = {name: value for name, value in row.items() if name.startswith(("cp", "cq")) and pd.notna(value)}
    if row.get("power_type") == "q" or numbers.get("cq1_eur_per_mvar") or numbers.get("cq2_eur_per_mvar2"):
        raise InputError("costs of reactive power are not followed. Remove them.")
    cost: dict[str, Any] = {"constant": numbers.get("cp0_eur", 0.0), "quadratic": numbers.get("cp2_eur_per_mw2", 0.0)}
    if "points" in row:
        starts_mw, _, slopes = np.array(row["points"], dtype=float).reshape(-1, 3).T
        cost |= {"slopes": tuple(slopes), "kinks_mw": tuple(starts_mw[1:])}
    else:
        cost["slopes"] = (numbers.get("cp1_eur_per_mw", 0.0),)
    if cost["quadratic"] < 0 or (np.diff(cost["slopes"]) < -1e-6).any():
        raise InputError("its marginal cost falls as its power rises. Make its cost convex.")
    return cost
