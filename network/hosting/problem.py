"""What a hosting study decides, and what it is up against. Numbers in brackets are the paper's equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.capability import polygon_normals
from network.errors import InputError
from network.model import GridModel
from network.topology import UPSTREAM, Tree, as_tree

HOURS_PER_YEAR = 8760.0
SMALLEST_TANGENT = 0.005  # of a branch's span
ASKER = "hosting"
INSTEAD = "`cosim region`"


@dataclass(frozen=True)
class Site:
    bus: int
    kind: str  # "wind" or "pv"
    max_mw: float = np.inf


@dataclass(frozen=True)
class Regulator:
    """Tap changers on one branch of the tree, which move together."""

    trafos: tuple[int, ...]
    node: int  # the one below them
    low: int
    high: int
    neutral: float
    step_pu: float  # of the voltage below, for one position more


@dataclass(frozen=True)
class Draw:
    """One scenario: what happens in every period."""

    probability: float
    unit_power: Complexes  # by period and unit of the grid, at 1 pu
    availability: Floats  # by period and site, as a share of its size


@dataclass(frozen=True)
class HostingPlan:
    """The first stage."""

    sizes_mw: Floats  # by site
    taps: Floats  # by period and regulator

    @property
    def capacity_mw(self) -> float:
        return float(self.sizes_mw.sum())


def blend(plans: Sequence[HostingPlan], shares: Sequence[float]) -> HostingPlan:
    sizes_mw = np.tensordot(shares, [plan.sizes_mw for plan in plans], 1)
    return HostingPlan(sizes_mw, np.tensordot(shares, [plan.taps for plan in plans], 1))


@dataclass(frozen=True)
class Goal:
    """The greatest capacity, which is the paper's OP1, and OP3 with energy limits; or the least energy, its OP2."""

    maximise_capacity: bool
    least_mw: float = 0.0
    energy_limits_mw: Floats | None = None  # on `Problem.limited_energies`, as means over the periods
    slack: float = 1.0  # a factor on the gap
    spare_mw: float = 0.0  # by which whole taps may fall short of `least_mw`, for which the bound holds

    @property
    def sign(self) -> int:
        """Makes a cost of the goal's value."""
        return -1 if self.maximise_capacity else 1

    @property
    def needs_energy(self) -> bool:
        return not self.maximise_capacity or self.energy_limits_mw is not None


@dataclass(frozen=True)
class Problem:
    grid: GridModel
    sites: Sequence[Site]
    regulators: Sequence[Regulator]
    draws: Sequence[Draw]
    tap_changes: int  # for each regulator, over all periods (5)
    curtailment_share: float = 0.0  # (14)
    reactive: bool = False
    substation_mva: float = np.inf  # (22)
    energy_by_scenario: bool = False  # whether each scenario has its own limit on energy, as in (41)
    polygon_sides: int = 12  # a multiple of 4, so that pure active and pure reactive power are corners
    loss_segments: int = 30  # on each side of zero

    @property
    def periods(self) -> int:
        return len(self.draws[0].availability)

    @cached_property
    def probabilities(self) -> Floats:
        return np.array([draw.probability for draw in self.draws])

    @cached_property
    def site_nodes(self) -> Ints:
        return np.array([self.grid.node_of[site.bus] for site in self.sites], dtype=int)

    @cached_property
    def tree(self) -> Tree:
        """With every regulator at its neutral position."""
        return as_tree(self.grid.with_taps(self.taps_of([one.neutral for one in self.regulators])), ASKER, INSTEAD)

    @cached_property
    def tap_bounds(self) -> tuple[Floats, Floats]:
        """By period and regulator."""
        each = np.ones((self.periods, 1))
        return each * [one.low for one in self.regulators], each * [one.high for one in self.regulators]

    @cached_property
    def limit_names(self) -> list[str]:
        return [*map(str, self.grid.limits.names), "substation's rating"]

    @property
    def no_margins(self) -> Floats:
        """By scenario, period and limit."""
        return np.zeros((len(self.draws), self.periods, len(self.limit_names)))

    def limited_energies(self, by_scenario: Floats) -> Floats:
        """What a goal's energy limits apply to."""
        return by_scenario if self.energy_by_scenario else np.array([self.probabilities @ by_scenario])

    def taps_of(self, positions: Sequence[float] | Floats) -> dict[int, float]:
        return {trafo: float(at) for one, at in zip(self.regulators, positions, strict=True) for trafo in one.trafos}

    @cached_property
    def feeds(self) -> np.ndarray:
        """By node and site: whether the site's power passes the branch into that node."""
        passes = np.zeros((self.grid.size, len(self.sites)), dtype=bool)
        for k, node in enumerate(self.site_nodes):
            while node != UPSTREAM:
                passes[node, k] = True
                node = self.tree.parent[node]
        return passes

    @cached_property
    def side_normals(self) -> Complexes:
        """S lies in the polygon inside the unit circle where Re(conj(normal) S) <= 1 for all of these, as in (34)."""
        normals, distance = polygon_normals(self.polygon_sides)
        return normals / distance

    @cached_property
    def peak_flow_mva(self) -> Floats:
        """A bound on what the grid's own units and shunts send through the branch into each node."""
        flow = np.max([np.abs(self.grid.injection(draw.unit_power)).max(axis=0) for draw in self.draws], axis=0)
        flow += np.abs(self.tree.shunt)
        for node in self.tree.order[::-1]:
            if (parent := self.tree.parent[node]) != UPSTREAM:
                flow[parent] += flow[node]
        return flow

    @cached_property
    def reach_mw(self) -> Floats:
        """The order of magnitude of what each site can host: a rise of 0.1 pu, or the lowest rating on its path."""
        tree = self.tree
        limits = self.grid.limits
        rating = np.full(self.grid.size, self.substation_mva)
        percent = (limits.bound / limits.scale)[~limits.is_voltage]
        np.minimum.at(rating, tree.end_node, percent / np.maximum(tree.end_percent_per_mva, 1e-12))
        by_rating = np.where(self.feeds, (rating + self.peak_flow_mva)[:, None], np.inf).min(axis=0)
        by_voltage = 0.1 / np.maximum(tree.impedance.real @ self.feeds, 1e-5) + self.peak_flow_mva.max()
        return np.minimum(np.minimum(by_rating, by_voltage), [site.max_mw for site in self.sites])

    @cached_property
    def largest_mw(self) -> Floats:
        """The bound on each size. Without the user's own it is one that no limit lets a site come near."""
        return np.array(
            [s.max_mw if np.isfinite(s.max_mw) else 1000 * r for s, r in zip(self.sites, self.reach_mw, strict=True)]
        )

    @cached_property
    def flow_span_mva(self) -> Floats:
        """For each branch, a flow that it is not expected to pass."""
        new = np.where(self.feeds, self.reach_mw, 0.0)
        return np.maximum(self.peak_flow_mva + np.minimum(new.sum(axis=1), 2 * new.max(axis=1)), 1e-9)

    @cached_property
    def tangent_points(self) -> Floats:
        """Where (30) and (31) touch the squares, as shares of a branch's span. Even ratios give an even relative error."""
        side = np.geomspace(1.0, SMALLEST_TANGENT, self.loss_segments)
        return np.concatenate([-side, [0.0], side[::-1]])


def regulators_of(grid: GridModel, trafos: Sequence[int]) -> list[Regulator]:
    """Parallel transformers become one regulator, with the positions that all of them have."""
    table = grid.net.trafo
    tree = as_tree(grid, ASKER, INSTEAD)
    a = grid.admittances
    node_below: dict[int, int] = {}
    for trafo, branch in zip(table.index, a.branches_of("trafo"), strict=True):
        if branch >= 0:
            one = int(a.from_node[branch])
            other = int(a.to_node[branch])
            node_below[trafo] = other if tree.parent[other] == one else one
    by_node: dict[int, list[int]] = {}
    for trafo in trafos:
        by_node.setdefault(node_below[trafo], []).append(trafo)
    for trafo, node in node_below.items():
        if node in by_node and trafo not in trafos:
            raise InputError(
                f"hosting.regulators: trafo {trafo} runs in parallel with trafo {by_node[node][0]}, and unequal taps would "
                "drive a current around the two. Name both, or neither."
            )
    regulators = []
    for node in (int(node) for node in tree.order if node in by_node):
        rows = table.loc[by_node[node]]
        low = int(np.ceil(rows.tap_min.max()))
        high = int(rows.tap_max.min())
        neutral = float(rows.tap_neutral.iloc[0])
        tapped = (grid.with_taps(dict.fromkeys(by_node[node], neutral + step)) for step in (-1, 1))
        below, above = (1 / as_tree(one, ASKER, INSTEAD).ratio[node] for one in tapped)
        regulators.append(Regulator(tuple(by_node[node]), node, low, high, neutral, float(above - below) / 2))
    return regulators
