"""The limits of a grid, and what *secure* means.

Every limit bounds the magnitude of one row of `matrix @ V`: a node voltage, or the current at a branch end. The rows
are scaled to one measure, *scaled violation*, in which 1 is 0.01 pu of voltage or 10 points of loading. Where a rating
bounds power, the current is multiplied by its own node's voltage.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from network.arrays import Bools, Complexes, Floats, Ints
from network.internals import Admittances
from network.prepare import own_buses
from network.runpp_options import LINES_BY_POWER, PowerFlowOptions
from network.switches import rated_switches

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
SCALED_PER_PU = 100.0
SCALED_PER_PERCENT = 0.1
TOLERANCE = VOLTAGE_TOLERANCE_PU * SCALED_PER_PU  # the same for loading, by the choice of scales

UNBALANCE = "max_unbalance_percent"  # columns of the bus and line tables, for a grid that is judged by phase
NEUTRAL = "max_neutral_percent"

_WORDS = {
    "min_vm_pu": "lower voltage limit at",
    "max_vm_pu": "upper voltage limit at",
    UNBALANCE: "limit on voltage unbalance at",
    NEUTRAL: "limit on the neutral current of",
}


@dataclass(frozen=True)
class Limit:
    """A limit in the user's terms, such as ("bus", 7, "max_vm_pu")."""

    element: str
    index: int
    column: str
    phase: str = ""

    def __str__(self) -> str:
        phase = f" on phase {self.phase}" if self.phase else ""
        return f"{_WORDS.get(self.column, 'loading limit of')} {self.element} {self.index}{phase}"


def first_rows(names: Sequence[Limit]) -> Ints:
    """For each row, the first one of its limit."""
    first: dict[Limit, int] = {}
    return np.array([first.setdefault(name, row) for row, name in enumerate(names)])


class Limits:
    """Rows: each node's upper voltage limit, each node's lower one, then the rated branch ends."""

    def __init__(self, net: Any, admittances: Admittances, may_yield: Bools) -> None:
        """`may_yield` marks the nodes whose generators give up their voltage at a reactive limit."""
        voltages = _voltage_limits(net, admittances)
        ends = _branch_ends(net, admittances)
        rows = pd.concat([voltages, ends], ignore_index=True)
        self.is_voltage = (rows.element == "bus").to_numpy()
        self.scale = np.where(self.is_voltage, SCALED_PER_PU, SCALED_PER_PERCENT)
        self.sign = np.where(rows.column == "min_vm_pu", -1.0, 1.0)
        self.stated_bound = rows.bound.to_numpy(float) * self.scale
        self.bound = self.stated_bound
        self.names = [Limit(e, int(i), c) for e, i, c in zip(rows.element, rows["index"], rows.column, strict=True)]
        self.first_row = first_rows(self.names)
        self.is_at_bus = self.is_voltage
        self.is_loading = ~self.is_voltage
        self.end_at_from = ends.at_from.to_numpy(bool)
        self.voltage_node = voltages.node.to_numpy(int)
        self.end_branch = ends.branch.to_numpy(int)
        self.end_percent_per_mva = ends.percent_per_mva.to_numpy(float)

        self.power_rows = len(voltages) + np.flatnonzero(ends.by_power.to_numpy(bool))
        self.power_node = ends.node.to_numpy(int)[ends.by_power.to_numpy(bool)]

        is_held = ~np.isin(self.voltage_node, admittances.pq) & ~may_yield[self.voltage_node]
        self._is_held = np.append(is_held, np.zeros(len(ends), dtype=bool))
        self._read(admittances)

        rated = ends.groupby(["element", "index"])
        self.rated = rated.bound.first().rename("max_loading_percent").reset_index()
        self._end_owner = rated.ngroup().to_numpy(int)

    def _read(self, a: Admittances) -> None:
        """`terms` is `matrix` as some nodes and as many weights for each row."""
        branch = self.end_branch
        voltages = len(self.voltage_node)
        by_from = np.where(self.end_at_from, a.yff[branch], a.ytf[branch]) * self.end_percent_per_mva
        by_to = np.where(self.end_at_from, a.yft[branch], a.ytt[branch]) * self.end_percent_per_mva
        nodes = np.column_stack([np.append(self.voltage_node, end[branch]) for end in (a.from_node, a.to_node)])
        weights = np.column_stack([np.append(np.ones(voltages), by_from), np.append(np.zeros(voltages), by_to)])
        self._set_terms(nodes, weights * self.scale[:, None], a.size)
        # A voltage that is held and secure can never break its limit, but would pin a solver to it.
        self.bound = self.stated_bound
        self.bound = self.bound + self.sign * (self._is_held & (self.excess(a.idle_voltage) <= TOLERANCE))

    def _set_terms(self, nodes: Ints, weights: Complexes, size: int) -> None:
        self.terms = nodes, weights
        places = np.repeat(np.arange(len(self)), nodes.shape[1]), nodes.ravel()
        self.matrix = sp.csr_array((weights.ravel(), places), shape=(len(self), size), dtype=complex)

    def on(self, admittances: Admittances) -> "Limits":
        """The same limits, after taps or voltage setpoints have moved."""
        other = copy.copy(self)
        other._read(admittances)
        return other

    def __len__(self) -> int:
        return len(self.bound)

    def quantities(self, voltage: Complexes) -> Complexes:
        """The complex quantities whose magnitudes are limited. Takes one state, or one in each row."""
        quantities = (self.matrix @ voltage.T).T
        if len(self.power_rows):
            quantities[..., self.power_rows] *= voltage[..., self.power_node]
        return quantities

    def linearised(self, voltage: Complexes) -> "Limits":
        """Limits whose `matrix` and `terms` give the change of `quantities` near this state."""
        if not len(rows := self.power_rows):
            return self
        nodes, weights = self.terms
        weights = weights.copy()
        weights[rows] *= voltage[self.power_node, None]
        weights[rows, (nodes[rows] == self.power_node[:, None]).argmax(axis=1)] += (self.matrix @ voltage)[rows]
        other = copy.copy(self)
        other._set_terms(nodes, weights, len(voltage))
        return other

    def excess(self, voltage: Complexes) -> Floats:
        """The scaled violation by which each limit is passed; negative inside it. Takes one state, or one in each row."""
        return self.excess_of(self.quantities(voltage))

    def excess_of(self, quantities: Complexes) -> Floats:
        return self.sign * (np.abs(quantities) - self.bound)

    def loading_percent(self, voltage: Complexes) -> Floats:
        """pandapower's loading, for each row of `rated`."""
        return self.worst_end(np.abs(self.quantities(voltage))[self.is_loading] / SCALED_PER_PERCENT)

    def worst_end(self, end_percent: Floats) -> Floats:
        loading = np.zeros(len(self.rated))
        np.maximum.at(loading, self._end_owner, end_percent)
        return loading


def _voltage_limits(net: Any, admittances: Admittances) -> pd.DataFrame:
    """Of buses that share a node, the one with the tightest limit names it."""
    buses = net.bus.loc[own_buses(net)].sort_index()
    nodes = admittances.nodes_of(buses.index.to_numpy())
    parts = []
    for column, ascending in (("max_vm_pu", True), ("min_vm_pu", False)):
        part = pd.DataFrame(
            {"element": "bus", "index": buses.index, "column": column, "bound": buses[column].to_numpy(), "node": nodes}
        )
        tightest = part[part.node >= 0].sort_values("bound", ascending=ascending, kind="stable").drop_duplicates("node")
        parts.append(tightest.sort_index())
    return pd.concat(parts)


def _branch_ends(net: Any, admittances: Admittances) -> pd.DataFrame:
    def ends(
        element: str, table: pd.DataFrame, branches: Ints, at_from: bool, rating: Any, power: bool
    ) -> pd.DataFrame:
        """`rating` is in MVA if it bounds `power`, and else in kA times sqrt(3)."""
        live = branches >= 0
        node = (admittances.from_node if at_from else admittances.to_node)[branches[live]]
        rating_mva = np.asarray(rating, float)[live] * (1.0 if power else admittances.base_kv[node])
        columns = {
            "element": element,
            "index": table.index.to_numpy(int)[live],
            "column": "max_loading_percent",
            "bound": table.max_loading_percent.to_numpy(float)[live],
            "branch": branches[live],
            "node": node,
            "at_from": at_from,
            "by_power": power,
            "percent_per_mva": 100 / rating_mva,
        }
        return pd.DataFrame(columns)

    line = net.line
    trafo = net.trafo
    trafo3w = net.trafo3w
    by_power = PowerFlowOptions.of(net).rates_transformers_by_power
    lines_by_power = bool(net.get(LINES_BY_POWER))
    parts = []
    for at_from, side in ((True, "hv"), (False, "lv")):
        rating = np.sqrt(3) * line.max_i_ka * line.df * line.parallel
        rating *= net.bus.vn_kv[line.from_bus].to_numpy() if lines_by_power else 1.0
        parts.append(ends("line", line, admittances.branches_of("line"), at_from, rating, lines_by_power))
        rating = trafo.sn_mva * trafo.df * trafo.parallel / (1.0 if by_power else trafo[f"vn_{side}_kv"])
        parts.append(ends("trafo", trafo, admittances.branches_of("trafo"), at_from, rating, by_power))
    for side, branches in zip(("hv", "mv", "lv"), np.split(admittances.branches_of("trafo3w"), 3), strict=True):
        rating = trafo3w[f"sn_{side}_mva"] / (1.0 if by_power else trafo3w[f"vn_{side}_kv"])
        parts.append(ends("trafo3w", trafo3w, branches, side == "hv", rating, by_power))
    for switches, branches, at_from in _switch_ends(net, admittances):
        parts.append(ends("switch", switches, branches, at_from, np.sqrt(3) * switches.in_ka, False))
    return pd.concat(parts, ignore_index=True)


def _switch_ends(net: Any, admittances: Admittances) -> Iterator[tuple[pd.DataFrame, Ints, bool]]:
    """Rated switches, with the branches whose current they carry at one end.

    As in pandapower, a switch of a line carries the larger current of both its ends.
    """
    rated = rated_switches(net)
    if rated.empty:
        return
    couplers = rated[(rated.et == "b") & (rated.z_ohm > 0)]
    at_lines = rated[rated.et == "l"]
    line_branches = admittances.branches_of("line")[net.line.index.get_indexer(at_lines.element)]
    for at_from in (True, False):
        yield couplers, admittances.branches_of_couplers(couplers.index), at_from
        yield at_lines, line_branches, at_from
    for kind, element, sides in (("t", "trafo", ("hv", "lv")), ("t3", "trafo3w", ("hv", "mv", "lv"))):
        switches = rated[rated.et == kind]
        rows = net[element].index.get_indexer(switches.element)
        branches = admittances.branches_of(element)
        for side, block in zip(sides, np.split(branches, 3) if kind == "t3" else [branches] * 2, strict=True):
            here = net[element][f"{side}_bus"].to_numpy()[rows] == switches.bus.to_numpy()
            yield switches[here], block[rows[here]], side == "hv"
