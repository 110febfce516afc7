"""The day-ahead market on the paper's network: lossless DC flows, and no voltages."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from agents.day_ahead.day import Day
from agents.day_ahead.market import DayAheadMarket, DaySchedule, Policy, nodal_prices
from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.result import NodalClearing
from agents.market.storage_bids import VirtualBattery
from network.formulations.dc import ShiftFactors


class DayAheadDC:
    def __init__(self, market: DayAheadMarket) -> None:
        self.market = market
        self.factors = market.grid.derived(ShiftFactors)

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        day = Day.of(horizon.periods)
        bids = horizon.batteries
        schedule = self.market.clear(day, bids, self.line_limits)
        periods = [self._clearing(day, bids, schedule, step) for step in range(len(horizon.periods))]
        return HorizonClearing(periods, np.zeros(0))

    def line_limits(self, day: Day, policy: Policy, z: float) -> list[cp.Constraint]:
        """(26) to (28), forward and then backward."""
        factors = self.factors
        parts = [day.split(step, errors @ factors.matrix.T) for step, errors in enumerate(day.errors_mw)]
        totals, along, rest = map(np.array, zip(*parts, strict=True))
        by_unit = factors.matrix[:, policy.nodes].T
        moved = along - cp.multiply(totals[:, None], policy.share @ by_unit)
        deviation = cp.norm(cp.vstack([cp.vec(moved, order="C"), np.ravel(rest)]), axis=0)
        margin = z * cp.reshape(deviation, moved.shape, order="C")
        flow = factors.flows_mw(day.injection_mw) + policy.power @ by_unit
        rating_mw = np.minimum(factors.rating_mw, 1e3 * np.abs(day.injection_mw).sum(axis=1).max())
        ratings_mw = np.tile(rating_mw, (len(totals), 1))
        return [flow + margin <= ratings_mw, -flow + margin <= ratings_mw]

    def _clearing(self, day: Day, bids: Sequence[VirtualBattery], schedule: DaySchedule, step: int) -> NodalClearing:
        grid = self.market.grid
        factors = self.factors
        forward, backward = schedule.multipliers
        line_price = (forward[step] - backward[step]) / self.market.rules.hours
        multipliers = np.zeros(len(grid.limits))
        multipliers[factors.rows] = np.abs(line_price) * factors.rating_mw / grid.limits.bound[factors.rows]
        injection = day.injection_mw[step] + np.bincount(self.market.nodes(bids), schedule.power_mw[step], grid.size)
        return NodalClearing(
            status="optimal",
            accepted=np.zeros(0),
            vm_pu=np.ones(grid.size),
            loading_percent=factors.loading_percent(injection),
            interface_p_mw=float(schedule.power_mw[step, 0]),
            prices=nodal_prices(schedule.energy_price[step], -line_price @ factors.matrix, 0.0, multipliers),
            recourse=schedule.recourse(day, bids, step),
        )
