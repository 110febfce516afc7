"""The TSO of a day-ahead market: it clears the day once, then steers by the affine policy."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from agents.day_ahead.market import DayAheadMarket
from agents.market.auction import NodalAuction, uncertain_dispatch
from agents.market.horizon.couplings import coupling_rows
from agents.market.horizon.problem import HorizonModel, NodalHorizon, clear_horizon
from agents.market.recourse import Recourse
from agents.market.result import NodalClearing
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
from agents.plans import worst_shortfall
from network.arrays import Complexes, Floats
from network.errors import InputError
from network.schedule import GridSchedule, Settings
from network.uncertainty.dispatch import AffinePolicy
from network.uncertainty.errors import Uncertainty

LIMIT_COLUMNS = ("charge_mw", "discharge_mw", "store_mwh", "release_mwh")
NO_AGENT = ""  # the name of whoever holds the plants, and the devices that are in no bid
_STATE = TypeAdapter(tuple[Powers, list[VirtualBattery]])


class DayAheadOperator:
    """The `MarketOperator` whose horizon is the day. It remembers the forecasts and bids, and clears again to resume."""

    horizon: NodalHorizon
    periods: list[NodalClearing]

    def __init__(
        self,
        auction: DayAheadMarket,
        make_model: Callable[[DayAheadMarket], HorizonModel],
        rules: MarketRules,
        uncertainty: Uncertainty | None,
        schedule: GridSchedule,
    ) -> None:
        self._schedule = schedule
        self.auction = auction
        self.grid = auction.grid
        self.uncertainty = uncertainty
        self.rules = rules
        self.model = make_model(auction)
        self._payback_model = make_model(replace(auction, rules=replace(auction.rules, payback=True)))
        self._is_plant = self.grid.units.index.isin([plant.unit for plant in auction.plants])

    @property
    def bids(self) -> Sequence[VirtualBattery]:
        return self.horizon.batteries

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

    def _horizon(self, forecasts: Complexes, bids: Sequence[VirtualBattery]) -> NodalHorizon:
        """`forecasts` is steps by units. The schedule replaces those of the plants."""
        hours = self.rules.hours
        periods = []
        for step, forecast in enumerate(forecasts * ~self._is_plant):
            grid = self._schedule.grid_at(step)
            uncertain = uncertain_dispatch(grid, self.uncertainty, step, forecast, {}, {}) if self.uncertainty else None
            periods.append(NodalAuction(grid, forecast, [], uncertain=uncertain, step=step, hours=hours))
        rows = coupling_rows([auction.bids for auction in periods], [], hours)
        return NodalHorizon(periods, rows, batteries=sorted(bids, key=lambda bid: bid.bid))

    def _clear_day(self, forecasts: Complexes, bids: Sequence[VirtualBattery]) -> None:
        started = time.perf_counter()
        self._opened_with = _STATE.dump_python((Powers.of(forecasts), list(bids)))
        self.horizon = self._horizon(forecasts, bids)
        self.periods = clear_horizon(self.model, self.horizon)
        if self.periods[0].status == "failed":  # the plants have no other schedule to fall back on
            raise InputError(self.periods[0].detail)
        self._seconds = time.perf_counter() - started
        self._without = clear_horizon(self.model, replace(self.horizon, batteries=())) if bids else self.periods
        self._costs_eur = {"cost_without_bids_eur": self._comparable_eur(self._without)}
        may_keep_energy = bids and not self.auction.rules.payback
        if may_keep_energy and (costs_eur := self._comparable_eur(clear_horizon(self._payback_model, self.horizon))):
            self._costs_eur["cost_with_payback_eur"] = costs_eur

    def _comparable_eur(self, other: Sequence[NodalClearing]) -> list[float] | None:
        """Another clearing's cost by step. Between days that pass limits, a difference in cost is no saving."""
        if other is not self.periods and any(own.status != "optimal" for own in (*self.periods, *other)):
            return None
        return [recourse_of(own).cost_eur for own in other]

    def activate(self, measured: Complexes | None) -> dict[str, Award]:
        """(2) and (13): each plant and virtual battery makes up its share of the error that is measured."""
        assert measured is not None, "its rules have recourse"
        step = self._step
        recourse = recourse_of(self.periods[step])
        omega = self.grid.injection(measured * ~self._is_plant).real.sum() - recourse.expected_mw
        now, without = (
            own.power_mw - own.share * omega for own in (recourse, self._without[step].recourse or recourse)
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
        auction = self.horizon.periods[step]
        clearing = self.periods[step]
        recourse = recourse_of(clearing)
        award = self._by_unit(recourse.power_mw, self.bids)
        unbid = self._without[step].recourse
        without = self._by_unit(unbid.power_mw, []) if unbid else award
        unit_power = auction.unit_power + self.grid.unit_sign * award
        limit = None
        lack_mw = None
        if clearing.shortfall and recourse.margin is not None:
            limit, lack_mw = worst_shortfall(
                replace(auction, unit_power=unit_power), clearing.accepted, recourse.margin
            )
        plan = ClearedDispatch(
            clearing=replace(clearing, figures=self._figures(step)),
            unit_power=Powers.of(unit_power),
            seconds=self._seconds * (step == 0),
            shortfall_limit=limit,
            shortfall_mw=lack_mw,
            award=Powers.of(award),
            policy=AffinePolicy(
                share=self._by_unit(recourse.share, self.bids),
                mean_error_mw=recourse.expected_mw - float(auction.injection.real.sum()),
                plants={plant.unit: (plant.min_p_mw, plant.max_p_mw) for plant in self.auction.plants[1:]},
            ),
            margin=recourse.margin,
        )
        return MarketResult(
            bids=[],
            model=self.rules.model,
            plans={self.rules.model: plan},
            forecast=Powers.of(auction.unit_power + self.grid.unit_sign * without),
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

    def _figures(self, step: int) -> dict[str, float | None]:
        clearing = self.periods[step]
        recourse = recourse_of(clearing)
        discharge = recourse.power_mw[len(self.auction.plants) :]
        return {
            **dict.fromkeys(("cost_eur", "total_cost_eur"), recourse.cost_eur),
            "payments_eur": recourse.rewards_eur,
            "dso_cost_eur": None,
            "energy_price_eur_per_mwh": float(clearing.prices.active[0, 0]) if clearing.prices else None,
            "up_mwh": float(np.maximum(discharge, 0).sum() * self.rules.hours),
            "down_mwh": float(np.maximum(-discharge, 0).sum() * self.rules.hours),
            **{name: costs_eur[step] if costs_eur else None for name, costs_eur in self._costs_eur.items()},
        }

    def _schedule_rows(self) -> dict[str, list[Any]]:
        plants = self.auction.plants
        recourse = recourse_of(self.periods[self._step])
        return {
            "name": [*(plant.unit for plant in plants), *(bid.bid for bid in self.bids)],
            "kind": ["generator"] * len(plants) + ["virtual battery"] * len(self.bids),
            "scheduled_mw": recourse.power_mw.tolist(),
            "share": recourse.share.tolist(),
            "steered_mw": self._steered_mw.tolist(),
        }

    def _award_rows(self, step: int) -> dict[str, list[Any]]:
        awards = recourse_of(self.periods[step]).awards
        bids = [bid for bid in self.bids if bid.bid in awards]
        return {
            "bid": [bid.bid for bid in bids],
            "agent": [bid.agent for bid in bids],
            "bus": [self.grid.home_bus(bid.limits.bus) for bid in bids],
            "steps": [bid.terms.end_step - step for bid in bids],
            **{name: [asdict(awards[bid.bid].accepted)[name] for bid in bids] for name in LIMIT_COLUMNS},
            **{f"offered_{name}": [asdict(bid.limits)[name] for bid in bids] for name in LIMIT_COLUMNS},
            "reward_eur": [awards[bid.bid].reward_eur for bid in bids],
        }


def recourse_of(clearing: NodalClearing) -> Recourse:
    assert clearing.recourse, "a day-ahead model states it in every period, unless it fails"
    return clearing.recourse
