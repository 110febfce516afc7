"""The fan of dispatches between a secure centre and an outline, tested by AC power flow."""

import numpy as np

from network.arrays import Bools, Complexes, Floats
from network.limits import TOLERANCE
from network.powerflow.batch import BatchPowerFlow
from network.regions.problem import FLAT_MVA, EmptyRegion, Outline, RegionProblem
from network.regions.shapes import extent
from network.solvers.direct import SolverError

SAFE = TOLERANCE / 4  # scaled violation; leaves the rest of the verdict's tolerance to the points between samples
EDGE_SAMPLES = np.array([0.25, 0.5, 0.75])
SPOKE_SAMPLES = np.array([0.35, 0.65, 0.85, 1.0])
OVERHANG = 2e-4  # of the region's extent: how far an edge may pass outside the rim
MAX_REFINEMENTS = 30
BISECTIONS = 12


class Flows:
    """AC power flows of dispatches, given as rows of reals."""

    def __init__(self, problem: RegionProblem, start: Complexes | None = None) -> None:
        self.problem = problem
        self._batch = problem.grid.derived(BatchPowerFlow)
        self._start = start

    def solve(self, xs: Floats) -> tuple[Complexes, Complexes, Floats]:
        """Voltages, imports and the excess over each limit; NaN without a solution."""
        injections = self.problem.injections(np.ascontiguousarray(xs).view(complex))
        voltages = self._batch.solve(injections, self._start, self.problem.generators.unit_power(xs))
        return voltages, self.problem.imports(voltages, injections), self.problem.grid.limits.excess(voltages)

    def check(self, xs: Floats) -> tuple[Bools, Complexes]:
        _, imports, excess = self.solve(xs)
        return excess.max(axis=1) <= SAFE, imports

    def outline(self, xs: Floats) -> Outline:
        _, imports, excess = self.solve(xs)
        return Outline(imports, np.ascontiguousarray(xs).view(complex), excess)


def secure_centre(flows: Flows, xs: Floats) -> Floats:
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


class Fan:
    def __init__(self, flows: Flows, centre: Floats) -> None:
        self._flows = flows
        self._centre = centre

    def _at(self, xs: Floats, reach: Floats) -> Floats:
        return self._centre + reach[..., None] * (xs - self._centre)

    def spokes(self, xs: Floats) -> tuple[Floats, Complexes]:
        """Each dispatch, pulled towards the centre until its whole spoke is secure; and its import."""
        samples = self._at(xs[:, None], SPOKE_SAMPLES).reshape(-1, xs.shape[1])
        secure, imports = (found.reshape(len(xs), -1) for found in self._flows.check(samples))
        xs = xs.copy()
        imports = imports[:, -1]
        failed = np.flatnonzero(~secure.all(axis=1))
        if len(failed):
            first = secure[failed].argmin(axis=1)
            good = np.append(0.0, SPOKE_SAMPLES)[first]
            bad = SPOKE_SAMPLES[first]
            for _ in range(BISECTIONS):
                holds = self._flows.check(self._at(xs[failed], middle := (good + bad) / 2))[0]
                good = np.where(holds, middle, good)
                bad = np.where(holds, bad, middle)
            xs[failed] = self._at(xs[failed], good)
            imports[failed] = self._flows.check(xs[failed])[1]
        return xs, imports

    def refine(self, xs: Floats, points: Complexes, tolerance: float) -> tuple[Floats, Complexes]:
        """Add the rim's farthest sample to each edge that strays from it, until none does."""
        size = extent(points) + FLAT_MVA * (1 + 1j)
        untested = np.ones(len(xs), dtype=bool)
        scale = np.array([1 / size.real, 1 / max(size.imag, size.real / 100)])

        def scaled(exchange: Complexes) -> Complexes:
            return exchange.real * scale[0] + 1j * exchange.imag * scale[1]

        for _ in range(MAX_REFINEMENTS):
            edges = np.flatnonzero(untested)
            ends = (edges + 1) % len(xs)
            between = xs[edges, None] + EDGE_SAMPLES[:, None] * (xs[ends] - xs[edges])[:, None]
            rim, imports = self.spokes(between.reshape(-1, xs.shape[1]))
            rim = rim.reshape(between.shape)
            imports = imports.reshape(between.shape[:2])
            heading = np.exp(-1j * np.angle(scaled(points[ends] - points[edges])))
            inward = (scaled(imports - points[edges, None]) * heading[:, None]).imag
            stray = np.maximum(inward / OVERHANG, -inward / max(tolerance, OVERHANG))
            split = np.flatnonzero(stray.max(axis=1) > 1)
            worst = stray.argmax(axis=1)
            if not len(split):
                return xs, points
            places = edges[split] + 1
            xs = np.insert(xs, places, rim[split, worst[split]], axis=0)
            points = np.insert(points, places, imports[split, worst[split]])
            untested = np.insert(np.isin(np.arange(len(untested)), edges[split]), places, True)
        raise SolverError("the outline did not settle")
