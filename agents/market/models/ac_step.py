"""One step of the `ac` model: the auction, linearised at a dispatch whose power flow is solved."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from agents.market.auction import NodalAuction
from network.arrays import Floats, Ints
from network.capability import Flexibility, along
from network.formulations.linear_ac import LinearAC, magnitude_curvature
from network.solvers.direct import Optimum, Programme, SolverError, solve_linear, sparse_of
from network.solvers.quadratic import solve_quadratic

FEASIBILITY = 1e-7
FIRST_ROWS = 16
MANY_ROWS = 100
HELD_BACK_EUR_PER_MWH = 1e-6
SIDES = np.array([np.eye(2), -np.eye(2)])  # of an import that is held: above it and below, for MW and for Mvar


@dataclass(frozen=True)
class Step:
    move: Floats
    multipliers: Floats  # by row of `Point.residual`
    residual: Floats  # as predicted after the move


class Linearised(Protocol):
    """Variables x whose power flow is solved. `Iterate` describes the parts. The first rows of `residual` are limits."""

    x: Floats
    residual: Floats
    cost: float

    @property
    def cost_scale(self) -> float: ...

    @property
    def penalty(self) -> Floats: ...

    @property
    def cost_slopes(self) -> Floats: ...

    def limit_slopes(self, multipliers: Floats) -> Floats: ...

    def hessian(self, multipliers: Floats, columns: Ints) -> sp.csc_array: ...

    def programme(self, bounds: Flexibility, working_set: Ints) -> tuple[Programme, Ints]: ...

    def excess_after(self, move: Floats) -> Floats: ...


class Iterate:
    """A dispatch and its AC state.

    `residual` is positive where a constraint is broken. Its rows are the grid's limits, the two sides of each
    import that is held, the inverter circles, the power factor lines, and the ends of the `pieces` of the generators'
    curves. Those are the pieces that x is on, unless others are given.
    """

    def __init__(
        self, auction: NodalAuction, x: Floats, state: LinearAC, target: Floats, pieces: Ints | None = None
    ) -> None:
        self.auction = auction
        self.x = x
        self.state = state
        self.target = target
        flexibility = auction.flexibility
        is_held = ~np.isnan(target)
        self._sides = SIDES[:, is_held].reshape(-1, 2)
        miss = self._sides @ np.where(is_held, np.array([state.interface.real, state.interface.imag]) - target, 0.0)
        parts = [state.excess + auction.margin, miss, np.zeros(0)]
        if flexibility.capabilities:
            self._circles, centre, radius = flexibility.circles
            self._output = centre + self._circles @ x
            (factor_rows, factor_bound) = flexibility.linear_rows
            parts[2:] = np.abs(self._output) - radius, factor_rows @ x - factor_bound
        generators = auction.generators
        self.pieces = generators.pieces(x) if pieces is None else pieces
        self._injected = generators.as_injected(state.limit_side, self.pieces)
        past_ends = np.array([[-1], [1]]) * (generators.power_mw(x) - generators.ends(self.pieces))
        self._has_end = np.isfinite(past_ends)
        self.residual = np.concatenate([*parts, past_ends[self._has_end]])
        edges = list(accumulate(map(len, parts), initial=0))
        self._limit_rows, self._interface_rows, self.circle_rows = map(slice, edges[:3], edges[1:4])
        self._piece_rows = slice(edges[-1], None)
        self._slopes: dict[int, Floats] = {}  # of the limits that were asked for
        self.cost = float(auction.ranked_cost @ x + auction.interface_price * state.interface.real)

    @property
    def cost_scale(self) -> float:
        return self.auction.cost_scale

    @cached_property
    def penalty(self) -> Floats:
        """The price at which each row may be broken. A unit's capability cannot be."""
        penalty = np.full(len(self.residual), np.inf)
        penalty[self._limit_rows] = self.auction.limit_penalty
        penalty[self._interface_rows] = self.auction.interface_penalty
        return penalty

    @cached_property
    def import_slopes(self) -> Floats:
        return self._injected.slopes(self.state.interface_gradients)

    @property
    def cost_slopes(self) -> Floats:
        return self.auction.ranked_cost + self.auction.interface_price * self.import_slopes[0]

    def energy_price(self, multipliers: Floats) -> complex:
        """Of active import (real part) and reactive import."""
        return self.auction.interface_price + complex(*(multipliers[self._interface_rows] @ self._sides))

    def limit_multipliers(self, multipliers: Floats) -> Floats:
        return multipliers[self._limit_rows]

    def limit_slopes(self, multipliers: Floats) -> Floats:
        """Of the grid's limits, weighted by their multipliers."""
        return self._injected.slopes(self.state.weighted_gradient(self.limit_multipliers(multipliers)))

    def wanted_pieces(self, multipliers: Floats) -> Ints:
        """The next piece for each generator that the end of its own holds back."""
        holds = np.zeros(self._has_end.shape, dtype=int)
        holds[self._has_end] = multipliers[self._piece_rows] > HELD_BACK_EUR_PER_MWH
        return self.auction.generators.in_range(self.pieces - holds[0] + holds[1])

    def hessian(self, multipliers: Floats, columns: Ints) -> sp.csc_array:
        """`dense_hessian`, in its place among all the variables."""
        index = np.repeat(columns, len(columns)), np.tile(columns, len(columns))
        return sp.csc_array((self.dense_hessian(multipliers, columns).ravel(), index), shape=(len(self.x),) * 2)

    def dense_hessian(self, multipliers: Floats, columns: Ints) -> Floats:
        """The Lagrangian's curvature in these variables, without its negative part so that a step is convex."""
        changes = self._injected.at_nodes[:, columns].T.toarray()
        dense = self.state.curvature(changes, self.energy_price(multipliers), self.limit_multipliers(multipliers))
        if self.auction.flexibility.capabilities:
            moves = self._circles[:, columns].toarray()
            dense += magnitude_curvature(self._output, moves, multipliers[self.circle_rows])
        values, vectors = np.linalg.eigh(dense)
        return (vectors * np.maximum(values, 0.0)) @ vectors.T

    def programme(self, bounds: Flexibility, working_set: Ints, on_pieces: bool = True) -> tuple[Programme, Ints]:
        """The LP for the move, with the `working_set` limits of the grid; and its rows' places in `residual`."""
        flexibility = self.auction.flexibility
        if new := [row for row in working_set.tolist() if row not in self._slopes]:
            self._slopes |= zip(new, self._injected.slopes(self.state.limit_gradients(np.array(new))), strict=True)
        matrix = sparse_of(
            np.vstack([*(self._slopes[row] for row in working_set.tolist()), self._sides @ self.import_slopes])
        )
        if flexibility.capabilities:
            tangents = along(np.exp(1j * np.angle(self._output)), self._circles)
            matrix = sp.vstack([matrix, tangents, flexibility.linear_rows[0]], format="csr")
        if on_pieces and (generators := self.auction.generators):
            to_ends = np.array([-generators.matrix, generators.matrix])[self._has_end]
            matrix = sp.vstack([matrix, sp.csr_array(to_ends)], format="csr")
        end = len(self.residual) if on_pieces else self._piece_rows.start
        rows = np.concatenate([working_set, np.arange(self._limit_rows.stop, end)])
        return Programme(
            self.cost_slopes, bounds.lower - self.x, bounds.upper - self.x, matrix, -self.residual[rows]
        ), rows

    def excess_after(self, move: Floats) -> Floats:
        if not move.any():
            return self.residual[self._limit_rows].copy()
        return self.state.predicted_excess(self._injected.injected(move)) + self.auction.margin

    def newly_broken(self, move: Floats, working_set: Ints) -> Ints:
        """The worst limits that the move would break and that are not in the working set yet."""
        return _worst(self.excess_after(move), working_set, working_set)


def _worst(excess: Floats, known: Ints, working_set: Ints) -> Ints:
    broken = excess > FEASIBILITY
    broken[known] = False
    rows = np.flatnonzero(broken)
    return rows[np.argsort(-excess[rows], kind="stable")[: max(FIRST_ROWS, len(working_set))]]


class Stepper:
    """Finds steps. It holds only the limits that some step has broken, which on a large grid are few.

    In a shortfall thousands may stay broken. Their penalty is then linear in the move, so they are *given up*: one
    gradient puts them all into the cost, and each step checks that they do stay broken.
    """

    def __init__(self, bounds: Flexibility) -> None:
        self._bounds = bounds
        self.working_set: Ints = np.zeros(0, dtype=int)
        self._given_up: Ints = np.zeros(0, dtype=int)

    def step(self, point: Linearised, hessian: sp.csc_array | None) -> Step:
        excess = point.excess_after(np.zeros(len(point.x)))
        more = _worst(excess, np.append(self.working_set, self._given_up), self.working_set)
        mended = np.zeros(len(excess), bool)
        while True:
            self.working_set = np.concatenate([self.working_set, more])
            penalised_rows = self._given_up
            programme, rows = point.programme(self._bounds, self.working_set)
            multipliers = np.zeros(len(point.residual))
            multipliers[penalised_rows] = point.penalty[penalised_rows]
            if len(penalised_rows):
                programme = replace(programme, cost=programme.cost + point.limit_slopes(multipliers))
            optimum = _solve_or_relax(programme, point.penalty[rows], hessian, short=bool(len(penalised_rows)))
            move = np.clip(optimum.x[: len(point.x)], programme.lower, programme.upper)
            excess = point.excess_after(move)
            mended[penalised_rows] = excess[penalised_rows] < 0
            self._given_up = penalised_rows[~mended[penalised_rows]]
            broken = (excess > FEASIBILITY) & ~mended
            broken[self.working_set] = False
            if (excess[self.working_set] > 100 * FEASIBILITY).any() and broken.sum() > MANY_ROWS:
                self._given_up = np.union1d(self._given_up, np.flatnonzero(broken))
            more = _worst(excess, np.append(self.working_set, self._given_up), self.working_set)
            if not len(more) and np.array_equal(penalised_rows, self._given_up):
                break
        residual = np.zeros(len(point.residual))
        multipliers[rows] = optimum.multipliers
        residual[rows] = programme.matrix @ move - programme.bound
        residual[penalised_rows] = excess[penalised_rows]
        return Step(move, multipliers, residual)


def _solve_or_relax(programme: Programme, penalty: Floats, hessian: sp.csc_array | None, short: bool) -> Optimum:
    """Penalties spoil a solver's accuracy, so they enter only when the limits cannot be met for less."""

    def solve(stated: Programme) -> Optimum | None:
        return solve_linear(stated) if hessian is None else solve_quadratic(stated, hessian)

    try:
        optimum = solve(programme) if len(programme.cost) and not short else None
    except SolverError:
        optimum = None  # on the edge of infeasibility; the relaxed programme has an interior
    if optimum is not None and (optimum.multipliers <= penalty).all():
        return optimum
    if not len(programme.cost):
        return Optimum(np.zeros(0), np.where(programme.bound < 0, penalty, 0.0))
    relaxed = programme.elastic(penalty)
    if hessian is None:
        scale = float(np.sqrt(np.abs(relaxed.cost).max(initial=1.0)))  # centres the costs on HiGHS's range
        if (optimum := solve(replace(relaxed, cost=relaxed.cost / scale))) is not None:
            return Optimum(optimum.x, optimum.multipliers * scale)
    elif (optimum := solve(relaxed)) is not None:
        return optimum
    raise SolverError("the bids that must be taken do not fit their units' capability")
