"""The `certified` method: an outline whose vertices, edges and inside are tested by AC power flow.

1. Trace the linear region. Solve each vertex's LP again, with its limits corrected by that vertex's AC power flow,
   and once more linearised nearby.
2. Join a secure central dispatch to every vertex. That fan of dispatches is within the units' capability, which is
   convex. If it is secure, its exchanges cover all that its rim encloses, for the power flow is continuous.
3. Sample the fan. Pull each spoke in to before its first insecure sample, and add vertices until the outline follows
   the rim.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from network.arrays import Bools, Complexes, Floats
from network.batch import BatchPowerFlow
from network.formulations.linear_ac import PowerFlowEquations
from network.limits import TOLERANCE
from network.regions.linear import Settings, polytope_of
from network.regions.models import jacobian_model, operating_point
from network.regions.polytope import Polytope
from network.regions.problem import FLAT_MVA, EmptyRegion, Outline, RegionProblem
from network.regions.shapes import extent, first_loop, hull_order
from network.solvers import SolverError

SAFE = TOLERANCE / 4  # severity; leaves the rest of the verdict's tolerance to the points between samples
EDGE_SAMPLES = np.array([0.25, 0.5, 0.75])
SPOKE_SAMPLES = np.array([0.35, 0.65, 0.85, 1.0])
OVERHANG = 2e-4  # of the region's extent: how far an edge may pass outside the rim
SECTORS = 6
MAX_ANCHORS, MAX_CORRECTIONS, MAX_REFINEMENTS, BISECTIONS = 6, 8, 30, 12


class Flows:
    """AC power flows of dispatches, given as rows of reals."""

    def __init__(self, problem: RegionProblem, start: Complexes | None = None) -> None:
        self.problem, self._batch, self._start = problem, BatchPowerFlow(problem.grid), start

    def solve(self, xs: Floats) -> tuple[Complexes, Complexes, Floats]:
        """Voltages, imports and the excess over each limit; NaN without a solution."""
        injections = self.problem.injections(np.ascontiguousarray(xs).view(complex))
        voltages = self._batch.solve(injections, self._start)
        return voltages, self.problem.imports(voltages, injections), self.problem.grid.limits.excess(voltages)

    def check(self, xs: Floats) -> tuple[Bools, Complexes]:
        _, imports, excess = self.solve(xs)
        return excess.max(axis=1) <= SAFE, imports

    def outline(self, xs: Floats) -> Outline:
        _, imports, excess = self.solve(xs)
        return Outline(imports, np.ascontiguousarray(xs).view(complex), excess)


def certified(problem: RegionProblem, settings: Settings) -> Outline:
    polytope, start = anchored_polytope(problem, settings)
    flows = Flows(problem, start)
    rough, directions = polytope.trace(settings.tolerance)
    xs = _corrected(polytope, flows, rough.dispatch.view(float), directions)
    if polytope.space.basis is None:  # mapping by feeder is for speed, which this would undo
        xs = np.vstack([xs, *_by_sector(flows, settings, xs, directions)])
    fan = _Fan(flows, _centre(flows, xs))
    xs, points = fan.spokes(xs)
    order = hull_order(points, settings.tolerance / 4)
    xs, points = fan.refine(xs[order], points[order], settings.tolerance)
    for _ in range(3):
        if first_loop(points) is None:
            break
        while (loop := first_loop(points)) is not None:
            xs, points = np.delete(xs, loop, axis=0), np.delete(points, loop)
        xs, points = fan.refine(xs, points, settings.tolerance)
    return flows.outline(xs)


def anchored_polytope(problem: RegionProblem, settings: Settings) -> tuple[Polytope, Complexes]:
    """A polytope that is not empty, and the voltages where it is linearised.

    Far outside the limits a linearisation can be empty although the region is not, so it moves towards them.
    """
    state, at = operating_point(problem)
    for _ in range(MAX_ANCHORS):
        polytope = polytope_of(problem, jacobian_model(problem, state, at), settings)
        with suppress(EmptyRegion):
            polytope.farthest(1)
            return polytope, state.voltage
        at, limit = polytope.least_broken()
        if (
            moved := PowerFlowEquations(problem.grid).solve(problem.injections(at.view(complex)), state.voltage)
        ) is None:
            break
        state = moved
    raise EmptyRegion(limit)


def _corrected(polytope: Polytope, flows: Flows, xs: Floats, directions: Complexes) -> Floats:
    """Repeat each vertex's LP with what the linear model missed there, until the two agree on the limits nearby."""
    model, limits = polytope.model, flows.problem.grid.limits
    xs, offsets, unsettled = xs.copy(), np.zeros((len(xs), len(limits)), dtype=complex), np.arange(len(xs))
    for _ in range(MAX_CORRECTIONS):
        voltages, _, excess = flows.solve(xs[unsettled])
        true = (limits.matrix @ voltages.T).T
        true = np.where(limits.is_voltage, np.abs(true) * model.heading, true)
        believed = model.limited + model.move(xs[unsettled]) + offsets[unsettled]
        believed_size = np.where(limits.is_voltage, (believed * model.heading.conj()).real, np.abs(believed))
        binding = limits.sign * (believed_size - limits.bound) > -0.01 * np.where(limits.is_voltage, 1, limits.bound)
        wrong = (excess > SAFE) | (binding & (np.abs(np.abs(true) - believed_size) > 2 * TOLERANCE))
        offsets[unsettled] += true - believed
        if not len(unsettled := unsettled[wrong.any(axis=1)]):
            break
        for k in unsettled:
            with suppress(EmptyRegion):  # the spoke test pulls such a vertex in
                xs[k] = polytope.farthest(directions[k], offsets[k])
    return xs


def _by_sector(flows: Flows, settings: Settings, xs: Floats, directions: Complexes) -> Iterator[Floats]:
    """Vertices found again with the grid linearised in their own part of the rim, where losses pull differently."""
    problem, equations = flows.problem, PowerFlowEquations(flows.problem.grid)
    sector = np.round(np.angle(directions) * SECTORS / (2 * np.pi)) % SECTORS
    for members in (np.flatnonzero(sector == number) for number in np.unique(sector)):
        at = xs[members].mean(axis=0)
        if state := equations.solve(problem.injections(at.view(complex))):
            polytope = polytope_of(problem, jacobian_model(problem, state, at), settings)
            with suppress(EmptyRegion):
                found = np.array([polytope.farthest(direction) for direction in directions[members]])
                yield _corrected(polytope, flows, found, directions[members])


def _centre(flows: Flows, xs: Floats) -> Floats:
    """The vertices' mean; or if that is insecure, the most secure point between it and a vertex."""
    mean = xs.mean(axis=0)
    if flows.check(mean[None])[0][0]:
        return mean
    candidates = np.vstack([(xs + mean) / 2, xs])
    excess = np.nan_to_num(flows.solve(candidates)[2], nan=np.inf)
    best = int(excess.max(axis=1).argmin())
    if excess[best].max() > SAFE:
        raise EmptyRegion(str(flows.problem.grid.limits.names[int(excess[best].argmax())]))
    return candidates[best]


class _Fan:
    def __init__(self, flows: Flows, centre: Floats) -> None:
        self._flows, self._centre = flows, centre

    def _at(self, xs: Floats, reach: Floats) -> Floats:
        return self._centre + reach[..., None] * (xs - self._centre)

    def spokes(self, xs: Floats) -> tuple[Floats, Complexes]:
        """Each dispatch, pulled towards the centre until its whole spoke is secure; and its import."""
        samples = self._at(xs[:, None], SPOKE_SAMPLES).reshape(-1, xs.shape[1])
        secure, imports = (found.reshape(len(xs), -1) for found in self._flows.check(samples))
        xs, imports, failed = xs.copy(), imports[:, -1], np.flatnonzero(~secure.all(axis=1))
        if len(failed):
            first = secure[failed].argmin(axis=1)
            good, bad = np.append(0.0, SPOKE_SAMPLES)[first], SPOKE_SAMPLES[first]
            for _ in range(BISECTIONS):
                holds = self._flows.check(self._at(xs[failed], middle := (good + bad) / 2))[0]
                good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
            xs[failed] = self._at(xs[failed], good)
            imports[failed] = self._flows.check(xs[failed])[1]
        return xs, imports

    def refine(self, xs: Floats, points: Complexes, tolerance: float) -> tuple[Floats, Complexes]:
        """Add the rim's farthest sample to each edge that strays from it, until none does."""
        size, untested = extent(points) + FLAT_MVA * (1 + 1j), np.ones(len(xs), dtype=bool)
        scale = np.array([1 / size.real, 1 / max(size.imag, size.real / 100)])

        def scaled(exchange: Complexes) -> Complexes:
            return exchange.real * scale[0] + 1j * exchange.imag * scale[1]

        for _ in range(MAX_REFINEMENTS):
            edges = np.flatnonzero(untested)
            ends = (edges + 1) % len(xs)
            between = xs[edges, None] + EDGE_SAMPLES[:, None] * (xs[ends] - xs[edges])[:, None]
            rim, imports = self.spokes(between.reshape(-1, xs.shape[1]))
            rim, imports = rim.reshape(between.shape), imports.reshape(between.shape[:2])
            heading = np.exp(-1j * np.angle(scaled(points[ends] - points[edges])))
            inward = (scaled(imports - points[edges, None]) * heading[:, None]).imag
            stray = np.maximum(inward / OVERHANG, -inward / max(tolerance, OVERHANG))
            split, worst = np.flatnonzero(stray.max(axis=1) > 1), stray.argmax(axis=1)
            if not len(split):
                return xs, points
            places = edges[split] + 1
            xs = np.insert(xs, places, rim[split, worst[split]], axis=0)
            points = np.insert(points, places, imports[split, worst[split]])
            untested = np.insert(np.isin(np.arange(len(untested)), edges[split]), places, True)
        raise SolverError("the outline did not settle")
