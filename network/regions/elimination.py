"""Fourier-Motzkin elimination on bounded systems of linear inequalities, with redundant rows removed at each step.

Seen from an inner point c, the row a x <= b is the point a / (b - a c). A row is needed only if its point is a vertex
of the convex hull of all of them, and two rows give a needed row only if an edge of that hull joins them.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.spatial import ConvexHull, QhullError

from network.arrays import Floats, Ints
from network.solvers.direct import LinearSolver, Programme, SolverError

MAX_ROWS = 30_000
ZERO = 1e-11


class TooLarge(Exception):
    """The elimination has more rows than it can prune in reasonable time."""


@dataclass(frozen=True)
class System:
    """matrix @ x <= bound"""

    matrix: Floats
    bound: Floats

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1]

    def __and__(self, other: "System") -> "System":
        return System(np.vstack([self.matrix, other.matrix]), np.append(self.bound, other.bound))

    def substituted(self, old_by_new: Floats) -> "System":
        return System(self.matrix @ old_by_new, self.bound)

    def _normalised(self) -> "System":
        length = np.linalg.norm(self.matrix, axis=1)
        kept = length > ZERO
        return System(self.matrix[kept] / length[kept, None], self.bound[kept] / length[kept])

    def _hull(self) -> tuple["System", Ints]:
        """The normalised system, and the simplices of its rows' hull."""
        system = self._normalised()
        if len(system.bound) > MAX_ROWS:
            raise TooLarge
        points = system.matrix / (system.bound - system.matrix @ system._inner_point())[:, None]
        points = np.linalg.svd(points, full_matrices=False)[0]  # an affine map that makes thin hulls round
        try:
            return system, ConvexHull(points, qhull_options="Qt Qx Q12").simplices
        except QhullError:
            return system, ConvexHull(points, qhull_options="QJ").simplices

    def _inner_point(self) -> Floats:
        """The centre of the largest ball inside."""
        free = np.full(self.dimension + 1, np.inf)
        rows = np.column_stack([self.matrix, np.ones(len(self.bound))])
        cost = np.append(np.zeros(self.dimension), -1.0)
        optimum = LinearSolver(Programme(cost, -free, free, sp.csr_array(rows), self.bound)).solve(
            with_multipliers=False
        )
        if optimum is None or optimum.x[-1] < 1e-9:
            raise SolverError("the polytope is too thin for elimination")
        return optimum.x[:-1]

    def pruned(self) -> "System":
        system, simplices = self._hull()
        rows = np.unique(simplices)
        return System(system.matrix[rows], system.bound[rows])

    def without_last(self) -> "System":
        """The projection along the last variable: Patig et al.'s (14) to (18), for neighbouring rows only."""
        system, simplices = self._hull()
        rows = np.column_stack([system.matrix[:, :-1], system.bound])
        last = system.matrix[:, -1]
        needed = np.unique(simplices)
        pairs = np.vstack([simplices[:, pair] for pair in combinations(range(self.dimension), 2)])
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        above, below = np.unique(pairs[(last[pairs[:, 0]] > ZERO) & (last[pairs[:, 1]] < -ZERO)], axis=0).T
        combined = -last[below, None] * rows[above] + last[above, None] * rows[below]
        rows = np.vstack([rows[needed[np.abs(last[needed]) <= ZERO]], combined / (last[above] - last[below])[:, None]])
        return System(rows[:, :-1], rows[:, -1])

    def corners(self) -> Floats:
        """The vertices of a system in two variables, counter-clockwise from the normals' order."""
        system = self.pruned()
        order = np.argsort(np.arctan2(system.matrix[:, 1], system.matrix[:, 0]))
        pairs = np.column_stack([order, np.roll(order, -1)])
        pairs = pairs[np.linalg.det(system.matrix[pairs]) > 1e-9]
        return np.linalg.solve(system.matrix[pairs], system.bound[pairs][..., None])[..., 0]
