"""The TSO of a day-ahead market: it clears the day once, then steers by the affine policy."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from agents.day_ahead.bids import Setpoint, VirtualBattery
from agents.day_ahead.market import Day, DayAheadMarket, DaySchedule
from agents.dso import MarketRules
from agents.market.auction import uncertain_dispatch
from agents.market.result import NodalClearing, Prices
from agents.messages import ClearedDispatch, MarketResult, Powers
from network.arrays import Complexes, Floats
from network.limits import SCALED_PER_PERCENT
from network.uncertainty.errors import Uncertainty

LIMIT_COLUMNS = ("charge_mw", "discharge_mw", "store_mwh", "release_mwh")


class DayAheadOperator:
    """Call `clear_day` before the first `market`. It holds no other state, so clearing again restores it."""

    day: Day
    schedule: DaySchedule

    def __init__(self, auction: DayAheadMarket, uncertainty: Uncertainty | None) -> None:
        self.auction = auction
        self.grid = auction.grid
        self.uncertainty = uncertainty
        self.rules = MarketRules("day-ahead", pricing="pay-as-bid", hours=auction.rules.hours)
        self._is_plant = self.grid.units.index.isin([plant.unit for plant in auction.plants])

    def expect(self, forecasts: Complexes) -> Day:
        """`forecasts` is steps by units."""
        grid = self.grid
        forecasts = forecasts * ~self._is_plant
        injection = grid.injection(forecasts).real
        errors = []
        memory = [0.0]
        for step, forecast in enumerate(forecasts):
            parts = [np.zeros((1, grid.size))]
            memory = [0.0]
            if self.uncertainty:
                moments = uncertain_dispatch(grid, self.uncertainty, step, forecast, {}, {}).moments()
                for group, (shift, factors) in zip(self.uncertainty.groups.values(), moments, strict=True):
                    injection[step] += shift.real
                    parts.append(factors.real)
                    memory += [group.autocorrelation] * len(factors)
            errors.append(np.vstack(parts))
        return Day(injection, errors, np.array(memory))

    def clear_day(self, forecasts: Complexes, bids: Sequence[VirtualBattery]) -> None:
        started = time.perf_counter()
        self._forecasts = forecasts * ~self._is_plant
        self._plant_forecasts = forecasts * self._is_plant  # an award is a change, and the schedule replaces these
        self.bids = sorted(bids, key=lambda bid: bid.bid)
        self.day = self.expect(forecasts)
        self.schedule = self.auction.clear(self.day, self.bids)
        self._seconds = time.perf_counter() - started
        self._without = self.auction.try_clear(self.day, [], self.auction.rules) if bids else self.schedule

    def steer(self, step: int, measured: Complexes) -> tuple[dict[str, Setpoint], dict[str, dict[str, float]], Floats]:
        """(2) and (13) for the units' measured power: the plants' setpoints, the discharges by agent, and all of them."""
        omega = self.grid.injection(measured * ~self._is_plant).real.sum() - self.day.injection_mw[step].sum()
        now, without = (
            s.power_mw[step] - s.share[step] * omega for s in (self.schedule, self._without or self.schedule)
        )
        plants = self.auction.plants
        discharges = defaultdict[str, dict[str, float]](dict)
        for bid, power_mw in zip(self.bids, now[len(plants) :], strict=True):
            discharges[bid.agent][bid.bid] = (
                float(power_mw) if bid.terms.first_step <= step < bid.terms.end_step else 0.0
            )
        return (
            {plant.unit: Setpoint(float(now[k]), float(without[k])) for k, plant in enumerate(plants)},
            dict(discharges),
            now,
        )

    def market(self, step: int, steered_mw: Floats) -> MarketResult:
        """The step of the schedule, in the form that every market is recorded in."""
        grid = self.grid
        schedule = self.schedule
        award, balancing = (self._by_unit(values[step], self.bids) for values in (schedule.power_mw, schedule.share))
        planned = grid.injection(self._forecasts[step] + grid.unit_sign * award)
        without = self._by_unit(self._without.power_mw[step], []) if self._without else award
        plan = ClearedDispatch(
            self._clearing(step), Powers.of(planned), self._seconds * (step == 0), balancing=balancing
        )
        plan = replace(plan, award=Powers.of(award - self._plant_forecasts[step]))
        forecast = Powers.of(grid.injection(self._forecasts[step] + grid.unit_sign * without))
        return MarketResult([], self.rules.model, {self.rules.model: plan}, forecast, rows=self._rows(step, steered_mw))

    def _by_unit(self, values: Floats, bids: Sequence[VirtualBattery]) -> Floats:
        """The slack is no unit. A virtual battery is booked on a unit at its bus, which is all that the grid sees."""
        by_unit = np.zeros(len(self.grid.units))
        units = self.grid.units
        names = [
            *(plant.unit for plant in self.auction.plants),
            *(units.index[units.bus == b.limits.bus][0] for b in bids),
        ]
        for name, value in zip(names, values, strict=True):
            if name in self.grid.unit_position:
                by_unit[self.grid.unit_position[name]] += value
        return by_unit

    def _clearing(self, step: int) -> NodalClearing:
        grid = self.grid
        schedule = self.schedule
        factors = self.auction.factors
        injection = self.day.injection_mw[step] + np.bincount(
            self.auction.nodes(self.bids), schedule.power_mw[step], grid.size
        )
        components = np.zeros((4, grid.size), dtype=complex)
        multipliers = np.zeros(len(grid.limits))
        components[0] = schedule.energy_price[step]
        components[2] = -schedule.line_price[step] @ factors.matrix
        components.imag = np.nan  # the DC model has no reactive power
        multipliers[factors.rows] = (
            np.abs(schedule.line_price[step]) * factors.rating_mw / grid.limits.bound[factors.rows]
        )
        reward = float(
            sum(r for bid, r in zip(self.bids, schedule.reward_eur, strict=True) if bid.terms.first_step == step)
        )
        cost = float(schedule.generation_eur[step]) + reward
        discharge = schedule.power_mw[step, len(self.auction.plants) :]
        figures = {
            **dict.fromkeys(("cost_eur", "total_cost_eur"), cost),
            "payments_eur": reward,
            "dso_cost_eur": None,
            "up_mwh": float(np.maximum(discharge, 0).sum() * self.rules.hours),
            "down_mwh": float(np.maximum(-discharge, 0).sum() * self.rules.hours),
            "cost_without_bids_eur": float(self._without.generation_eur[step]) if self._without else None,
        }
        prices = Prices.of(components, multipliers * (multipliers * SCALED_PER_PERCENT > 1e-3))
        slack_mw = float(schedule.power_mw[step, 0])
        return NodalClearing(
            "optimal",
            np.zeros(0),
            np.ones(grid.size),
            factors.loading_percent(injection),
            slack_mw,
            prices,
            figures=figures,
        )

    def _rows(self, step: int, steered_mw: Floats) -> dict[str, dict[str, list[Any]]]:
        plants = self.auction.plants
        schedule = self.schedule
        starting = [k for k, bid in enumerate(self.bids) if bid.terms.first_step == step]
        bids = [self.bids[k] for k in starting]
        return {
            "schedule": {
                "name": [*(plant.unit for plant in plants), *(bid.bid for bid in self.bids)],
                "kind": ["generator"] * len(plants) + ["virtual battery"] * len(self.bids),
                "scheduled_mw": schedule.power_mw[step].tolist(),
                "share": schedule.share[step].tolist(),
                "steered_mw": steered_mw.tolist(),
            },
            "awards": {
                "bid": [bid.bid for bid in bids],
                "agent": [bid.agent for bid in bids],
                "bus": [self.grid.home_bus(bid.limits.bus) for bid in bids],
                "steps": [bid.terms.end_step - step for bid in bids],
                **{name: schedule.accepted[starting, k].tolist() for k, name in enumerate(LIMIT_COLUMNS)},
                **{f"offered_{name}": [asdict(bid.limits)[name] for bid in bids] for name in LIMIT_COLUMNS},
                "reward_eur": schedule.reward_eur[starting].tolist(),
            },
        }
