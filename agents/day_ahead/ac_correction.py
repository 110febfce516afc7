"""Clearing the day again with what the DC model leaves out, until the AC power flow confirms it.

Each round puts the AC losses into the balance, and moves each line's DC rating by as much as its AC loading misses the
limit. Under errors that loading is taken at the line's *design point*: the likeliest errors that use up its margin.
This is the first-order reliability method, which is exact for Gaussian errors and a limit that is straight there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from agents.day_ahead.market import Day, DayAheadMarket, DaySchedule
from agents.market.storage_bids import VirtualBattery
from network.arrays import Floats
from network.formulations.linear_ac import PowerFlowEquations
from network.limits import LOADING_TOLERANCE_PERCENT
from network.uncertainty.margins import safety_factor

MOST_ROUNDS = 12
SETTLED_SHARE = LOADING_TOLERANCE_PERCENT / 100 / 5  # of a rating
NEAR_SHARE = 0.6  # of its rating, from which a line gets a power flow at its own design point


def in_ac(
    market: DayAheadMarket, day: Day, bids: Sequence[VirtualBattery], clear: Callable[[Day], DaySchedule | None]
) -> DaySchedule | None:
    """What `clear` gives for the corrected day."""
    for _ in range(MOST_ROUNDS):
        if (schedule := clear(day)) is None:
            return None
        found = [_corrections(market, day, bids, schedule, step) for step in range(len(day.injection_mw))]
        losses_mw = np.array([losses for losses, _, _ in found])
        is_same = np.abs(losses_mw - day.losses_mw).max() <= SETTLED_SHARE * np.abs(losses_mw).max()
        if is_same and all(has_settled for *_, has_settled in found):
            break
        day = replace(day, losses_mw=losses_mw, ratings_mw=np.stack([ratings for _, ratings, _ in found], axis=1))
    return schedule


def _corrections(
    market: DayAheadMarket, day: Day, bids: Sequence[VirtualBattery], schedule: DaySchedule, step: int
) -> tuple[float, Floats, bool]:
    """The step's losses, its ratings by direction, and whether the AC power flow confirms it as it is."""
    grid = market.grid
    factors = market.factors
    equations = grid.derived(PowerFlowEquations)
    nodes = market.nodes(bids)
    ratings_mw = market.ratings_mw(day)[:, step].copy()
    injection = (
        day.injection_mw[step] + 1j * day.injection_mvar[step] + np.bincount(nodes, schedule.power_mw[step], grid.size)
    )
    errors = day.errors_mw[step] + 1j * day.errors_mvar[step]
    errors -= np.outer(errors.real.sum(axis=1), np.bincount(nodes, schedule.share[step], grid.size))
    if (state := equations.solve(injection)) is None:
        return float(np.broadcast_to(day.losses_mw, len(day.injection_mw))[step]), ratings_mw, True

    flows_mw = factors.flows_mw(injection.real)
    by_draw = errors.real @ factors.matrix.T
    deviation_mw = np.linalg.norm(by_draw, axis=0)
    z = safety_factor(market.rules.margin, market.rules.risk["line"])
    used_mw = np.abs(flows_mw) + z * deviation_mw
    has_settled = True
    for k in np.flatnonzero(factors.loaded_share(state.limited) + z * deviation_mw / factors.rating_mw > NEAR_SHARE):
        sign = np.sign(flows_mw[k])
        moved = z * sign * by_draw[:, k] @ errors / deviation_mw[k] if deviation_mw[k] > 0 else 0.0
        if (at_design := equations.solve(injection + moved, state.voltage)) is None:
            continue
        share = factors.loaded_share(at_design.limited)[k]
        # A MW adds the less to the current, the more of that is reactive.
        per_mw = np.clip(used_mw[k] / (share * factors.rating_mw[k]), 0.3, 1.0)
        direction = int(sign < 0)
        binds = used_mw[k] > ratings_mw[direction, k] - SETTLED_SHARE * factors.rating_mw[k]
        has_settled &= share < 1 + SETTLED_SHARE and not (binds and share < 1 - SETTLED_SHARE)
        ratings_mw[direction, k] = used_mw[k] + (1 - share) * factors.rating_mw[k] / per_mw
    return float(state.interface.real + injection.real.sum()), ratings_mw, bool(has_settled)
