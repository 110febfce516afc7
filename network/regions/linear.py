"""The `linear` method: the linearised feasible set, projected on the P-Q plane by support LPs."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes
from network.capability import Flexibility, polygon_normals
from network.formulations.linear_ac import LinearAC
from network.solvers import LinearSolver, Programme, SolverError

FEASIBILITY = 1e-7
CUTS_PER_ROUND = 12
FLAT_MVA = 1e-9  # below the LP's own accuracy


class EmptyRegion(Exception):
    """No dispatch meets the linearised limits."""


class LinearRegion:
    """The polytope of dispatches that are feasible in the AC equations as linearised at `state`.

    Current circles and capability circles become inscribed polygons. A grid limit joins the LP only once a support
    point breaks it, so the LP stays small and warm.
    """

    def __init__(self, state: LinearAC, flexibility: Flexibility) -> None:
        self._state, self._flexibility = state, flexibility
        p_slopes, q_slopes = flexibility.slopes(state.interface_gradients)
        self._exchange = p_slopes + 1j * q_slopes
        matrices, bounds = zip(flexibility.power_factor_rows, flexibility.polygon_rows(), strict=True)
        matrix, bound = sp.vstack(matrices, format="csr"), np.concatenate(bounds)
        self._solver = LinearSolver(Programme(p_slopes, flexibility.lower, flexibility.upper, matrix, bound))
        self._normals, self._apothem = polygon_normals()

    def support(self, direction: complex) -> complex:
        """The exchange that lies farthest in `direction`."""
        self._solver.set_cost(-(np.conj(direction / abs(direction)) * self._exchange).real)
        for _ in range(len(self._state.limited) * len(self._normals)):
            x = self._solve()
            if not self._add_broken_limits(x):
                return self._state.interface + complex(self._exchange @ x)
        raise SolverError("the region's LP keeps breaking limits that it holds")

    def _solve(self) -> Complexes:
        if not len(self._flexibility):
            if (self._state.excess > FEASIBILITY).any():
                raise EmptyRegion
            return np.zeros(0)
        if (optimum := self._solver.solve()) is None:
            raise EmptyRegion
        return optimum.x

    def _add_broken_limits(self, x: Complexes) -> bool:
        state, limits = self._state, self._state.grid.limits
        moved = state.limited + limits.matrix @ state.response(self._flexibility.at_nodes @ x)
        # Each current's polygon has a vertex on the present current, so a secure state lies inside it.
        sides = len(self._normals)
        edge = np.floor(np.angle(moved * state.outward.conj()) * sides / (2 * np.pi)).astype(int) % sides
        normals = state.outward * np.where(limits.is_voltage, 1.0, self._normals[edge] / self._apothem)
        excess = (normals.conj() * moved).real - limits.sign * limits.bound
        rows = np.argsort(-excess, kind="stable")[:CUTS_PER_ROUND]
        rows = rows[excess[rows] > FEASIBILITY]
        if len(rows):
            slopes = self._flexibility.slopes(state.limit_gradients(rows, normals[rows]))
            self._solver.add_rows(sp.csr_array(slopes), slopes @ x - excess[rows])
        return bool(len(rows))


def outline(support: Callable[[complex], complex], tolerance: float) -> Complexes:
    """The vertices of a convex set, counter-clockwise, from its support points.

    An edge is split until the set reaches past it by no more than `tolerance` of the set's own extent on each axis.
    With a tolerance of 0 the outline of a polytope is exact.
    """
    corners = [support(direction) for direction in (1, 1j, -1, -1j)]
    width, height = (corners[0] - corners[2]).real, (corners[1] - corners[3]).imag
    vertices, pending = [corners[0]], [corners[0], *corners[:0:-1]]
    while pending:
        start, end = vertices[-1], pending[-1]
        if abs(end - start) <= FLAT_MVA:
            pending.pop()
            continue
        normal = -1j * (end - start) / abs(end - start)
        beyond = support(normal)
        allowed = tolerance * np.hypot(normal.real * width, normal.imag * height) + FLAT_MVA
        if (normal.conjugate() * (beyond - start)).real > allowed:
            pending.append(beyond)
        else:
            vertices.append(pending.pop())
    return np.array(vertices[:-1] or vertices)
