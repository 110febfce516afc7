"""The TSO of a day-ahead market: it clears the day once, then steers by the affine policy."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from agents.day_ahead.ac_correction import in_ac
from agents.day_ahead.market import Day, DayAheadMarket, DaySchedule
from agents.market.auction import uncertain_dispatch
from agents.market.result import NodalClearing, Prices
from agents.market.settlement import Settlement
from agents.market.storage_bids import VirtualBattery
from agents.messages import (
    ActivationRequest,
    Award,
    BidSubmission,
    ClearedDispatch,
    Delivery,
    MarketResult,
    Outcome,
    Powers,
    RegionRequest,
    Setpoint,
)
from agents.operator import MarketRules
from network.arrays import Complexes, Floats
from network.limits import SCALED_PER_PERCENT
from network.schedule import Settings
from network.uncertainty.dispatch import AffinePolicy
from network.uncertainty.errors import Uncertainty

LIMIT_COLUMNS = ("charge_mw", "discharge_mw", "store_mwh", "release_mwh")
NO_AGENT = ""  # the name of whoever holds the plants, and the devices that are in no bid
_STATE = TypeAdapter(tuple[Powers, list[VirtualBattery]])


class DayAheadOperator:
    """The `MarketOperator` whose horizon is the day. It remembers the forecasts and bids, and clears again to resume."""

    day: Day
    schedule: DaySchedule

    def __init__(self, auction: DayAheadMarket, rules: MarketRules, uncertainty: Uncertainty | None) -> None:
        self.auction = auction
        self.grid = auction.grid
        self.uncertainty = uncertainty
        self.rules = rules
        self._is_plant = self.grid.units.index.isin([plant.unit for plant in auction.plants])

    def open(self, step: int, forecasts: Complexes, submissions: Sequence[BidSubmission]) -> None:
        self._step = step
        if step == 0:
            self._clear_day(forecasts, [bid for submission in submissions for bid in submission.batteries])

    def region(self, request: RegionRequest) -> None:
        return None

    def clear(self, request: ActivationRequest | None) -> MarketResult:
        return self.market(self._step)

    def settle(self, deliveries: Sequence[Delivery], settings: Settings = ()) -> Settlement:
        """Rewards are for the day, and stand in the table of awards."""
        return Settlement.without_bids({"schedule": self._schedule_rows()})

    def outcomes(self, settlement: Settlement) -> dict[str, list[Outcome]]:
        return {}

    def export_state(self) -> dict[str, Any]:
        return {"day": self._opened_with}

    def restore_state(self, state: dict[str, Any]) -> None:
        forecasts, bids = _STATE.validate_python(state["day"])
        self._clear_day(forecasts.joined(), bids)

    def expect(self, forecasts: Complexes) -> Day:
        """`forecasts` is steps by units."""
        grid = self.grid
        forecasts = forecasts * ~self._is_plant
        injection = grid.injection(forecasts)
        errors = []
        memory = [0.0]
        for step, forecast in enumerate(forecasts):
            parts = [np.zeros((1, grid.size))]
            memory = [0.0]
            if self.uncertainty:
                moments = uncertain_dispatch(grid, self.uncertainty, step, forecast, {}, {}).moments()
                for group, (shift, factors) in zip(self.uncertainty.groups.values(), moments, strict=True):
                    injection[step] += shift
                    parts.append(factors)
                    memory += [group.autocorrelation] * len(factors)
            errors.append(np.vstack(parts))
        return Day(
            injection_mw=injection.real,
            errors_mw=[own.real for own in errors],
            memory=np.array(memory),
            injection_mvar=injection.imag,
            errors_mvar=[own.imag for own in errors],
        )

    def _clear_day(self, forecasts: Complexes, bids: Sequence[VirtualBattery]) -> None:
        started = time.perf_counter()
        self._opened_with = _STATE.dump_python((Powers.of(forecasts), list(bids)))
        self._forecasts = forecasts * ~self._is_plant
        self.bids = sorted(bids, key=lambda bid: bid.bid)
        self.day = self.expect(forecasts)
        auction = self.auction
        schedule = self._on_its_network(self.bids, lambda day: auction.clear(day, self.bids))
        assert schedule, "`clear` raises where there is none"
        self.schedule = schedule
        self._seconds = time.perf_counter() - started
        self._without = (
            self._on_its_network([], lambda day: auction.try_clear(day, [], auction.rules)) if bids else schedule
        )
        self._with_payback = None
        if bids and not auction.rules.payback:
            rules = replace(auction.rules, payback=True)
            self._with_payback = self._on_its_network(self.bids, lambda day: auction.try_clear(day, self.bids, rules))

    def _on_its_network(
        self, bids: Sequence[VirtualBattery], clear: Callable[[Day], DaySchedule | None]
    ) -> DaySchedule | None:
        return in_ac(self.auction, self.day, bids, clear) if self.auction.rules.holds_in_ac else clear(self.day)

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        """(2) and (13): each plant and virtual battery makes up its share of the error that is measured."""
        assert measured is not None, "its rules have recourse"
        step = self._step
        omega = self.grid.injection(measured * ~self._is_plant).real.sum() - self.day.injection_mw[step].sum()
        now, without = (
            s.power_mw[step] - s.share[step] * omega for s in (self.schedule, self._without or self.schedule)
        )
        self._steered_mw = now
        plants = self.auction.plants
        awards = defaultdict[str, Award](Award)
        for k, plant in enumerate(plants[1:], start=1):  # the power flow sets the slack
            awards[NO_AGENT].setpoints[plant.unit] = Setpoint(float(now[k]), float(without[k]))
        for bid, power_mw in zip(self.bids, now[len(plants) :], strict=True):
            if bid.terms.first_step <= step < bid.terms.end_step:
                awards[bid.agent].accepted[bid.bid] = float(power_mw)
        return dict(awards)

    def market(self, step: int) -> MarketResult:
        """The step of the schedule, in the form that every market is recorded in."""
        sign = self.grid.unit_sign
        schedule = self.schedule
        award, balancing = (self._by_unit(values[step], self.bids) for values in (schedule.power_mw, schedule.share))
        without = self._by_unit(self._without.power_mw[step], []) if self._without else award
        plan = ClearedDispatch(
            clearing=self._clearing(step),
            unit_power=Powers.of(self._forecasts[step] + sign * award),
            seconds=self._seconds * (step == 0),
            award=Powers.of(award),
            policy=AffinePolicy(
                share=balancing,
                mean_error_mw=float(
                    (self.day.injection_mw[step] - self.grid.injection(self._forecasts[step]).real).sum()
                ),
                plants={plant.unit: (plant.min_p_mw, plant.max_p_mw) for plant in self.auction.plants[1:]},
            ),
        )
        return MarketResult(
            bids=[],
            model=self.rules.model,
            plans={self.rules.model: plan},
            forecast=Powers.of(self._forecasts[step] + sign * without),
            rows={"awards": self._award_rows(step)},
        )

    def _by_unit(self, values: Floats, bids: Sequence[VirtualBattery]) -> Floats:
        """The slack is no unit. A virtual battery's value is shared among its devices."""
        units = self.grid.units
        parts = [{plant.unit: 1.0} for plant in self.auction.plants[1:]]
        # A checkpoint of an earlier release has no shares. A stated bid's storage was the last to be added to its bus.
        parts += [bid.shares or {units.index[units.bus == bid.limits.bus][-1]: 1.0} for bid in bids]
        by_unit = np.zeros(len(units))
        for shares, value in zip(parts, values[1:], strict=True):
            for unit, share in shares.items():
                by_unit[self.grid.unit_position[unit]] += share * value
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
        reward = self._rewards_eur(schedule, step)
        cost = float(schedule.generation_eur[step]) + reward
        discharge = schedule.power_mw[step, len(self.auction.plants) :]
        figures = {
            **dict.fromkeys(("cost_eur", "total_cost_eur"), cost),
            "payments_eur": reward,
            "dso_cost_eur": None,
            "energy_price_eur_per_mwh": float(schedule.energy_price[step]),
            "up_mwh": float(np.maximum(discharge, 0).sum() * self.rules.hours),
            "down_mwh": float(np.maximum(-discharge, 0).sum() * self.rules.hours),
            "cost_without_bids_eur": float(self._without.generation_eur[step]) if self._without else None,
        }
        if paid_back := self._with_payback:
            figures["cost_with_payback_eur"] = float(paid_back.generation_eur[step]) + self._rewards_eur(
                paid_back, step
            )
        prices = Prices.of(components, multipliers * (multipliers * SCALED_PER_PERCENT > 1e-3))
        slack_mw = float(schedule.power_mw[step, 0])
        return NodalClearing(
            status="optimal",
            accepted=np.zeros(0),
            vm_pu=np.ones(grid.size),
            loading_percent=factors.loading_percent(injection),
            interface_p_mw=slack_mw,
            prices=prices,
            figures=figures,
        )

    def _rewards_eur(self, schedule: DaySchedule, step: int) -> float:
        """Those of the bids whose windows start in this step."""
        return float(schedule.reward_eur @ [bid.terms.first_step == step for bid in self.bids])

    def _schedule_rows(self) -> dict[str, list[Any]]:
        plants = self.auction.plants
        return {
            "name": [*(plant.unit for plant in plants), *(bid.bid for bid in self.bids)],
            "kind": ["generator"] * len(plants) + ["virtual battery"] * len(self.bids),
            "scheduled_mw": self.schedule.power_mw[self._step].tolist(),
            "share": self.schedule.share[self._step].tolist(),
            "steered_mw": self._steered_mw.tolist(),
        }

    def _award_rows(self, step: int) -> dict[str, list[Any]]:
        starting = [k for k, bid in enumerate(self.bids) if bid.terms.first_step == step]
        bids = [self.bids[k] for k in starting]
        return {
            "bid": [bid.bid for bid in bids],
            "agent": [bid.agent for bid in bids],
            "bus": [self.grid.home_bus(bid.limits.bus) for bid in bids],
            "steps": [bid.terms.end_step - step for bid in bids],
            **{name: self.schedule.accepted[starting, k].tolist() for k, name in enumerate(LIMIT_COLUMNS)},
            **{f"offered_{name}": [asdict(bid.limits)[name] for bid in bids] for name in LIMIT_COLUMNS},
            "reward_eur": self.schedule.reward_eur[starting].tolist(),
        }
