"""The thin, bent band that is a region when the units move only P, or only Q.

Its width is then the grid's losses. Along its *floor* they are least, and along its *ceiling* greatest. The plane is
turned so that the band runs along the real axis, with the floor below.
"""

from contextlib import suppress

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.regions.fan import OVERHANG, Fan, Flows
from network.regions.linear import Polytopes
from network.regions.problem import FLAT_MVA, EmptyRegion, RegionProblem
from network.regions.shapes import extent
from network.solvers.direct import SolverError

HALVINGS = 3  # of the band's length, for the places where its floor is sought
MAX_DESCENTS = 6
STEP_LENGTHS = np.append(0.0, 0.7 ** np.arange(12))
MAX_UNTANGLINGS = 4
LEAST_WIDTH_MVA = 1e-7  # below a power flow's rounding


def is_band(problem: RegionProblem, points: Complexes) -> bool:
    """Whether the units' own range makes less than half of the region's shorter extent."""
    turn = _turn(points)
    return abs((turn * (problem.high - problem.low).sum()).imag) < extent(turn * points).imag / 2


def floor_dispatches(flows: Flows, polytopes: Polytopes, xs: Floats, points: Complexes, tolerance: float) -> Floats:
    """Dispatches of least losses along the band. They share the power among the units, so no LP has them as a vertex."""
    turn = _turn(points)
    least_gain = max(tolerance, OVERHANG) * extent(turn * points).imag + FLAT_MVA
    along = (turn * points).real
    floor = [_descended(flows, polytopes, xs[tip], -1j / turn, least_gain) for tip in (along.argmin(), along.argmax())]
    for _ in range(HALVINGS):
        for k in range(len(floor) - 1, 0, -1):
            floor.insert(k, _descended(flows, polytopes, (floor[k - 1] + floor[k]) / 2, -1j / turn, least_gain))
    return np.array(floor)


def _descended(flows: Flows, polytopes: Polytopes, x: Floats, down: complex, least_gain: float) -> Floats:
    """Frank-Wolfe steps across the band: towards the LP's vertex, as far as the AC power flow gains by it."""
    point = flows.check(x[None])[1][0]
    with suppress(EmptyRegion, SolverError):
        for _ in range(MAX_DESCENTS):
            if not (polytope := polytopes.near(x, (point, down))):
                break
            steps = x + STEP_LENGTHS[:, None] * (polytope.farthest(down) - x)
            secure, imports = flows.check(steps)
            gains = np.where(secure, ((imports - point) / down).real, -np.inf)
            x = steps[best := gains.argmax()]
            point = imports[best]
            if gains[best] < least_gain:
                break
    return x


def untangled(fan: Fan, xs: Floats, points: Complexes, tolerance: float) -> tuple[Floats, Complexes]:
    """An outline that crosses itself, as a floor and a ceiling that meet only at the tips.

    Where the ceiling dips below the floor, the floor follows it, and the new edges are tested like any other.
    """
    turn = _turn(points)
    allowed = max(tolerance, OVERHANG) * extent(turn * points).imag
    for _ in range(MAX_UNTANGLINGS):
        turned = turn * points
        floor, ceiling = _sides(turned)
        above = _height(turned[floor], turned[ceiling]) > allowed
        below = _height(turned[ceiling], turned[floor]) < -allowed
        floor = _in_order(turned, np.append(floor[~above], ceiling[below]))
        ring = np.append(floor, ceiling[-2:0:-1])
        xs, points = fan.refine(xs[ring], points[ring], tolerance)
        if not (above.any() or below.any()):
            break
    ring, apart = _held_apart(turn * points)
    return xs[ring], apart / turn


def _held_apart(points: Complexes) -> tuple[Ints, Complexes]:
    """Where the band is thinner than its chords stray, each side takes in the other's vertices, by the least width.

    A single unit's band is a curve, which no simple polygon could follow otherwise. Gives each vertex's origin too.
    """
    floor, ceiling = _sides(points)
    lowered = ceiling[1:-1][_height(points[ceiling[1:-1]], points[floor]) < LEAST_WIDTH_MVA / 2]
    raised = floor[1:-1][_height(points[floor[1:-1]], points[ceiling]) > -LEAST_WIDTH_MVA / 2]
    origins = np.concatenate([np.arange(len(points)), lowered, raised])
    shifts = np.repeat([0, -1j, 1j], [len(points), len(lowered), len(raised)])
    apart = points[origins] + LEAST_WIDTH_MVA * shifts
    floor = _in_order(apart, np.append(floor, np.flatnonzero(shifts.imag < 0)))
    ceiling = _in_order(apart.conj(), np.append(ceiling, np.flatnonzero(shifts.imag > 0)))
    ring = np.append(floor, ceiling[-2:0:-1])
    return origins[ring], apart[ring]


def _turn(points: Complexes) -> complex:
    size = extent(points)
    return 1 if size.real >= size.imag else 1j


def _sides(points: Complexes) -> tuple[Ints, Ints]:
    """The positions of the floor and of the ceiling, each from tip to tip, less those that step back."""
    ring = np.roll(np.arange(len(points)), -points.real.argmin())
    tip = points.real[ring].argmax()

    def advancing(side: Ints) -> Ints:
        return side[np.diff(np.maximum.accumulate(points.real[side]), prepend=-np.inf) > 0]

    return advancing(ring[: tip + 1]), advancing(np.append(ring[0], ring[tip:][::-1]))


def _in_order(points: Complexes, chosen: Ints) -> Ints:
    """Along the band; and of those at one place, the lowest."""
    chosen = chosen[np.argsort(points[chosen])]
    return chosen[np.unique(points.real[chosen], return_index=True)[1]]


def _height(points: Complexes, side: Complexes) -> Floats:
    return points.imag - np.interp(points.real, side.real, side.imag)
