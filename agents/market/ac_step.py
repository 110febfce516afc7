"""One step of the `ac` model: the auction, linearised at a dispatch whose power flow is solved."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from agents.market.bids import Auction
from network.arrays import Floats, Ints
from network.capability import Flexibility, along
from network.formulations.linear_ac import LinearAC, magnitude_curvature
from network.solvers import LinearSolver, Optimum, Programme, SolverError, solve_quadratic

FEASIBILITY = 1e-7
FIRST_ROWS = 16


@dataclass(frozen=True)
class Step:
    move: Floats
    multipliers: Floats  # by row of `Point.residual`
    residual: Floats  # as predicted after the move


class Point:
    """A dispatch and its AC state.

    `residual` is positive where a constraint is broken. Its rows are the grid's limits, the two sides of each
    import that is held, the inverter circles and the power factor lines.
    """

    def __init__(self, auction: Auction, x: Floats, state: LinearAC, target: Floats) -> None:
        self.auction, self.x, self.state, self.target = auction, x, state, target
        flexibility = auction.flexibility
        self._circles, centre, radius = flexibility.circles
        self._output = centre + self._circles @ x
        factor_rows, factor_bound = flexibility.power_factor_rows
        held = np.flatnonzero(~np.isnan(target))
        self._sides = np.vstack([np.eye(2)[held], -np.eye(2)[held]])
        miss = self._sides @ np.nan_to_num(np.array([state.interface.real, state.interface.imag]) - target)
        parts = [state.excess + auction.margin, miss, np.abs(self._output) - radius, factor_rows @ x - factor_bound]
        self.residual = np.concatenate(parts)
        edges = np.cumsum([0, *map(len, parts)])
        self._limit_rows, self._interface_rows, self._circle_rows = map(slice, edges[:3], edges[1:4])
        self.cost = float(auction.ranked_cost @ x + auction.interface_price * state.interface.real)

    @property
    def penalty(self) -> Floats:
        """The price at which each row may be broken. A unit's capability cannot be."""
        penalty = np.full(len(self.residual), np.inf)
        penalty[self._limit_rows] = self.auction.limit_penalty
        penalty[self._interface_rows] = self.auction.interface_penalty
        return penalty

    @property
    def import_slopes(self) -> Floats:
        return self.auction.flexibility.slopes(self.state.interface_gradients)

    @property
    def cost_slopes(self) -> Floats:
        return self.auction.ranked_cost + self.auction.interface_price * self.import_slopes[0]

    def energy_price(self, multipliers: Floats) -> complex:
        """Of active import (real part) and reactive import."""
        return self.auction.interface_price + complex(*(multipliers[self._interface_rows] @ self._sides))

    def limit_multipliers(self, multipliers: Floats) -> Floats:
        return multipliers[self._limit_rows]

    def hessian(self, multipliers: Floats, columns: Ints) -> sp.csc_array:
        """The Lagrangian's curvature in these variables, without its negative part so that a step is convex."""
        changes = self.auction.flexibility.at_nodes[:, columns].T.toarray()
        dense = self.state.curvature(changes, self.energy_price(multipliers), self.limit_multipliers(multipliers))
        dense += magnitude_curvature(self._output, self._circles[:, columns].toarray(), multipliers[self._circle_rows])
        values, vectors = np.linalg.eigh(dense)
        dense = (vectors * np.maximum(values, 0.0)) @ vectors.T
        index = np.repeat(columns, len(columns)), np.tile(columns, len(columns))
        return sp.csc_array((dense.ravel(), index), shape=(len(self.x),) * 2)

    def programme(self, bounds: Flexibility, watched: Ints) -> tuple[Programme, Ints]:
        """The LP for the move, with the `watched` limits of the grid; and its rows' places in `residual`."""
        flexibility = self.auction.flexibility
        of_limits = flexibility.slopes(self.state.limit_gradients(watched))
        matrix = sp.csr_array(np.vstack([of_limits, self._sides @ self.import_slopes]))
        if flexibility.capabilities:
            tangents = along(np.exp(1j * np.angle(self._output)), self._circles)
            matrix = sp.vstack([matrix, tangents, flexibility.power_factor_rows[0]], format="csr")
        rows = np.concatenate([watched, np.arange(self._limit_rows.stop, len(self.residual))])
        return Programme(
            self.cost_slopes, bounds.lower - self.x, bounds.upper - self.x, matrix, -self.residual[rows]
        ), rows

    def newly_broken(self, move: Floats, watched: Ints) -> Ints:
        """The worst limits that the move would break and that are not watched yet."""
        excess = self.state.predicted_excess(self.auction.flexibility.at_nodes @ move) + self.auction.margin
        excess[watched] = 0.0
        worst = np.argsort(-excess, kind="stable")[: max(FIRST_ROWS, len(watched))]
        return worst[excess[worst] > FEASIBILITY]


class Stepper:
    """Finds steps. It holds only the limits that some step has broken, which on a large grid are few."""

    def __init__(self, bounds: Flexibility) -> None:
        self._bounds = bounds
        self.watched: Ints = np.zeros(0, dtype=int)

    def step(self, point: Point, hessian: sp.csc_array | None) -> Step:
        more = point.newly_broken(np.zeros(len(point.x)), self.watched)
        while True:
            self.watched = np.concatenate([self.watched, more])
            programme, rows = point.programme(self._bounds, self.watched)
            optimum = _solve_or_relax(programme, point.penalty[rows], hessian)
            move = np.clip(optimum.x[: len(point.x)], programme.lower, programme.upper)
            if not len(more := point.newly_broken(move, self.watched)):
                break
        multipliers, residual = np.zeros(len(point.residual)), np.zeros(len(point.residual))
        multipliers[rows], residual[rows] = optimum.multipliers, programme.matrix @ move - programme.bound
        return Step(move, multipliers, residual)


def _solve_or_relax(programme: Programme, penalty: Floats, hessian: sp.csc_array | None) -> Optimum:
    """Penalties spoil a solver's accuracy, so they enter only when the limits cannot be met for less."""

    def solve(stated: Programme) -> Optimum | None:
        return LinearSolver(stated).solve() if hessian is None else solve_quadratic(stated, hessian)

    try:
        optimum = solve(programme) if len(programme.cost) else None
    except SolverError:
        optimum = None  # on the edge of infeasibility; the relaxed programme has an interior
    if optimum is not None and (optimum.multipliers <= penalty).all():
        return optimum
    if not len(programme.cost):
        return Optimum(np.zeros(0), np.where(programme.bound < 0, penalty, 0.0))
    relaxed = programme.elastic(penalty)
    if hessian is None:
        scale = float(np.sqrt(relaxed.cost.max(initial=1.0)))  # centres the costs on HiGHS's range
        if (optimum := solve(replace(relaxed, cost=relaxed.cost / scale))) is not None:
            return Optimum(optimum.x, optimum.multipliers * scale)
    elif (optimum := solve(relaxed)) is not None:
        return optimum
    raise SolverError("the bids that must be taken do not fit their units' capability")
