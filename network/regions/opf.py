"""The `opf` method: the boundary, point by point, from one nonlinear programme that is built once."""

import casadi as ca
import numpy as np

from network.arrays import Floats, Ints
from network.formulations.nonlinear_ac import (
    IPOPT_OPTIONS,
    CurvePieces,
    NonlinearAC,
    capability_constraints,
    has_converged,
    times,
)
from network.regions.certified import anchored_polytope, certified
from network.regions.fan import Flows
from network.regions.linear import Polytopes, Settings
from network.regions.models import operating_point
from network.regions.problem import Outline, RegionProblem
from network.regions.shapes import extent, hull_order
from network.solvers.direct import SolverError

LEAST_SOLVED = 0.9
Solution = tuple[complex, Floats]  # the import, and IPOPT's variables


class _Boundary:
    def __init__(self, problem: RegionProblem, settings: Settings) -> None:
        grid = problem.grid
        bounds = problem.flexibility
        x = ca.SX.sym("x", len(bounds))
        direction = ca.SX.sym("direction", 2)
        p = problem.injection.real + times(bounds.at_nodes.real, x)
        self._generators = problem.generators
        self._dispatch = slice(2 * grid.size, None)
        curves = CurvePieces(grid, problem.generators, x)
        network = NonlinearAC(grid, p, problem.injection.imag + times(bounds.at_nodes.imag, x), curves.limits)
        imports = network.imports(problem.slack)
        inequalities = ca.vertcat(network.limits(0.0), capability_constraints(bounds, x))
        sideways = direction[0] * imports[1] - direction[1] * imports[0]
        programme = {
            "x": ca.vertcat(network.variables, x),
            "p": ca.vertcat(direction, curves.parameters),
            "f": -ca.dot(direction, imports) / max(float((bounds.upper - bounds.lower).sum()), 1e-6),
            "g": ca.vertcat(sideways, imports, inequalities, network.equations, curves.power_mw),
        }
        self._solver = ca.nlpsol("boundary", "ipopt", programme, IPOPT_OPTIONS)
        free = np.full(2 * grid.size, np.inf)
        rows = inequalities.numel()
        self._bounds = {"lbx": np.append(-free, bounds.lower), "ubx": np.append(free, bounds.upper)}
        self._low = np.concatenate([np.full(3 + rows, -np.inf), np.zeros(2 * grid.size)])
        self._high = np.concatenate([np.full(3, np.inf), np.zeros(rows + 2 * grid.size)])
        state, at = operating_point(problem)
        voltage = state.voltage
        if problem.generators:  # the pieces of their curves that the baseline is on may hold no secure dispatch
            outline = certified(problem, settings)
            at = outline.dispatch[outline.points.real.argmax()].view(float)
            voltage = Flows(problem).solve(at[None])[0][0]
        self.start = np.append(network.pack(voltage), at)

    def farthest(self, direction: complex, start: Floats, through: complex | None = None) -> Solution | None:
        """The farthest import in `direction`, if given on the line through a point.

        Generators go on from piece to piece of their curves, for as long as they end at a corner.
        """
        pieces = self._generators.pieces(start[self._dispatch])
        found: dict[bytes, Solution] = {}
        while pieces.tobytes() not in found and (solution := self._on_pieces(direction, start, through, pieces)):
            found[pieces.tobytes()] = solution
            start = solution[1]
            pieces = self._generators.pieces_beyond(start[self._dispatch], pieces)
        return max(found.values(), key=lambda one: (np.conj(direction) * one[0]).real, default=None)

    def _on_pieces(self, direction: complex, start: Floats, through: complex | None, pieces: Ints) -> Solution | None:
        low, high = np.hstack([[self._low, self._high], self._generators.ends(pieces)])
        if through is not None:
            low[0] = high[0] = (np.conj(direction) * through).imag
        parameters = [direction.real, direction.imag, *self._generators.lines(pieces)]
        found = self._solver(x0=start, p=parameters, lbg=low, ubg=high, **self._bounds)
        if not has_converged(self._solver):
            return None
        return complex(*found["g"].full().ravel()[1:3]), found["x"].full().ravel()


def opf(problem: RegionProblem, settings: Settings) -> Outline:
    """Half the points are the farthest in evenly spread directions, which finds the corners.

    The others lie across the middle of the longest edges, with the other coordinate fixed as in the paper's sweep.
    That follows the boundary where it is not convex.
    """
    boundary = _Boundary(problem, settings)
    found = list[Solution]()
    count = max(settings.points // 2, 4)
    for direction in np.exp(2j * np.pi * np.arange(count) / count):
        if solution := boundary.farthest(direction, found[-1][1] if found else boundary.start):
            found.append(solution)
        elif not found:
            anchored_polytope(problem, Polytopes(problem, settings))  # raises, with the limit, if the region is empty
    if len(found) < LEAST_SOLVED * count:
        raise SolverError(f"IPOPT solved only {len(found)} of {count} directions")
    points = np.array([point for point, _ in found])
    found = [found[k] for k in hull_order(points)]
    least = 1e-5 * abs(extent(points)) + 1e-7
    found = [one for k, one in enumerate(found) if k == 0 or abs(one[0] - found[k - 1][0]) > least]
    barren: set[complex] = set()
    while len(found) < settings.points:
        edges = [(one, found[(k + 1) % len(found)]) for k, one in enumerate(found)]
        lengths = [0.0 if one[0] in barren else abs(other[0] - one[0]) for one, other in edges]
        if max(lengths) <= least + 1e-9:
            break
        k = int(np.argmax(lengths))
        (start, start_values), (end, end_values) = edges[k]
        normal = -1j * (end - start) / abs(end - start)
        if solution := boundary.farthest(normal, (start_values + end_values) / 2, (start + end) / 2):
            found.insert(k + 1, solution)
        else:
            barren.add(start)
    return Flows(problem).outline(np.array([values[2 * problem.grid.size :] for _, values in found]))
