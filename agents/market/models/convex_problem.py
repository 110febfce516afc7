"""The market of Sanjab et al., (1), (2), (8) and (9), stated in cvxpy on either branch-flow formulation."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from agents.market.auction import NodalAuction
from network.arrays import Floats, Ints
from network.capability import Flexibility, polygon_normals, q_per_p
from network.formulations.branch_flow import BranchFlow, BranchFlowCone
from network.formulations.convex import multipliers
from network.model import GridModel
from network.solvers.convex import solve_convex
from network.solvers.direct import SolverError
from network.topology import Tree

BREATHING_ROOM = 1e-6  # scaled violation added to a least excess, so that a solver finds an interior


class BidSlot(NamedTuple):
    """The place of one bid in the compiled problem."""

    node: int
    change: complex
    unit: str
    number: int


class CompiledMarket:
    """Three problems on one set of constraints: least cost, least excess over the limits, and least losses."""

    def __init__(
        self,
        grid: GridModel,
        tree: Tree,
        formulation: type[BranchFlow],
        slots: Sequence[BidSlot],
        base_mva: float,
        edges: int,
    ) -> None:
        """`edges` is the most that any unit's reactive curve may have."""
        self.edges = edges
        self.capacity = len(slots)
        self._conic = formulation.IS_CONIC
        self._base_mva = base_mva
        slots = slots or [BidSlot(0, 1, "", 0)]  # cvxpy has no empty variables
        count = len(slots)
        change = np.array([slot.change for slot in slots], dtype=complex)
        columns = np.arange(count)
        at_nodes = sp.csr_array((change, ([slot.node for slot in slots], columns)), shape=(grid.size, count))
        self._lower, self._unit, self._units_offered, self._unit_cost = (cp.Parameter(count) for _ in range(4))
        self._p = cp.Parameter(grid.size)
        self._q = cp.Parameter(grid.size)
        self._interface_price = cp.Parameter()
        self._budget = cp.Parameter()
        self._held, self._target, self._allowed_miss = (cp.Parameter(2) for _ in range(3))
        self._allowance = cp.Parameter(len(grid.limits))

        # Counting in each bid's own size keeps an interior when a slot is empty, and small bids well scaled.
        share = cp.Variable(count, nonneg=True)
        self.accepted = self._lower + cp.multiply(self._unit, share)
        p = self._p + at_nodes.real @ self.accepted
        q = self._q + at_nodes.imag @ self.accepted  # (2)
        self.network = formulation(grid, tree, base_mva, p / base_mva, q / base_mva)
        self._cost = self._unit_cost @ share + self._interface_price * self.network.imports[0]  # (1)
        physics = [*self.network.equations, share <= self._units_offered, *self._capability(slots, change)]  # (8), (9)
        deviation = cp.multiply(self._held, self.network.imports) - self._target

        self._limits = self.network.limits(self._allowance)
        self._secure = [*physics, *(limit for _, limit in self._limits), deviation == self._allowed_miss]
        self.cheapest = cp.Problem(cp.Minimize(self._cost), self._secure)
        self._excess = cp.Variable(len(grid.limits), nonneg=True)
        self._miss = cp.Variable(2)
        self._limit_weight = cp.Parameter(len(grid.limits))
        self._miss_weight = cp.Parameter(nonneg=True)
        relaxed = self.network.limits(self._allowance + self._excess)
        self.least_excess = cp.Problem(
            cp.Minimize(self._limit_weight @ self._excess + self._miss_weight * cp.norm1(self._miss)),
            [*physics, *(limit for _, limit in relaxed), deviation == self._miss],
        )
        if isinstance(self.network, BranchFlowCone):
            self._least_losses = cp.Problem(
                cp.Minimize(self.network.losses), [*self._secure, self._cost <= self._budget]
            )

    def _capability(self, slots: Sequence[BidSlot], change: Floats) -> list[cp.Constraint]:
        """The paper's reactive limits (7), as each unit's circle and power factor."""
        self._units = {unit: k for k, unit in enumerate(sorted({slot.unit for slot in slots} - {""}))}
        if not (count := len(self._units)):
            return []
        tied = [k for k, slot in enumerate(slots) if slot.unit]
        at_units = sp.csr_array((change[tied], ([self._units[slots[k].unit] for k in tied], tied)), (count, len(slots)))
        self._curves = cp.Parameter((count, 9))
        p0, q0, radius, cos, sin, slope, has_factor, room_up, room_down = (self._curves[:, k] for k in range(9))
        dp = cp.Variable(count)
        dq = cp.Variable(count)  # a parameter may multiply these, but not `accepted`
        constraints = [dp == at_units.real @ self.accepted, dq == at_units.imag @ self.accepted]
        for side, room in ((1, room_up), (-1, room_down)):
            constraints.append(side * cp.multiply(has_factor, dq) - cp.multiply(slope, dp) <= room)
        if self.edges:
            self._edges = [cp.Parameter((count, self.edges)) for _ in range(3)]
            by_p, by_q, room = self._edges
            constraints.append(cp.multiply(by_p, dp[:, None]) + cp.multiply(by_q, dq[:, None]) <= room)
        # Turned so that the baseline lies on the real axis, where the polygon has a vertex.
        turned = cp.vstack(
            [p0 + cp.multiply(cos, dp) + cp.multiply(sin, dq), q0 + cp.multiply(cos, dq) - cp.multiply(sin, dp)]
        )
        if self._conic:
            return [*constraints, cp.SOC(radius, turned)]
        normals, apothem = polygon_normals()
        edges = np.column_stack([normals.real, normals.imag, np.full(len(normals), -apothem)])
        return [*constraints, edges @ cp.vstack([turned, radius]) <= 0]

    def load(self, auction: NodalAuction, bounds: Flexibility, slots: Ints, target: Floats) -> None:
        self._auction = auction
        self.excess = np.zeros(self._allowance.size)
        self._p.value = auction.injection.real
        self._q.value = auction.injection.imag
        self._interface_price.value = auction.interface_price
        self._held.value = 1.0 - np.isnan(target)
        self._target.value = np.nan_to_num(target)
        self._limit_weight.value = auction.limit_penalty / auction.limit_penalty.min()
        self._miss_weight.value = auction.interface_penalty / auction.limit_penalty.min()
        self._allowed_miss.value = np.zeros(2)
        self._allowance.value = self.excess - auction.margin
        self.set_bounds(bounds, slots)
        if self._units:
            self._curves.value = np.array([self._curve(auction, unit) for unit in self._units])
            if self.edges:
                self._load_edges(auction)
        if auction.grid.may_limit_generators:  # they stay as they are in the baseline, for a switch is not convex
            pv = auction.grid.admittances.pv
            reached = (
                auction.baseline.reactive_limits_reached(pv, auction.injection) if auction.baseline else pv * np.nan
            )
            self.network.limit_generators(reached)

    def _load_edges(self, auction: NodalAuction) -> None:
        values = np.zeros((3, len(self._units), self.edges))
        values[2] = 1.0
        for unit in self._units.keys() & auction.capabilities.keys():
            normals, room = auction.capabilities[unit].curve_edges()
            values[:, self._units[unit], : len(room)] = normals.real, normals.imag, room
        for parameter, value in zip(self._edges, values, strict=True):
            parameter.value = value

    def _curve(self, auction: NodalAuction, unit: str) -> list[float]:
        if (curve := auction.capabilities.get(unit)) is None:
            return [0, 0, 1, 0, 0, 0, 0, 1, 1]
        baseline = complex(curve.p_mw, curve.q_mvar)
        circle = [0.0, 0.0, 1.0, 0.0, 0.0]
        if curve.sn_mva is not None:
            circle = [abs(baseline), 0.0, curve.radius, np.cos(np.angle(baseline)), np.sin(np.angle(baseline))]
        if not curve.min_power_factor:
            return [*circle, 0, 0, 1, 1]
        slope = q_per_p(curve.min_power_factor)
        return [*circle, slope, 1, *(max(slope * curve.p_mw - side * curve.q_mvar, 0.0) for side in (1, -1))]

    def set_bounds(self, bounds: Flexibility, slots: Ints) -> None:
        span = bounds.upper - bounds.lower
        unit = np.minimum(span, self._base_mva)
        cost = self._auction.ranked_cost
        self._fixed_cost = float(cost @ bounds.lower)
        for parameter, by_bid in ((self._lower, bounds.lower), (self._unit, unit), (self._unit_cost, unit * cost)):
            parameter.value = np.bincount(slots, by_bid, minlength=parameter.size).astype(float)
        self._units_offered.value = np.maximum(
            np.bincount(slots, span / self._base_mva, minlength=self._unit.size), 1.0
        )

    def solve_cheapest(self) -> bool:
        return self._solve(self.cheapest)

    def multipliers(self) -> Floats:
        return multipliers(self._limits, self._allowance.size)

    def allow_least_excess(self) -> None:
        """Relax the limits by as little as the bids permit."""
        if not self._solve(self.least_excess):
            raise SolverError("the model has no solution even without the grid's limits")
        self.keep_excess()

    def keep_excess(self) -> None:
        self.excess = np.maximum(self._excess.value, 0.0)
        self._allowance.value = self._allowance.value + self.excess + BREATHING_ROOM
        self._allowed_miss.value = self._miss.value

    def leave_room(self) -> None:
        self._allowance.value = self._allowance.value + BREATHING_ROOM

    def solve_least_losses(self, accepted: Floats, interface_mw: float) -> bool:
        """Among the solutions that cost no more than the one with these awards and this import."""
        costs = np.append(self._auction.ranked_cost * accepted, self._auction.interface_price * interface_mw)
        self._budget.value = costs.sum() - self._fixed_cost + 1e-8 * np.abs(costs).sum() + 1e-10
        self.leave_room()
        return self._solve(self._least_losses)

    def choose_indivisible(self, slots: Ints, minimum: Floats) -> tuple[Floats, bool]:
        """Which blocks the MILP takes, and whether that is proven best."""
        taken = cp.Variable(len(slots), boolean=True)
        quantity = (self._unit.value * self._units_offered.value)[slots]
        switches = [
            self.accepted[slots] >= cp.multiply(minimum, taken),
            self.accepted[slots] <= cp.multiply(quantity, taken),
        ]
        cheapest = cp.Problem(self.cheapest.objective, [*self._secure, *switches])
        if not self._solve(cheapest):
            if not self._solve(cp.Problem(self.least_excess.objective, [*self.least_excess.constraints, *switches])):
                raise SolverError("no choice of blocks fits the units' capability")
            self.keep_excess()
            if not self._solve(cheapest):
                raise SolverError("the cheapest of the choices that help most could not be found")
        return np.round(taken.value), cheapest.status == cp.OPTIMAL

    def _solve(self, problem: cp.Problem) -> bool:
        return solve_convex(problem, self._conic)
