"""The loss of single branches, and the limits that hold after one."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from network.errors import suggest
from network.model import GridModel
from network.topology import node_graph

ELEMENTS = ("line", "trafo")
STATED_LOADING = "max_loading_percent_nminus1"  # pandapower's own column, which its contingency analysis reads


@dataclass(frozen=True)
class Outage:
    element: str
    index: int

    def __str__(self) -> str:
        return f"{self.element} {self.index}"


@dataclass(frozen=True, kw_only=True)
class EmergencyLimits:
    """Each widens the normal limit, and never narrows it."""

    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None  # or else the grid's own for outages, where it states one


@dataclass(frozen=True)
class SecurityRules:
    outages: Sequence[Outage]
    emergency: EmergencyLimits
    screens: bool = True  # or else every outage enters the clearing at once


def _branches(grid: GridModel) -> dict[Outage, int]:
    """Those that are energised."""
    return {
        Outage(element, int(index)): int(branch)
        for element in ELEMENTS
        for index, branch in zip(grid.net[element].index, grid.admittances.branches_of(element), strict=True)
        if branch >= 0
    }


def survivable_outages(grid: GridModel) -> list[Outage]:
    """The lines and two-winding transformers without which every node still has an external grid."""
    ends = [
        frozenset(pair)
        for pair in zip(grid.admittances.from_node.tolist(), grid.admittances.to_node.tolist(), strict=True)
    ]
    side_by_side = Counter(ends)
    bridges = {frozenset(edge) for edge in nx.bridges(node_graph(grid))}
    return [one for one, k in _branches(grid).items() if ends[k] not in bridges or side_by_side[ends[k]] > 1]


def outage_fault(grid: GridModel, name: str, survivable: Sequence[Outage]) -> str | None:
    """Why a name such as "line:3" is none of the `survivable` outages, or None if it is one."""
    if name in (names := [f"{one.element}:{one.index}" for one in survivable]):
        return None
    if name in {f"{one.element}:{one.index}" for one in _branches(grid)}:
        return f"the loss of {name} cuts buses off, which no dispatch can mend. Remove it."
    return f"'{name}' is no energised line or trafo. {suggest(name, names)}"


def with_emergency_limits(net: Any, emergency: EmergencyLimits) -> Any:
    """A copy that shares all other tables."""
    net = copy.copy(net)
    net["bus"] = net.bus.assign(
        min_vm_pu=np.fmin(net.bus.min_vm_pu, np.nan if emergency.min_vm_pu is None else emergency.min_vm_pu),
        max_vm_pu=np.fmax(net.bus.max_vm_pu, emergency.max_vm_pu or np.nan),
    )
    for element in (*ELEMENTS, "trafo3w"):
        table = net[element]
        allowed = emergency.max_loading_percent or table.get(STATED_LOADING, np.nan)
        net[element] = table.assign(max_loading_percent=np.fmax(table.max_loading_percent.astype(float), allowed))
    return net


class OutageGrids:
    """One grid after each outage. They are kept, for they keep their solvers."""

    def __init__(self, grid: GridModel) -> None:
        self._grid = grid
        self._branches = _branches(grid)
        self._emergency: dict[EmergencyLimits, GridModel] = {}
        self._after: dict[tuple[Outage, EmergencyLimits], GridModel] = {}

    def after(self, outage: Outage, emergency: EmergencyLimits) -> GridModel:
        """Nodes, units and limits keep their order."""
        if emergency not in self._emergency:
            self._emergency[emergency] = self._grid.with_limits_of(with_emergency_limits(self._grid.net, emergency))
        if (outage, emergency) not in self._after:
            intact = self._emergency[emergency]
            grid = intact.with_admittances(intact.admittances.without_branch(self._branches[outage]))
            grid.net = copy.copy(intact.net)
            table = intact.net[outage.element]
            grid.net[outage.element] = table.assign(in_service=table.in_service & (table.index != outage.index))
            self._after[outage, emergency] = grid
        return self._after[outage, emergency]
