"""How much to keep free inside each limit, so that it holds with probability 1 - epsilon."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import ndtri

from network.arrays import Floats
from network.formulations.linear_ac import LinearAC
from network.powerflow.batch import BatchPowerFlow
from network.uncertainty.dispatch import UncertainDispatch

MarginKind = Literal["gaussian", "empirical", "distribution-free"]
Margins = Callable[[float], Floats]  # from epsilon to the scaled violation for each limit
FACTORS_AT_ONCE = 200
NO_SOLUTION = 1e3  # the scaled violation of a draw without a power flow


def safety_factor(kind: MarginKind, epsilon: float) -> float:
    """In standard deviations: the normal quantile, or Cantelli's bound, which holds for every law."""
    return float(np.sqrt((1 - epsilon) / epsilon) if kind == "distribution-free" else -ndtri(epsilon))


def moment_margins(kind: MarginKind, uncertain: UncertainDispatch, state: LinearAC) -> Margins:
    """From each limit's mean and standard deviation in the linearised grid. They ignore that devices clip errors."""
    mean, variance = np.zeros((2, len(state.excess)))
    for shift, factors in uncertain.moments():
        mean += state.predicted_excess(shift) - state.excess
        for first in range(0, len(factors), FACTORS_AT_ONCE):
            variance += ((state.predicted_excess(factors[first : first + FACTORS_AT_ONCE]) - state.excess) ** 2).sum(
                axis=0
            )
    return lambda epsilon: mean + safety_factor(kind, epsilon) * np.sqrt(variance)


def empirical_margins(
    uncertain: UncertainDispatch, state: LinearAC, samples: int, rng: np.random.Generator, batch: BatchPowerFlow
) -> Margins:
    """From each limit's quantile over AC power flows of drawn errors."""
    parts = [
        uncertain.grid.limits.excess(voltages) - state.excess for _, voltages in uncertain.flows(samples, rng, batch)
    ]
    rises = np.sort(np.nan_to_num(np.vstack(parts).astype(np.float32), nan=NO_SOLUTION), axis=0)
    return lambda epsilon: rises[min(int(np.ceil((1 - epsilon) * (samples + 1))), samples) - 1].astype(float)
