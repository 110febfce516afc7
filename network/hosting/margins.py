"""Margins on the linear model's limits, from its errors against the AC power flow. All are scaled violations."""

from collections.abc import Sequence

import numpy as np

from network.arrays import Floats
from network.hosting.linear import LinearGrid
from network.hosting.problem import Problem
from network.hosting.replay import Replay

NEAR = 2.0  # a limit that is farther than this in the AC power flow is not about to bind
SAFETY = 0.01  # added in each round: the errors move a little with the plan
OVERSHOOT = 0.15  # of a limit's excess, for each round: what mends a limit mostly adds to the losses, and to its error
DIVERGENCE_MARGIN = 1.0  # on the lower voltage limits of a state that has no solution


def errors_of(replay: Replay, grids: Sequence[LinearGrid], settings: Sequence[Floats]) -> Floats:
    """By how much the linear model flatters each limit; NaN in a state without a solution."""
    return replay.excess - [linear.excess(own) for linear, own in zip(grids, settings, strict=True)]


def fresh_margins(error: Floats) -> Floats:
    """Each limit moves by its own error, outwards too. Losses lower all voltages together, and to raise only the lower
    limits for that would close the band."""
    return np.nan_to_num(error) + SAFETY


def raised_margins(known: Floats, error: Floats, excess: Floats, round_: int, problem: Problem) -> Floats:
    """For each limit that is near, and whose margin does not cover its error."""
    short = (excess > -NEAR) & (error > known)
    is_lower = np.append(problem.grid.limits.sign < 0, False)
    raised = error + round_ * (SAFETY + OVERSHOOT * np.clip(excess, 0.0, error - known))
    return np.where(short, raised, known + DIVERGENCE_MARGIN * is_lower * np.isnan(error))
