"""One step of the `ac` model over a horizon: each period's linearisation, side by side, joined by the couplings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from agents.market.horizon.moves import FreeMoves, free_moves
from agents.market.horizon.problem import NodalHorizon
from agents.market.horizon.rows import CouplingRows
from agents.market.models.ac_step import FEASIBILITY, Iterate
from network.arrays import Bools, Floats, Ints
from network.solvers.direct import Optimum, Programme, SolverError, sparse_of
from network.solvers.quadratic import Circles, clarabel_tolerances, solve_in_clarabel
from network.solvers.relinearised import RelinearisedLP

# With Clarabel's defaults a step takes three times as long, and with its other factorisation up to ten times.
CLARABEL_OPTIONS = clarabel_tolerances(1e-10, 1e-6) | {"direct_solve_method": "faer", "max_threads": 1}


class HorizonIterate:
    """A dispatch that keeps the couplings, and each period's AC state. Arrays over rows hold each period's in turn."""

    def __init__(self, horizon: NodalHorizon, z: Floats, points: Sequence[Iterate]) -> None:
        self.horizon = horizon
        self.z = z
        self.points = points
        self.residual = np.concatenate([point.residual for point in points])
        self.first_rows = np.cumsum([0, *(len(point.residual) for point in points)])
        self.cost = sum(point.cost for point in points)

    @cached_property
    def cost_slopes(self) -> Floats:
        by_bid = np.concatenate([point.cost_slopes for point in self.points])
        return np.append(by_bid, np.zeros(len(self.z) - len(by_bid)))

    @cached_property
    def penalty(self) -> Floats:
        factors = self.horizon.penalty_factors
        return np.concatenate([factor * point.penalty for factor, point in zip(factors, self.points, strict=True)])

    @cached_property
    def circle_rows(self) -> Ints:
        each = zip(self.first_rows, self.points, strict=False)
        return np.concatenate([first + np.arange(len(own.residual))[own.circle_rows] for first, own in each])

    def circles(self) -> Circles:
        """The units' ratings, for a move from here."""
        parts = [own.auction.flexibility.circles for own in self.points]
        matrix = _diagonal([*(part[0] for part in parts), sp.csr_array((0, len(self.z) - self.horizon.rows.bid_count))])
        centre, radius = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        return Circles(matrix, centre + matrix @ self.z, radius)

    def by_period(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, self.first_rows[1:-1])

    def merit(self, weights: Floats) -> float:
        return self.cost + float(weights @ np.maximum(self.residual, 0.0))


@dataclass(frozen=True, kw_only=True)
class HorizonStep:
    move: Floats
    multipliers: Floats  # by row of `HorizonIterate.residual`
    residual: Floats  # as predicted after the move
    coupling_multipliers: Floats
    proven: bool = True


class HorizonStepper:
    """Finds steps. Of the grid's limits it holds only those that some step has broken, each for its own period."""

    def __init__(self, rows: CouplingRows, ignored: Bools, integers: Ints | None = None) -> None:
        """`ignored` marks the periods whose dispatch is fixed, and whose limits do not count."""
        self._rows = rows
        self._counted = np.flatnonzero(~ignored).tolist()
        self._lp = RelinearisedLP(rows.programme(np.zeros(rows.bid_count)), integers)
        self._working = [np.zeros(0, dtype=int) for _ in ignored]
        self._held = np.zeros(0, dtype=int)  # the rows of the residual that the LP has, in its order
        self._slopes = sp.csr_array((0, len(rows.lower)))  # of those
        self._parts: dict[int, tuple[Iterate, int, sp.csr_array, Ints]] = {}

    @property
    def is_soft(self) -> bool:
        """Whether limits may be passed at their penalty. That spoils a solver's accuracy, so it is a last resort."""
        return self._lp.is_soft

    def linear_step(self, point: HorizonIterate) -> HorizonStep:
        """Over all the variables."""
        self._add_broken(point, np.zeros(len(point.z)))
        slopes, held = self._linearised(point)
        self._slopes = slopes[np.searchsorted(held, self._held)]
        self._lp.relinearise(point.cost_slopes, self._slopes, self._bounds(point, self._slopes, self._held))
        while True:
            self._pass_new_rows(point)
            optimum = self._solve_linear(point)
            move = np.clip(optimum.x, self._rows.lower, self._rows.upper) - point.z
            if not self._add_broken(point, move):
                return self._step(point, move, optimum)

    def _solve_linear(self, point: HorizonIterate) -> Optimum:
        if not self.is_soft:
            try:
                optimum = self._lp.cheapest()
            except SolverError:
                optimum = None  # on the edge of infeasibility; the relaxed programme has an interior
            if optimum and (optimum.multipliers[len(self._rows.bound) :] <= point.penalty[self._held]).all():
                return optimum
            self._lp.soften()
        if (optimum := self._lp.cheapest()) is None:
            raise SolverError("no awards keep both the couplings and the units' capability")
        return optimum

    def quadratic_step(self, point: HorizonIterate, moving: Bools, multipliers: Floats) -> HorizonStep | None:
        """With the curvature at these multipliers, over the bids that are `moving`. None if the solver fails.

        It keeps the units' circles exactly. With thousands of tangents, some would cut every step short.
        """
        rows = self._rows
        moving = moving & (rows.lower < rows.upper)[: rows.bid_count]
        if not moving.any():
            return None
        multipliers = multipliers.copy()
        multipliers[point.circle_rows] = 0.0
        each = zip(point.points, point.by_period(multipliers), rows.by_period(moving), strict=True)
        blocks = [own.dense_hessian(weights, np.flatnonzero(free)) for own, weights, free in each if free.any()]
        hessian = sp.csc_array(_diagonal([sparse_of(block) for block in blocks]))
        moves = free_moves(rows, point.z, moving)
        while True:
            step = self._solve_quadratic(point, moves, hessian)
            if not self.is_soft and (step is None or (step.multipliers > point.penalty).any()):
                self._lp.soften()  # the LP has met its rows only by leaving the circles
            elif step is None or not self._add_broken(point, step.move):
                return step
            self._pass_new_rows(point)

    def _solve_quadratic(self, point: HorizonIterate, moves: FreeMoves, hessian: sp.csc_array) -> HorizonStep | None:
        rows = self._rows
        matrix = sp.vstack([rows.matrix, self._slopes], format="csr") @ moves.to_columns
        # The point keeps the couplings but for rounding, which the few variables of this step may be unable to mend.
        room = np.where(rows.is_equality, 0.0, np.maximum(rows.bound - rows.matrix @ point.z, 0.0))
        bound = np.append(room, -point.residual[self._held])
        is_equality = np.append(rows.is_equality, np.zeros(len(self._held), dtype=bool))
        most = matrix.maximum(0) @ moves.upper + matrix.minimum(0) @ moves.lower
        used = np.append(moves.rows, len(room) + np.flatnonzero(~np.isin(self._held, point.circle_rows)))
        used = used[(np.diff(matrix.indptr) > 0)[used] & (is_equality | (most > bound))[used]]
        cost = point.cost_slopes @ moves.to_columns
        programme = Programme(cost, moves.lower, moves.upper, matrix[used], bound[used], is_equality[used])
        if self.is_soft:
            programme = programme.elastic(np.append(np.full(len(room), np.inf), point.penalty[self._held])[used])
        padded = sp.csc_array(hessian, copy=True)
        padded.resize((len(programme.cost),) * 2)
        around, centre, radius = point.circles()
        around = around @ moves.to_columns
        near = np.flatnonzero(np.abs(centre) + abs(around) @ np.maximum(moves.upper, -moves.lower) > radius)
        near = near[np.diff(around.indptr)[near] > 0]
        circles = Circles(around[near], centre[near], radius[near] + FEASIBILITY / 10)  # which leaves an interior
        optimum = None
        for refines in (False, True):
            with suppress(SolverError):
                options = CLARABEL_OPTIONS | {"iterative_refinement_enable": refines}
                optimum = solve_in_clarabel(programme, padded, circles, **options)
                break
        if optimum is None:
            return None
        multipliers = np.zeros(len(bound))
        multipliers[used] = optimum.multipliers[: len(used)]
        move = moves.to_columns @ np.clip(optimum.x[: len(cost)], moves.lower, moves.upper)
        step = self._step(point, move, Optimum(move, multipliers))
        step.multipliers[point.circle_rows[near]] = optimum.multipliers[len(used) :]
        return step

    def _step(self, point: HorizonIterate, move: Floats, optimum: Optimum) -> HorizonStep:
        couplings = len(self._rows.bound)
        multipliers, residual = np.zeros((2, len(point.residual)))
        multipliers[self._held] = optimum.multipliers[couplings:]
        residual[self._held] = point.residual[self._held] + self._slopes @ move
        return HorizonStep(
            move=move,
            multipliers=multipliers,
            residual=residual,
            coupling_multipliers=optimum.multipliers[:couplings],
            proven=optimum.proven,
        )

    def _add_broken(self, point: HorizonIterate, move: Floats) -> bool:
        """Whether the move would break limits that were not in the working sets. The worst of them now are."""
        moves = self._rows.by_period(move)
        found = False
        for period in self._counted:
            if len(more := point.points[period].newly_broken(moves[period], self._working[period])):
                self._working[period] = np.union1d(self._working[period], more)
                found = True
        return found

    def _linearised(self, point: HorizonIterate) -> tuple[sp.csr_array, Ints]:
        """The slopes of the rows that count, and their places in the residual, in rising order."""
        blocks = []
        places = [np.zeros(0, dtype=int)]
        for period, (own, working) in enumerate(zip(point.points, self._working, strict=True)):
            if period not in self._counted:
                blocks.append(sp.csr_array((0, len(own.x))))
                continue
            if self._parts.get(period, (None, 0))[:2] != (own, len(working)):
                programme, rows = own.programme(own.auction.flexibility, working)
                self._parts[period] = own, len(working), programme.matrix, rows
            *_, matrix, rows = self._parts[period]
            blocks.append(matrix)
            places.append(point.first_rows[period] + rows)
        blocks.append(sp.csr_array((0, len(point.z) - self._rows.bid_count)))
        return _diagonal(blocks), np.concatenate(places)

    def _pass_new_rows(self, point: HorizonIterate) -> None:
        slopes, held = self._linearised(point)
        if len(new := np.flatnonzero(~np.isin(held, self._held))):
            self._lp.extend(slopes[new], self._bounds(point, slopes[new], held[new]), point.penalty[held[new]])
            self._slopes = sp.vstack([self._slopes, slopes[new]], format="csr")
            self._held = np.append(self._held, held[new])

    @staticmethod
    def _bounds(point: HorizonIterate, slopes: sp.csr_array, held: Ints) -> Floats:
        return slopes @ point.z - point.residual[held]


def _diagonal(blocks: Sequence[sp.csr_array]) -> sp.csr_array:
    """scipy's `block_diag` takes a tenth of the search's time."""
    first_columns = np.cumsum([0, *(block.shape[1] for block in blocks)])
    starts = np.append(0, np.cumsum(np.concatenate([np.diff(block.indptr) for block in blocks])))
    columns = np.concatenate([block.indices + first for block, first in zip(blocks, first_columns[:-1], strict=True)])
    values = np.concatenate([block.data for block in blocks])
    return sp.csr_array((values, columns, starts), shape=(len(starts) - 1, first_columns[-1]))


def nearest_coupled(rows: CouplingRows, wanted: Floats) -> Floats:
    """The columns that keep the couplings, with awards that differ least from `wanted`, which is by bid."""
    count = rows.bid_count
    wanted = np.clip(wanted, rows.lower[:count], rows.upper[:count])
    if not len(rows.bound):
        return np.append(wanted, rows.lower[count:])
    # The awards are `wanted`, plus the first variables, less the last.
    by_bid = rows.matrix[:, :count]
    programme = Programme(
        cost=np.concatenate([np.ones(count), np.zeros(len(rows.lower) - count), np.ones(count)]),
        lower=np.concatenate([np.zeros(count), rows.lower[count:], np.zeros(count)]),
        upper=np.concatenate([rows.upper[:count] - wanted, rows.upper[count:], wanted - rows.lower[:count]]),
        matrix=sp.hstack([rows.matrix, -by_bid], format="csr"),
        bound=rows.bound - by_bid @ wanted,
        is_equality=rows.is_equality,
    )
    if (optimum := RelinearisedLP(programme).solve(with_multipliers=False)) is None:
        raise SolverError("no awards keep the couplings")
    z = optimum.x[: len(rows.lower)]
    z[:count] += wanted - optimum.x[len(rows.lower) :]
    return np.clip(z, rows.lower, rows.upper)
