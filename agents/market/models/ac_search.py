"""The search of the `ac` model: programmes on AC sensitivities, re-linearised until the power flow confirms them.

Where the optimum is a vertex, as with most active bids, the LP steps are Newton steps and settle in about three rounds.
Where losses or circles put it between vertices, they would jump to and fro. So a step that fails to halve the last one
ends the LP phase: from then on each step knows the curvature of the variables that have moved, and a line search
makes a merit function fall. No step is ever bounded, so the duals are those of the grid's limits alone.
"""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from agents.market.models.ac_step import FEASIBILITY, Linearised, Step, Stepper
from network.arrays import Floats
from network.capability import Flexibility
from network.solvers.direct import WORKING_SET_FROM

MAX_ITERATIONS = 100
OPTIMALITY = 1e-10  # of the cost scale
MERIT_MEMORY = 3  # a step may rise above the last merit but not above all of these, which lets it follow a curved limit

Point = TypeVar("Point", bound=Linearised)
Move = Callable[[Point, Floats], Point | None]  # from a point to other variables, if they have a power flow


def search(
    point: Point, bounds: Flexibility, move: Move[Point], is_curved: bool = False
) -> tuple[Point, Step, bool, int]:
    """The last point and step, whether the search has settled, and its rounds. `is_curved` skips the LP phase."""
    stepper = Stepper(bounds)
    moved = np.full(len(point.x), is_curved)
    weights = np.zeros(len(point.residual))
    recent = deque([point], maxlen=MERIT_MEMORY)
    hessian: sp.csc_array | None = point.hessian(weights, np.flatnonzero(moved)) if is_curved else None
    last_length = np.inf
    curved = 0
    for iteration in range(1, MAX_ITERATIONS + 1):
        step = stepper.step(point, hessian)
        weights = np.maximum(weights, np.minimum(2 * step.multipliers, point.penalty))
        gain = _merit(point, weights) - point.cost - point.cost_slopes @ step.move
        gain -= weights @ np.maximum(step.residual, 0.0)
        if _is_settled(point, step, gain, weights):
            return _last_step(point, step, move), step, True, iteration
        length = float(np.abs(step.move).max())
        moved |= (np.abs(step.move) > 1e-6 * length) & (iteration > 1)
        if hessian is None and length <= last_length / 2 and (trial := move(point, point.x + step.move)):
            point = trial
            last_length = length
            recent = deque([point], maxlen=MERIT_MEMORY)
            continue
        moved |= np.abs(step.move) > 1e-6 * length
        if trial := _line_search(point, step, move, gain, weights, max(_merit(past, weights) for past in recent)):
            point = trial
            recent.append(point)
        moved |= (point.x > bounds.lower + 1e-9) & (point.x < bounds.upper - 1e-9)
        # On a large grid the curvature costs more than a step, and short steps hardly change it.
        if hessian is None or moved.sum() > curved or len(point.x) < WORKING_SET_FROM or length > last_length / 5:
            hessian = point.hessian(step.multipliers, np.flatnonzero(moved))
            curved = moved.sum()
    return point, step, False, MAX_ITERATIONS


def _last_step(point: Point, step: Step, move: Move[Point]) -> Point:
    """Take it, for the multipliers belong to its end; unless it is a long slide along a tie that breaks a limit."""
    trial = move(point, point.x + step.move) if step.move.any() else None
    return trial if trial and (trial.residual <= np.maximum(point.residual, 0.0) + FEASIBILITY).all() else point


def _line_search(
    point: Point, step: Step, move: Move[Point], gain: float, weights: Floats, ceiling: float
) -> Point | None:
    for fraction in 0.5 ** np.arange(20):
        trial = move(point, point.x + fraction * step.move)
        if trial and _merit(trial, weights) <= ceiling - 0.1 * fraction * gain:
            return trial
    return None


def _merit(point: Linearised, weights: Floats) -> float:
    return point.cost + float(weights @ np.maximum(point.residual, 0.0))


def _is_settled(point: Linearised, step: Step, gain: float, weights: Floats) -> bool:
    """The step promises nothing, and mends no constraint that the point breaks."""
    noise = OPTIMALITY * point.cost_scale + 1e-9 * weights @ (1 + np.maximum(point.residual, 0.0))
    unmended = (point.residual <= FEASIBILITY) | (step.residual > FEASIBILITY)
    return bool(gain <= noise and unmended.all())
