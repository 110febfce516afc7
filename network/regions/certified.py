"""The `certified` method: an outline whose vertices, edges and inside are tested by AC power flow.

1. Trace the linear region. Solve each vertex's LP again, with its limits corrected by that vertex's AC power flow,
   and once more linearised nearby. Push long edges out to the limit behind them.
2. Join a secure central dispatch to every vertex. That fan of dispatches is within the units' capability, which is
   convex. If it is secure, its exchanges cover all that its rim encloses, for the power flow is continuous.
3. Sample the fan. Pull each spoke in to before its first insecure sample, and add vertices until the outline follows
   the rim. Where that crosses itself, as a thin band's does, untangle it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from network.arrays import Complexes, Floats
from network.limits import TOLERANCE
from network.regions.band import floor_dispatches, is_band, untangled
from network.regions.fan import SAFE, Fan, Flows, secure_centre
from network.regions.linear import Polytopes, Settings
from network.regions.models import jacobian_model, operating_point
from network.regions.polytope import Polytope
from network.regions.problem import FLAT_MVA, EmptyRegion, Outline, RegionProblem
from network.regions.shapes import extent, hull_order, is_simple, small_loop
from network.solvers.direct import SolverError

SECTORS = 6
LONG_EDGE = 0.06  # of the extent
MAX_BULGES = 5  # rounds
SMALL_LOOP = 0.02  # of the extent. Larger loops are a thin band's own shape
MAX_ANCHORS = 6
MAX_CORRECTIONS = 8


def certified(problem: RegionProblem, settings: Settings) -> Outline:
    polytopes = Polytopes(problem, settings)
    polytope, start = anchored_polytope(problem, polytopes)
    flows = Flows(problem, start)
    rough, directions = polytope.trace(settings.tolerance)
    xs = _corrected(polytope, flows, rough.dispatch.view(float), directions)
    xs = np.vstack([xs, *_by_sector(flows, polytopes, xs, directions)])
    fan = Fan(flows, secure_centre(flows, xs))
    xs, points = fan.spokes(xs)
    if is_band(problem, points):
        floor_xs, floor_points = fan.spokes(floor_dispatches(flows, polytopes, xs, points, settings.tolerance))
        xs = np.vstack([xs, floor_xs])
        points = np.append(points, floor_points)
    order = hull_order(points, settings.tolerance / 4)
    xs = xs[order]
    points = points[order]
    xs, points = _bulged(fan, flows, polytopes, xs, points, settings.tolerance)
    xs, points = fan.refine(xs, points, settings.tolerance)
    for _ in range(3):
        if small_loop(points, SMALL_LOOP) is None:
            break
        while (loop := small_loop(points, SMALL_LOOP)) is not None:
            xs = np.delete(xs, loop, axis=0)
            points = np.delete(points, loop)
        xs, points = fan.refine(xs, points, settings.tolerance)
    if not is_simple(points):
        xs, points = untangled(fan, xs, points, settings.tolerance)
    return replace(flows.outline(xs), points=points)


def anchored_polytope(problem: RegionProblem, polytopes: Polytopes) -> tuple[Polytope, Complexes]:
    """A polytope that is not empty, and the voltages where it is linearised.

    Far outside the limits a linearisation can be empty although the region is not, so it moves towards them.
    """
    state, at = operating_point(problem)
    for _ in range(MAX_ANCHORS):
        polytope = polytopes.of(jacobian_model(problem, state, at))
        with suppress(EmptyRegion):
            polytope.farthest(1)
            return polytope, state.voltage
        at, limit = polytope.least_broken()
        if (moved := problem.state(at, state.voltage)) is None:
            break
        state = moved
    raise EmptyRegion(limit)


def _corrected(polytope: Polytope, flows: Flows, xs: Floats, directions: Complexes) -> Floats:
    """Repeat each vertex's LP with what the linear model missed there, until the two agree on the limits nearby."""
    model = polytope.model
    limits = flows.problem.grid.limits
    xs = xs.copy()
    offsets = np.zeros((len(xs), len(limits)), dtype=complex)
    unsettled = np.arange(len(xs))
    for _ in range(MAX_CORRECTIONS):
        voltages, _, excess = flows.solve(xs[unsettled])
        true = limits.quantities(voltages)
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


def _by_sector(flows: Flows, polytopes: Polytopes, xs: Floats, directions: Complexes) -> Iterator[Floats]:
    """Vertices found again with the grid linearised in their own part of the rim, where losses pull differently."""
    sector = np.round(np.angle(directions) * SECTORS / (2 * np.pi)) % SECTORS
    for members in (np.flatnonzero(sector == number) for number in np.unique(sector)):
        if polytope := polytopes.near(xs[members].mean(axis=0)):
            with suppress(EmptyRegion, SolverError):
                found = np.array([polytope.farthest(direction) for direction in directions[members]])
                yield _corrected(polytope, flows, found, directions[members])


def _bulged(
    fan: Fan, flows: Flows, polytopes: Polytopes, xs: Floats, points: Complexes, tolerance: float
) -> tuple[Floats, Complexes]:
    """Push the middle of long edges outwards. A linear model sees only the ends of a curved or hollow stretch."""
    tried = set[complex]()
    size = extent(points)
    least = max(tolerance, 1e-4) * min(size.real, size.imag) + FLAT_MVA
    for _ in range(MAX_BULGES):
        middles = (xs + np.roll(xs, -1, axis=0)) / 2
        edges = np.roll(points, -1) - points
        outward = -1j * np.exp(1j * np.angle(edges))
        reached = fan.spokes(middles)[1]
        sags = (outward.conj() * (points - reached)).real > least
        on_limit = flows.solve(xs)[2].max(axis=1) > -10 * TOLERANCE
        wanted = (np.abs(edges) > LONG_EDGE * abs(size)) & (sags | (on_limit & np.roll(on_limit, -1)))
        found = {}
        for k in (k for k in np.flatnonzero(wanted) if reached[k] not in tried):
            tried.add(reached[k])
            if polytope := polytopes.near(middles[k], (reached[k], outward[k])):
                with suppress(EmptyRegion, SolverError):
                    found[k] = _corrected(polytope, flows, polytope.farthest(outward[k])[None], outward[[k]])[0]
        if not found:
            break
        at = np.array(list(found))
        more_xs, more_points = fan.spokes(np.array(list(found.values())))
        along = ((more_points - points[at]) / edges[at]).real
        gains = ((outward[at].conj() * (more_points - reached[at])).real > least) & (along > 0.05) & (along < 0.95)
        xs = np.insert(xs, at[gains] + 1, more_xs[gains], axis=0)
        points = np.insert(points, at[gains] + 1, more_points[gains])
    return xs, points
