"""The net in which plain `runpp_3ph` finds the state of ours.

`runpp_3ph` silently leaves out storage, motors, the power of wards, and each load or sgen whose `type` is neither wye
nor delta. It has single-phase power only in the asymmetric tables. So each such unit is taken out of service, and a
*stand-in* in one of those tables carries its power.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats
from network.model import GridModel
from network.phases import ALL_PHASES, PHASES
from network.phases.data import ASYMMETRIC_ELEMENTS, UNEQUAL_MVA, asymmetric_power

POWER_COLUMNS = [f"{power}_{phase}_{unit}" for phase in PHASES for power, unit in (("p", "mw"), ("q", "mvar"))]


def shares_of(phases: pd.Series) -> Floats:
    """By unit and phase."""
    return np.array([[(phase in own) / len(own) for phase in PHASES] for own in phases]).reshape(-1, 3)


def asymmetric_injection(grid: GridModel) -> Complexes:
    """Of the net's own asymmetric elements, by phase and by node of the balanced `grid`."""
    injection = np.zeros((3, grid.size), dtype=complex)
    for element, sign in zip(ASYMMETRIC_ELEMENTS, (-1, 1), strict=True):
        table = grid.net[element]
        rows = table[table.in_service & table.bus.isin(grid.node_of)]
        np.add.at(injection.T, rows.bus.map(grid.node_of).to_numpy(int), sign * asymmetric_power(rows).T)
    return injection


class ReplayNet:
    """`grid` is balanced, and `phases` are by unit."""

    def __init__(self, grid: GridModel, phases: pd.Series) -> None:
        self._units = grid.units
        net = self.net = copy.deepcopy(grid.net)
        net.sn_mva = min(net.sn_mva, 1.0)  # `runpp_3ph` stops at a share of it, which is too coarse at 100 MVA
        for element in ("load", "sgen", *ASYMMETRIC_ELEMENTS):
            if (net[element].type != "wye").any():
                net[element]["stated_type"] = net[element].type
                net[element]["type"] = "wye"
        for element in ASYMMETRIC_ELEMENTS:
            net[element][POWER_COLUMNS] = net[element][POWER_COLUMNS].astype(float).fillna(0.0)
        self._replace_motors_and_wards(grid)

        needs_one = ((phases != ALL_PHASES) | (grid.units.element == "storage")).to_numpy()
        self._positions = np.flatnonzero(needs_one)
        replaced = grid.units[needs_one]
        self._shares = shares_of(phases[needs_one])
        self.elements = np.where(replaced.element == "sgen", "asymmetric_sgen", "asymmetric_load").astype(object)
        self.indices = np.zeros(len(replaced), dtype=int)
        for element in ASYMMETRIC_ELEMENTS:
            own = replaced[self.elements == element]
            self.indices[self.elements == element] = _add_rows(net, element, own.bus.tolist(), own.index.tolist())
        for element, rows in replaced.groupby("element"):
            net[element].loc[rows["index"], "in_service"] = False
        self.set_power(net, grid.stored_power())

    def _replace_motors_and_wards(self, grid: GridModel) -> None:
        drawn_mva = asymmetric_injection(grid).sum(axis=0) - grid.admittances.fixed_injection
        nodes = np.flatnonzero(np.abs(drawn_mva) > UNEQUAL_MVA).tolist()
        bus_at = {node: bus for bus, node in grid.node_of.items()}
        rows = _add_rows(
            self.net, "asymmetric_load", [bus_at[node] for node in nodes], ["motors and wards"] * len(nodes)
        )
        self.net.asymmetric_load.loc[rows, POWER_COLUMNS] = np.repeat(drawn_mva[nodes, None] / 3, 3, axis=1).view(float)
        self.net.motor["in_service"] = False
        self.net.ward[["ps_mw", "qs_mvar"]] = 0.0

    def stand_in_power(self, unit_power: Complexes) -> Floats:
        """By stand-in and by each of POWER_COLUMNS."""
        return (unit_power.astype(complex)[self._positions, None] * self._shares).view(float) + 0.0

    def set_power(self, net: Any, unit_power: Complexes) -> None:
        """`net` is this one, or a copy of it."""
        for element in ("load", "sgen", "storage"):
            if (own := (self._units.element == element).to_numpy()).any():
                power = np.column_stack([unit_power.real[own], unit_power.imag[own]])
                net[element].loc[self._units["index"][own], ["p_mw", "q_mvar"]] = power
        power = self.stand_in_power(unit_power)
        for element in set(self.elements):
            own = self.elements == element
            net[element].loc[self.indices[own], POWER_COLUMNS] = power[own]


def _add_rows(net: Any, element: str, buses: list[int], names: list[str]) -> pd.RangeIndex:
    table = net[element]
    first = int(table.index.max()) + 1 if len(table) else 0
    indices = pd.RangeIndex(first, first + len(buses))
    if buses:
        cells = {"name": names, "bus": buses, "scaling": 1.0, "in_service": True, "type": "wye"}
        rows = pd.DataFrame(cells | dict.fromkeys(POWER_COLUMNS, 0.0), indices)
        net[element] = pd.concat([table, rows]) if len(table) else rows.reindex(columns=table.columns)
    return indices
