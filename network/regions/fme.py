"""The `fme` method of Patig et al.: the one-sweep polytope, projected by Fourier-Motzkin elimination.

The elimination follows the tree from its leaves. All that a subtree shows its parent is its current J and the
parent's voltage change dv, so no step has more than five variables, and dv appears only below a voltage limit
that can bind.

Patig et al., "Fast Mapping of Flexibility Regions at TSO-DSO Interfaces under Uncertainty", arXiv:2205.09163.
"""

from collections import defaultdict
from functools import reduce

import numpy as np

from network.arrays import Floats
from network.capability import polygon_normals
from network.errors import InputError
from network.model import GridModel
from network.regions.elimination import System, TooLarge
from network.regions.linear import Settings
from network.regions.models import Sweep, operating_point
from network.regions.polytope import Polytope, unit_space
from network.regions.problem import NoPowerFlow, Outline, RegionProblem
from network.topology import UPSTREAM, as_tree

MAX_UNITS = 24
THICKNESS = 1e-5  # of a unit's range, given to one that can move only in P, for a hull needs volume
USE_LINEAR = "Use the method 'linear', which projects the same kind of polytope at any size."


def sweep_of(problem: RegionProblem, method: str) -> Sweep:
    tree = as_tree(problem.grid, f"the method '{method}'", "the method 'linear' or 'certified'")
    state, at = operating_point(problem)
    if at.any():
        raise NoPowerFlow
    return Sweep(problem, state, tree)


def sweep_polytope(sweep: Sweep, sides: int) -> Polytope:
    return Polytope(sweep.model(), unit_space(sweep.problem.flexibility, sides), sweep.problem.grid.limits, sides)


def check_size(grid: GridModel, units: int) -> None:
    if units > MAX_UNITS:
        raise InputError(f"{grid.name}: 'fme' takes up to {MAX_UNITS} units, not {units}. {USE_LINEAR}")


def fme(problem: RegionProblem, settings: Settings) -> Outline:
    check_size(problem.grid, len(problem.units))
    sweep = sweep_of(problem, "fme")
    polytope = sweep_polytope(sweep, settings.sides)
    rough, _ = polytope.trace(1.0)  # raises, with the limit, if the polytope is empty
    if len(rough.points) == 1:
        return rough
    try:
        points = polytope.model.interface + _Elimination(sweep, polytope, settings.sides).project().corners() @ [1, 1j]
    except TooLarge:
        raise InputError(f"{problem.grid.name}: the elimination grows too large. {USE_LINEAR}") from None
    # Elimination forgets the setpoints, so an LP on the same polytope finds some for each vertex.
    edges = np.exp(1j * np.angle(np.roll(points, -1) - points))
    xs = np.array([polytope.farthest(direction / abs(direction)) for direction in -1j * (edges + np.roll(edges, 1))])
    return Outline(points, xs.view(complex), polytope.excess(xs))


def _times(factor: complex, conjugate: bool = False) -> Floats:
    """The real matrix of z -> factor * z, or of z -> factor * conj(z)."""
    return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]]) * [1, -1 if conjugate else 1]


def _with_voltage(system: System) -> System:
    return system.substituted(np.eye(system.dimension, 3))


def _sum(one: System, other: System) -> System:
    """The currents that two parts at one node give together: write J1 = J - J2, and eliminate J2."""
    size = max(one.dimension, other.dimension)
    second = np.eye(size, size + 2)
    second[:2] = np.eye(2, size + 2, size)
    first = np.eye(size, size + 2)
    first[:2] -= second[:2]
    both = one.substituted(first[: one.dimension]) & other.substituted(second[: other.dimension])
    return both.without_last().without_last().pruned()


class _Elimination:
    """Systems are in (Re J, Im J), or (Re J, Im J, dv) with dv as scaled violation."""

    def __init__(self, sweep: Sweep, polytope: Polytope, sides: int) -> None:
        self._sweep = sweep
        self._polytope = polytope
        self._sides = sides
        self._limits = sweep.problem.grid.limits

    def project(self) -> System:
        """The system in the change of import."""
        sweep = self._sweep
        tree = self._sweep.tree
        problem = self._sweep.problem
        parts = defaultdict(list)
        voltage_limits = self._voltage_limits()
        for k, node in enumerate(problem.nodes):
            if problem.high[k] != problem.low[k] or problem.high[k]:
                parts[node].append(self._unit(k).substituted(_times(sweep.voltage[node], conjugate=True)))
        imports = []
        for node in tree.order[::-1]:
            system = reduce(_sum, sorted(parts[node], key=lambda part: part.dimension)) if parts[node] else None
            if system is None:  # nothing below moves, so the node's voltage follows its parent's
                if node in voltage_limits:
                    passed = voltage_limits[node].substituted(np.diag([1, 1, 1 / tree.ratio[node]]))
                    above = voltage_limits.get(tree.parent[node])
                    voltage_limits[tree.parent[node]] = passed & above if above else passed
            elif tree.parent[node] != UPSTREAM:
                system = _with_voltage(system) & voltage_limits[node] if node in voltage_limits else system
                parts[tree.parent[node]].append(self._through_branch(system, node))
            elif node in problem.slack:
                at_slack = system.substituted(np.eye(system.dimension, 2))
                imports.append(at_slack.substituted(_times(-1 / sweep.voltage[node].conjugate(), conjugate=True)))
        return reduce(_sum, imports)

    def _unit(self, k: int) -> System:
        stated = self._polytope.space.part(np.array([2 * k, 2 * k + 1])).programme
        span = stated.upper - stated.lower
        pad = THICKNESS * max(span.max(), 1e-2) * (span < THICKNESS * max(span.max(), 1e-2))
        box = System(np.vstack([np.eye(2), -np.eye(2)]), np.append(stated.upper + pad, pad - stated.lower))
        return (box & System(stated.matrix.toarray(), stated.bound + 2 * pad.max())).pruned()

    def _voltage_limits(self) -> dict[int, System]:
        """The limits that some point of the polytope touches, each with a loose bound on the other side."""
        limits = self._limits
        model = self._polytope.model
        systems = dict[int, System]()
        for row, node in enumerate(limits.voltage_node):
            sign = limits.sign[row]
            slopes = model.slopes(np.array([row]), sign * model.heading[[row]])[0]
            room = sign * (limits.bound[row] - abs(model.limited[row]))
            if slopes.any() and slopes @ self._polytope.maximise(slopes) > room - 1e-6:
                loose = 1 - slopes @ self._polytope.maximise(-slopes)
                rows = System(np.array([[0, 0, sign], [0, 0, -sign]]), np.array([room, loose]))
                systems[node] = systems[node] & rows if node in systems else rows
        return systems

    def _through_branch(self, system: System, node: int) -> System:
        """Add the branch's current limits, and restate the system in what the parent sees."""
        sweep = self._sweep
        tree = self._sweep.tree
        limits = self._limits
        edges, apothem = polygon_normals(self._sides)
        for end in np.flatnonzero(tree.end_node == node):
            row = sweep.ends[end]
            normals = (edges * self._polytope.model.heading[row]).conj()
            along = normals * sweep.end_gain[end]
            room = apothem * limits.bound[row] - (normals * sweep.state.limited[row]).real
            system &= System(np.column_stack([along.real, -along.imag]), room).substituted(np.eye(2, system.dimension))
        ratio = tree.ratio[node]
        drop = limits.scale[0] * tree.impedance[node] * tree.ratio[node]
        by_parent = np.array([[ratio, 0, 0], [0, ratio, 0], [drop.real, -drop.imag, 1 / ratio]])
        return system.substituted(by_parent[: system.dimension, : system.dimension]).pruned()
