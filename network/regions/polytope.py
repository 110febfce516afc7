"""The dispatches that a linear model allows, and their projection on the P-Q plane by support LPs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility, polygon_normals
from network.limits import Limits
from network.regions.decomposition import DecomposedSolver, Decomposition
from network.regions.models import DenseModel, LinearModel
from network.regions.problem import CAPABILITY, FLAT_MVA, EmptyRegion, Outline
from network.solvers.direct import LinearSolver, Programme, SolverError

FEASIBILITY = 1e-7
CUTS_PER_ROUND = 8
NEARLY_BINDING = 0.02  # as scaled violation
MAX_ROUNDS = 2000
MOST_ENTRIES = 20_000  # of cuts in the LP, past which slack ones leave it: each is as long as the dispatch


@dataclass(frozen=True)
class Space:
    """The LP's own variables w, with the rows that do not come from the grid. The dispatch is `basis @ w`."""

    programme: Programme
    basis: sp.csr_array | None = None  # None: w is the dispatch itself
    parts: Decomposition | None = None  # None: solved as one LP

    def dispatch(self, w: Floats) -> Floats:
        return w if self.basis is None else self.basis @ w

    def pull(self, slopes: Floats) -> Floats:
        return slopes if self.basis is None else slopes @ self.basis

    def part(self, columns: Ints) -> "Space":
        stated = self.programme
        matrix = stated.matrix[:, columns]
        rows = np.diff(matrix.indptr) > 0
        kept = stated.cost[columns], stated.lower[columns], stated.upper[columns]
        return Space(Programme(*kept, matrix[rows], stated.bound[rows]))


def unit_space(bounds: Flexibility, sides: int) -> Space:
    """Each unit's range, power factor and circle, less the rows that its range already implies."""
    if np.isinf(bounds.radii).all() and np.isnan(bounds.q_per_p).all() and not bounds.has_curves:
        no_rows = sp.csr_array((0, len(bounds))), np.zeros(0)
        return Space(Programme(np.zeros(len(bounds)), bounds.lower, bounds.upper, *no_rows))
    matrices, limits = zip(bounds.linear_rows, bounds.polygon_rows(sides), strict=True)
    matrix = sp.vstack(matrices, format="csr")
    bound = np.concatenate(limits)
    cutting = matrix.maximum(0) @ bounds.upper + matrix.minimum(0) @ bounds.lower > bound + FLAT_MVA
    return Space(Programme(np.zeros(len(bounds)), bounds.lower, bounds.upper, matrix[cutting], bound[cutting]))


class Polytope:
    """Current circles become inscribed polygons. A limit joins the LP only once broken, so the LP stays small and warm."""

    def __init__(self, model: LinearModel, space: Space, limits: Limits, sides: int) -> None:
        self.model = model
        self.space = space
        self._limits = limits
        self._sign = limits.sign[model.rows]
        self._bound = limits.bound[model.rows]
        self._signed_bound = self._sign * self._bound
        self._is_voltage = limits.is_voltage[model.rows]
        self._edges, self._apothem = polygon_normals(sides)
        # Variables that are fixed at 0, such as reactive power that nobody offers, stay out of the LP.
        stated = space.programme
        self._free = free = (stated.lower != 0) | (stated.upper != 0) | (np.arange(len(stated.cost)) == 0)
        free |= space.parts is not None
        kept = stated.cost[free], stated.lower[free], stated.upper[free]
        self._programme = Programme(*kept, stated.matrix[:, free], stated.bound)
        self._solver = DecomposedSolver(self._programme, space.parts) if space.parts else LinearSolver(self._programme)
        is_plain = isinstance(model, DenseModel) and space.basis is None
        self._free_model = model.part(np.arange(len(model.rows)), np.flatnonzero(free)) if is_plain else None
        self._cut_rows = np.zeros(0, dtype=int)
        self._cut_normals = np.zeros(0, dtype=complex)
        self._cuts = np.zeros((0, free.sum()))
        self._known: dict[tuple[int, complex], Floats] = {}  # every cut so far, for those that left come back
        self._limited = model.limited

    def farthest(self, direction: complex, offset: Complexes | None = None) -> Floats:
        """The dispatch whose import lies farthest in `direction`. `offset` corrects the limited quantities."""
        return self.maximise((np.conj(direction) * self.model.exchange).real, offset)

    def maximise(self, slopes: Floats, offset: Complexes | None = None) -> Floats:
        if offset is not None or self._limited is not self.model.limited:
            self._limited = self.model.limited if offset is None else self.model.limited + offset
            self._solver.set_bounds(len(self.space.programme.bound), self._room(self._cut_rows, self._cut_normals))
        self._solver.set_cost(-self.space.pull(slopes)[self._free])
        for _ in range(MAX_ROUNDS):
            if (optimum := self._solver.solve(with_multipliers=False)) is None:
                raise EmptyRegion
            x = self._dispatch(optimum.x)
            if not self._cut(self._free_model.move(optimum.x) if self._free_model else self.model.move(x)):
                self._drop_slack_cuts(optimum.x)
                return x
        raise SolverError("the region's LP keeps breaking limits")

    def _dispatch(self, free: Floats) -> Floats:
        w = np.zeros(len(self._free))
        w[self._free] = free
        return self.space.dispatch(w)

    def _drop_slack_cuts(self, free: Floats) -> None:
        if self._cuts.size > MOST_ENTRIES:
            kept = self._room(self._cut_rows, self._cut_normals) - self._cuts @ free < NEARLY_BINDING
            self._solver.delete_rows(len(self._programme.bound) + np.flatnonzero(~kept))
            self._cuts = self._cuts[kept]
            self._cut_rows = self._cut_rows[kept]
            self._cut_normals = self._cut_normals[kept]

    def _room(self, rows: Ints, normals: Complexes) -> Floats:
        return self._signed_bound[rows] - (normals.conj() * self._limited[rows]).real

    def _cut(self, move: Complexes) -> bool:
        """Add the worst limits that `move` breaks. Each polygon has a vertex on the present current, so it holds that."""
        heading = self.model.heading
        sides = len(self._edges)
        turned = (self._limited + move) * heading.conj()
        at_most = (
            np.where(self._is_voltage, self._sign * turned.real, np.abs(turned) / self._apothem) - self._signed_bound
        )
        if not len(near := np.flatnonzero(at_most > FEASIBILITY)):
            return False
        edge = np.floor(np.angle(turned[near]) * (sides / (2 * np.pi))).astype(int)
        normals = np.where(self._is_voltage[near], self._sign[near], self._edges[edge] / self._apothem)
        excess = (normals.conj() * turned[near]).real - self._signed_bound[near]
        if not len(broken := np.flatnonzero(excess > FEASIBILITY)):
            return False
        worst = broken[np.argsort(-excess[broken], kind="stable")[: max(CUTS_PER_ROUND, len(self._cuts) // 2)]]
        rows = near[worst]
        normals = normals[worst] * heading[near[worst]]
        keys = list(zip(rows.tolist(), normals.tolist(), strict=True))
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            slopes = self.space.pull(self.model.slopes(rows[new], normals[new]))[:, self._free]
            self._known |= zip((keys[k] for k in new), slopes, strict=True)
        cuts = np.array([self._known[key] for key in keys])
        self._solver.add_rows(cuts, self._room(rows, normals))
        self._cuts = np.vstack([self._cuts, cuts])
        self._cut_rows = np.append(self._cut_rows, rows)
        self._cut_normals = np.append(self._cut_normals, normals)
        return True

    def least_broken(self) -> tuple[Floats, str]:
        """For an empty polytope: the dispatch that breaks the limits found so far least, and the worst of them."""
        stated = self._programme
        room = self._room(self._cut_rows, self._cut_normals)
        matrix = sp.vstack([stated.matrix, sp.csr_array(self._cuts)], format="csr")
        penalty = np.concatenate([np.full(len(stated.bound), np.inf), np.ones(len(room))])
        elastic = replace(stated, matrix=matrix, bound=np.concatenate([stated.bound, room])).elastic(penalty)
        if not len(room) or (optimum := LinearSolver(elastic).solve()) is None:
            raise EmptyRegion(CAPABILITY)
        w, slack = np.split(optimum.x, [len(stated.cost)])
        return self._dispatch(w), str(self._limits.names[self.model.rows[self._cut_rows[slack.argmax()]]])

    def trace(self, tolerance: float) -> tuple[Outline, Complexes]:
        """The projection, and for each vertex a direction in which it is the farthest point."""
        model = self.model
        found = {}

        def support(direction: complex) -> complex:
            x = self.farthest(direction)
            found[point := model.interface + complex(model.exchange @ x)] = x, direction
            return point

        try:
            points = trace_convex(support, tolerance)
        except EmptyRegion:
            raise EmptyRegion(self.least_broken()[1]) from None
        xs, directions = (np.array(part) for part in zip(*(found[point] for point in points), strict=True))
        return Outline(points, xs.view(complex), self.excess(xs)), directions

    def excess(self, xs: Floats) -> Floats:
        turned = (self.model.limited + self.model.move(xs)) * self.model.heading.conj()
        excess = np.full((len(xs), len(self._limits)), -1e9)
        excess[:, self.model.rows] = self._sign * (
            np.where(self._is_voltage, turned.real, np.abs(turned)) - self._bound
        )
        return excess


def trace_convex(support: Callable[[complex], complex], tolerance: float) -> Complexes:
    """The vertices of a convex set, counter-clockwise, from its support points.

    An edge is split until the set reaches past it by no more than `tolerance` of the set's own extent on each axis.
    With a tolerance of 0 the outline of a polytope is exact.
    """
    corners = [(support(direction), complex(direction)) for direction in (1, 1j, -1, -1j)]
    width = (corners[0][0] - corners[2][0]).real
    height = (corners[1][0] - corners[3][0]).imag
    vertices = [corners[0]]
    pending = [corners[0], *corners[:0:-1]]
    while pending:
        (start, before) = vertices[-1]
        (end, after) = pending[-1]
        if (length := abs(end - start)) <= FLAT_MVA:
            vertices[-1] = start, pending.pop()[1]
            continue
        normal = -1j * (end - start) / length
        allowed = tolerance * abs(complex(normal.real * width, normal.imag * height)) + FLAT_MVA
        # The set lies in the triangle of the edge and its ends' supporting lines. If that is flat, no LP is needed.
        one = normal / before
        other = after / normal
        sine = (one * other).imag
        apex = length * one.imag * other.imag
        if not (sine > 1e-9 and min(one.real, other.real) > 0 and apex <= allowed * sine):
            beyond = support(normal)
            if (normal.conjugate() * (beyond - start)).real > allowed:
                pending.append((beyond, normal))
                continue
        vertices.append(pending.pop())
    return np.array([point for point, _ in vertices[:-1] or vertices])
