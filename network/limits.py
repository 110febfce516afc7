"""The limits of a grid, and what *secure* means.

Every limit bounds the magnitude of one row of `matrix @ V`: a node voltage, or the current at a branch end. The rows
are scaled to one measure, *severity*, in which 1 is 0.01 pu of voltage or 10 points of loading.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.internals import Admittances
from network.prepare import own_buses

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
SEVERITY_PER_PU = 100.0
SEVERITY_PER_PERCENT = 0.1
TOLERANCE = VOLTAGE_TOLERANCE_PU * SEVERITY_PER_PU  # the same for loading, by the choice of scales

_WORDS = {"min_vm_pu": "lower voltage limit at", "max_vm_pu": "upper voltage limit at"}


@dataclass(frozen=True)
class Limit:
    """A limit in the user's terms, such as ("bus", 7, "max_vm_pu")."""

    element: str
    index: int
    column: str

    def __str__(self) -> str:
        return f"{_WORDS.get(self.column, 'loading limit of')} {self.element} {self.index}"


class Limits:
    """Rows: each node's upper voltage limit, each node's lower one, then the rated branch ends."""

    def __init__(self, net: Any, admittances: Admittances) -> None:
        voltages, ends = _voltage_limits(net, admittances), _branch_ends(net, admittances)
        rows = pd.concat([voltages, ends], ignore_index=True)
        self.is_voltage = (rows.element == "bus").to_numpy()
        self.scale = np.where(self.is_voltage, SEVERITY_PER_PU, SEVERITY_PER_PERCENT)
        self.sign = np.where(rows.column == "min_vm_pu", -1.0, 1.0)
        self.bound = rows.bound.to_numpy(float) * self.scale
        self.names = [Limit(e, int(i), c) for e, i, c in zip(rows.element, rows["index"], rows.column, strict=True)]
        first: dict[Limit, int] = {}
        self.first_row = np.array(
            [first.setdefault(name, row) for row, name in enumerate(self.names)]
        )  # of each row's limit
        self.end_at_from = ends.at_from.to_numpy(bool)
        self.voltage_node = voltages.node.to_numpy(int)
        self.end_branch = ends.branch.to_numpy(int)
        self.end_percent_per_mva = ends.percent_per_mva.to_numpy(float)

        self._read(admittances)

        # A voltage that is held and secure can never break its limit, but would pin a solver to it.
        held = np.append(~np.isin(self.voltage_node, admittances.pq), np.zeros(len(ends), dtype=bool))
        self.bound += self.sign * np.where(held & (self.excess(admittances.idle_voltage) <= TOLERANCE), 1.0, 0.0)

        rated = ends.groupby(["element", "index"])
        self.rated = rated.bound.first().rename("max_loading_percent").reset_index()
        self._end_owner = rated.ngroup().to_numpy(int)

    def _read(self, a: Admittances) -> None:
        """`terms` is `matrix` as two nodes and two weights for each row."""
        branch, voltages = self.end_branch, len(self.voltage_node)
        by_from = np.where(self.end_at_from, a.yff[branch], a.ytf[branch]) * self.end_percent_per_mva
        by_to = np.where(self.end_at_from, a.yft[branch], a.ytt[branch]) * self.end_percent_per_mva
        nodes = np.column_stack([np.append(self.voltage_node, end[branch]) for end in (a.from_node, a.to_node)])
        weights = np.column_stack([np.append(np.ones(voltages), by_from), np.append(np.zeros(voltages), by_to)])
        self.terms = nodes, weights * self.scale[:, None]
        places = np.repeat(np.arange(len(self)), 2), nodes.ravel()
        self.matrix = sp.csr_array((self.terms[1].ravel(), places), shape=(len(self), a.size), dtype=complex)

    def on(self, admittances: Admittances) -> "Limits":
        """The same limits, after taps have moved."""
        other = copy.copy(self)
        other._read(admittances)
        return other

    def __len__(self) -> int:
        return len(self.bound)

    def excess(self, voltage: Complexes) -> Floats:
        """The severity by which each limit is passed; negative inside it. Takes one state, or one in each row."""
        return self.sign * (np.abs(self.matrix @ voltage.T).T - self.bound)

    def loading_percent(self, voltage: Complexes) -> Floats:
        """pandapower's current-based loading, for each row of `rated`."""
        return self.worst_end(np.abs(self.matrix @ voltage)[~self.is_voltage] / SEVERITY_PER_PERCENT)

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
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    ends: list[tuple[str, Ints, bool, pd.Series]] = []  # with the rated current in kA times sqrt(3)
    for at_from, side in ((True, "hv"), (False, "lv")):
        line_rating = np.sqrt(3) * line.max_i_ka * line.df * line.parallel
        ends.append(("line", admittances.branches_of("line"), at_from, line_rating))
        trafo_rating = trafo.sn_mva * trafo.df * trafo.parallel / trafo[f"vn_{side}_kv"]
        ends.append(("trafo", admittances.branches_of("trafo"), at_from, trafo_rating))
    for side, branches in zip(("hv", "mv", "lv"), np.split(admittances.branches_of("trafo3w"), 3), strict=True):
        ends.append(("trafo3w", branches, side == "hv", trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"]))

    parts = []
    for element, branches, at_from, rating in ends:
        live = branches >= 0
        node = (admittances.from_node if at_from else admittances.to_node)[branches[live]]
        columns = {
            "element": element,
            "index": net[element].index.to_numpy(int)[live],
            "column": "max_loading_percent",
            "bound": net[element].max_loading_percent.to_numpy(float)[live],
            "branch": branches[live],
            "at_from": at_from,
            "percent_per_mva": 100 / (rating.to_numpy(float)[live] * admittances.base_kv[node]),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
