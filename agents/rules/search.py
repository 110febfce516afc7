"""Searching the AC power flow for the point at which a limit is just kept."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from agents.market.public_auction import PowerFlowResult
from network.arrays import Floats
from network.limits import LOADING_TOLERANCE_PERCENT, TOLERANCE, UNBALANCE, VOLTAGE_TOLERANCE_PU

MOST_TRIALS = 40
CLOSE_ENOUGH = 0.02  # of the verdict's tolerance


def tolerances(limits: pd.MultiIndex) -> Floats:
    is_voltage = limits.get_level_values("element") == "bus"
    is_unbalance = limits.get_level_values("limit") == UNBALANCE
    return np.select([is_unbalance, is_voltage], [TOLERANCE, VOLTAGE_TOLERANCE_PU], LOADING_TOLERANCE_PERCENT)


def strain(flow: PowerFlowResult) -> Floats:
    """Each limit's excess, as a multiple of the verdict's tolerance. It is infinite after a divergence."""
    return np.nan_to_num(flow.excess.to_numpy() / tolerances(flow.excess.index), nan=np.inf)


def last_kept(strain_at: Callable[[float], float], kept: float, broken: float) -> float:
    """Between these two, the point nearest to `broken` at which the strain is not above 0; or `kept`, if there is none.

    It is regula falsi with the Illinois rule. Unlike a library's root finder, it ends on the safe side of the root, and
    takes infinite values.
    """
    at_kept = strain_at(kept)
    at_broken = strain_at(broken)
    if at_broken <= 0:
        return broken
    if at_kept > 0:
        return kept
    last_was_kept = None
    for _ in range(MOST_TRIALS):
        share = at_kept / (at_kept - at_broken)
        point = kept + (broken - kept) * (share if 1e-6 < share < 1 else 0.5)
        found = strain_at(point)
        if -CLOSE_ENOUGH < found < 0:
            return point
        if found <= 0:
            at_broken /= 2 if last_was_kept else 1
            kept = point
            at_kept = found
        else:
            at_kept /= 2 if last_was_kept is False else 1
            broken = point
            at_broken = found
        last_was_kept = found <= 0
        if abs(broken - kept) < 1e-7:
            break
    return kept
