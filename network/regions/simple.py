"""The baselines that Patig et al. compare with: shift keys, the Minkowski sum and Monte Carlo sampling."""

import numpy as np
import scipy.sparse as sp

from network.capability import Flexibility
from network.limits import TOLERANCE
from network.regions.fan import Flows
from network.regions.fme import sweep_of
from network.regions.linear import Settings
from network.regions.models import DenseModel, operating_point
from network.regions.polytope import Polytope, Space, unit_space
from network.regions.problem import CAPABILITY, FLAT_MVA, EmptyRegion, Outline, RegionProblem
from network.regions.shapes import hull_order
from network.solvers.direct import Programme

SAMPLES_AT_ONCE = 1000
MAX_REDRAWS = 100


def gsk(problem: RegionProblem, settings: Settings) -> Outline:
    """The one-sweep model with all units moving in proportion to their ranges, in P and in Q."""
    bounds = problem.flexibility
    units = unit_space(problem.flexibility, settings.sides).programme
    keys = (bounds.upper - bounds.lower)[:, None] * np.tile(np.eye(2), (len(problem.units), 1))
    keys = np.column_stack([keys, np.clip(0.0, bounds.lower, bounds.upper)])  # from the nearest point in range
    matrix = sp.csr_array(np.vstack([units.matrix @ keys, keys, -keys]))
    bound = np.concatenate([units.bound, bounds.upper, -bounds.lower])
    space = Space(
        Programme(np.zeros(3), np.array([-1e3, -1e3, 1]), np.array([1e3, 1e3, 1]), matrix, bound), sp.csr_array(keys)
    )
    return Polytope(sweep_of(problem, "gsk").model(), space, problem.grid.limits, settings.sides).trace(0.0)[0]


def minkowski(problem: RegionProblem, settings: Settings) -> Outline:
    """The sum of the units' capabilities, as if there were no grid."""
    state, at = operating_point(problem)
    exchange = -problem.flexibility.direction
    nothing = np.zeros(0)
    interface = complex(problem.imports(state.voltage, state.injection) - exchange @ at)
    model = DenseModel(interface, exchange, nothing.astype(int), nothing, nothing, np.zeros((0, len(at))))
    space = unit_space(problem.flexibility, settings.sides)
    return Polytope(model, space, problem.grid.limits, settings.sides).trace(settings.tolerance)[0]


def montecarlo(problem: RegionProblem, settings: Settings) -> Outline:
    """The convex hull of the secure ones among dispatches drawn uniformly from each unit's capability."""
    rng = np.random.default_rng(settings.seed)
    flows = Flows(problem)
    kept = np.zeros((0, len(problem.flexibility)))
    nearest = np.full(len(problem.grid.limits), np.inf)
    for first in range(0, settings.samples, SAMPLES_AT_ONCE):
        xs = np.vstack([kept, _draw(problem, min(SAMPLES_AT_ONCE, settings.samples - first), rng)])
        if not len(xs):
            raise EmptyRegion(CAPABILITY)
        _, imports, excess = flows.solve(xs)
        worst = np.nan_to_num(excess.max(axis=1), nan=np.inf)
        nearest = min(nearest, np.nan_to_num(excess[worst.argmin()], nan=np.inf), key=np.max)
        if (secure := worst <= TOLERANCE).any():
            kept = xs[secure][hull_order(imports[secure])]
    if not len(kept):
        raise EmptyRegion(str(problem.grid.limits.names[int(nearest.argmax())]))
    return flows.outline(kept)


def _draw(problem: RegionProblem, count: int, rng: np.random.Generator) -> np.ndarray:
    bounds = problem.flexibility
    resting = np.clip(0.0, bounds.lower, bounds.upper).view(complex)
    dispatch = np.tile(resting, (count, 1))
    missing = np.ones((count, len(resting)), dtype=bool)
    for _ in range(MAX_REDRAWS):
        drawn = rng.uniform(bounds.lower, bounds.upper, (count, len(bounds))).view(complex)
        inside = _inside(bounds.baselines + drawn, bounds)
        dispatch[missing & inside] = drawn[missing & inside]
        if not (missing := missing & ~inside).any():
            break
    output = bounds.baselines + dispatch  # a unit whose capability has no area keeps its rest, if that is allowed
    return dispatch[_inside(output, bounds).all(axis=1)].view(float)


def _inside(output: np.ndarray, bounds: Flexibility) -> np.ndarray:
    inside = np.abs(output) <= bounds.radii + FLAT_MVA
    inside &= ~(np.abs(output.imag) > bounds.q_per_p * output.real + FLAT_MVA)
    for k, unit in enumerate(bounds.capabilities):
        if unit.reactive_curve:
            least, most = unit.reactive_curve.at(output.real[..., k])
            inside[..., k] &= (output.imag[..., k] >= least - FLAT_MVA) & (output.imag[..., k] <= most + FLAT_MVA)
    return inside
