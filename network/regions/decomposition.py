"""A region's LP by Dantzig-Wolfe decomposition, for grids with many units.

Most rows of the LP are the units' own polygons, and only a few limits of the grid couple them. So a master LP mixes
known dispatches of each feeder under those limits. Its multipliers put a price on each unit's P and Q, at which the
unit's best setpoint is a corner of its polygon. That gives each feeder a new dispatch, and bounds what is left to gain.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.regions.problem import CAPABILITY, FLAT_MVA, EmptyRegion
from network.solvers.direct import HIGHS_OPTIONS, CheckedHighs, Optimum, Programme, SolverError

PENALTY = 1e3  # for passing a row by 1, in spans of the cost
PASSED = 1e-8
LEAST_GAP = 1e-7  # above the master's own accuracy
LEAST_SPAN = 1e-3  # of the largest unit's range, so that a cost that no unit moves is not scaled up without end
MAX_PRICINGS = 500
MOST_DISPATCHES = 12  # for each group, past which the least promising leave the master


@dataclass(frozen=True, kw_only=True)
class Decomposition:
    corners: Complexes  # of each unit's polygon, in a row
    own_rows: int  # how many of the programme's rows, the first, are sides of those polygons
    group: Ints  # of each unit, counted from 0
    gap: float  # at which a solve ends, as a share of the cost's span over the polygons


def polygon_corners(units: Programme) -> Complexes:
    """For a programme in (dp, dq, dp, dq, ...) whose rows each bound one unit. Corners repeat to fill a row."""
    normals, room = _sides(units)
    end = np.zeros(room.shape)
    is_corner = np.zeros(room.shape, dtype=bool)
    for side in range(room.shape[1]):
        # A side is the line normal * (room + j t). Each other side bounds t, by slope * t <= left.
        turn = normals[:, [side]] * normals.conj()
        slope = -turn.imag
        left = room - room[:, [side]] * turn.real
        end[:, side] = np.divide(left, slope, out=np.full(room.shape, np.inf), where=slope > FLAT_MVA).min(axis=1)
        is_corner[:, side] = (slope * end[:, [side]] <= left + FLAT_MVA).all(axis=1)
    if not is_corner.any(axis=1).all():
        raise EmptyRegion(CAPABILITY)
    corners = normals * (room + 1j * end)
    return np.where(is_corner, corners, np.take_along_axis(corners, is_corner.argmax(axis=1)[:, None], axis=1))


def _sides(units: Programme) -> tuple[Complexes, Floats]:
    """The outward normals of each unit's sides, and their distances from 0. The first side repeats to fill a row."""
    count = len(units.cost) // 2
    owner = units.matrix.indices[units.matrix.indptr[:-1]] // 2
    stated = units.matrix @ np.tile([1, 1j], count)
    sizes = np.bincount(owner, minlength=count)
    normals = np.ones((count, 4 + sizes.max()), dtype=complex)
    normals[:, :4] = [1, 1j, -1, -1j]
    room = np.repeat(units.upper[::2, None], normals.shape[1], axis=1)
    room[:, :4] = np.hstack([units.upper.reshape(-1, 2), -units.lower.reshape(-1, 2)])
    order = np.argsort(owner, kind="stable")
    places = owner[order], 4 + np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    normals[places] = (stated / np.abs(stated))[order]
    room[places] = (units.bound / np.abs(stated))[order]
    return normals, room


class DecomposedSolver:
    """Stands in for a `LinearSolver`, and numbers the rows as that does.

    The master's rows make each group's weights sum to 1, and then couple. Its first column is by how much the coupling
    rows are passed, so that it always has a solution and prices. The others weigh the known dispatches.
    """

    def __init__(self, programme: Programme, parts: Decomposition) -> None:
        self._parts = parts
        self._groups = int(parts.group.max()) + 1
        self._members = np.repeat(parts.group, 2) == np.arange(self._groups)[:, None]
        self._corners = np.ascontiguousarray(parts.corners).view(float).reshape(len(parts.group), -1, 2)
        self._cost = programme.cost
        self._rows = np.zeros((0, len(programme.cost)))
        self._dispatches = np.zeros((0, len(programme.cost)))
        self._highs = CheckedHighs()
        self._highs.silent()
        for option, value in (HIGHS_OPTIONS | {"presolve": "off", "simplex_strategy": 0}).items():
            self._highs.setOptionValue(option, value)
        self._highs.addVars(1, np.zeros(1), np.full(1, np.inf))
        ones = np.ones(self._groups)
        none = np.zeros(0, dtype=np.int32)
        self._highs.addRows(self._groups, ones, ones, 0, np.zeros(self._groups, dtype=np.int32), none, np.zeros(0))
        self._add_dispatches(np.arange(self._groups), self._cheapest(self._cost))
        self.add_rows(programme.matrix[parts.own_rows :].toarray(), programme.bound[parts.own_rows :])

    def set_cost(self, cost: Floats) -> None:
        span = cost @ (self._cheapest(-cost) - self._cheapest(cost))
        least = LEAST_SPAN * np.abs(cost).max() * np.abs(self._corners).max() + FLAT_MVA
        self._cost = cost / max(span, least)
        costs = np.append(PENALTY, self._dispatches @ self._cost)
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def add_rows(self, matrix: Floats, bound: Floats) -> None:
        self._rows = np.vstack([self._rows, matrix])
        entries = np.column_stack([-np.ones(len(bound)), matrix @ self._dispatches.T])
        self._highs.addRows(len(bound), np.full(len(bound), -np.inf), bound, *_packed(entries))

    def delete_rows(self, rows: Ints) -> None:
        rows = rows - self._parts.own_rows
        self._rows = np.delete(self._rows, rows, axis=0)
        self._highs.deleteRows(len(rows), (self._groups + rows).astype(np.int32))

    def set_bounds(self, first_row: int, bound: Floats) -> None:
        rows = self._groups + first_row - self._parts.own_rows + np.arange(len(bound), dtype=np.int32)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), bound)

    def solve(self, with_multipliers: bool = False) -> Optimum | None:
        """A dispatch within the gap of the optimum, without multipliers; or None if the rows cannot be held."""
        for _ in range(MAX_PRICINGS):
            solution = self._solve_master()
            weights = np.array(solution.col_value)
            duals = np.array(solution.row_dual)
            prices = self._cost - duals[self._groups :] @ self._rows
            best = self._cheapest(prices)
            gains = duals[: self._groups] - self._members @ (prices * best)
            is_held = weights[0] <= PASSED
            # Rows that are passed either come to hold, or are proven not to by a bound above every dispatch's cost.
            if gains.sum() <= max(self._parts.gap if is_held else PENALTY * weights[0] - 1, LEAST_GAP):
                x = weights[1:] @ self._dispatches
                self._drop_dispatches(np.array(solution.col_dual)[1:])
                return Optimum(x, np.zeros(0)) if is_held else None
            self._add_dispatches(np.flatnonzero(gains > gains.max() / 100), best)
        raise SolverError("the region's LP does not settle feeder by feeder")

    def _solve_master(self) -> highspy.HighsSolution:
        for _ in range(2):
            self._highs.run()
            if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return self._highs.getSolution()
            self._highs.clearSolver()  # a warm basis can go bad
        raise SolverError(f"HiGHS: {self._highs.modelStatusToString(status)}")

    def _cheapest(self, prices: Floats) -> Floats:
        chosen = (self._corners @ prices.reshape(-1, 2, 1)).argmin(axis=1).ravel()
        return self._corners[np.arange(len(chosen)), chosen].ravel()

    def _add_dispatches(self, groups: Ints, x: Floats) -> None:
        parts = self._members[groups] * x
        self._dispatches = np.vstack([self._dispatches, parts])
        entries = np.hstack([np.eye(self._groups)[groups], parts @ self._rows.T])
        bounds = np.zeros(len(groups)), np.full(len(groups), np.inf)
        self._highs.addCols(len(groups), parts @ self._cost, *bounds, *_packed(entries))

    def _drop_dispatches(self, reduced_costs: Floats) -> None:
        if len(reduced_costs) > (most := MOST_DISPATCHES * self._groups):
            worst = np.argsort(reduced_costs, kind="stable")[most // 2 :]
            dropped = np.sort(worst[reduced_costs[worst] > 0])
            self._dispatches = np.delete(self._dispatches, dropped, axis=0)
            self._highs.deleteCols(len(dropped), (1 + dropped).astype(np.int32))


def _packed(entries: Floats) -> tuple[int, Ints, Ints, Floats]:
    """Each row of `entries` as a sparse vector, in the form that HiGHS takes."""
    vector, place = entries.nonzero()
    starts = np.searchsorted(vector, np.arange(len(entries)))
    return len(place), starts.astype(np.int32), place.astype(np.int32), entries[vector, place]
