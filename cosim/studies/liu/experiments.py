"""The paper's clearings, on the built-in scenarios' own agents."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from agents.assessment import Assessor
from agents.day_ahead.day import Day
from agents.day_ahead.operator import LIMIT_COLUMNS, DayAheadOperator, recourse_of
from agents.market.horizon.problem import clear_horizon
from agents.market.result import NodalClearing
from agents.market.storage_bids import VirtualBattery
from network.formulations.dc import ShiftFactors
from network.uncertainty.distributions import DISTRIBUTIONS, Parametric
from network.uncertainty.streams import stream
from scenarios.build.case import build_case
from scenarios.case import Area
from scenarios.loading import load_scenario

BASE_MVA = 100.0  # the paper's rewards and awards are per unit on this


def cleared(scenario: str, **overrides: Any) -> tuple[Area, DayAheadOperator]:
    area = build_case(load_scenario(scenario, overrides)).area
    submissions = [bidder.bid(0, fleet.forecast(0)) for bidder, fleet in area.aggregators]
    area.operator.open(0, area.baselines.forecasts(), list(filter(None, submissions)))
    return area, cast(DayAheadOperator, area.operator)


def clear_with(operator: DayAheadOperator, bids: Sequence[VirtualBattery]) -> list[NodalClearing]:
    return clear_horizon(operator.model, replace(operator.horizon, batteries=bids))


def at_reward(operator: DayAheadOperator, power: float, energy: float) -> list[NodalClearing]:
    rewards: dict[str, Any] = {
        "power_reward_eur_per_mw": power / BASE_MVA,
        "energy_reward_eur_per_mwh": energy / BASE_MVA,
    }
    return clear_with(operator, [replace(bid, terms=replace(bid.terms, **rewards)) for bid in operator.bids])


def cost_eur(periods: Sequence[NodalClearing]) -> float:
    return sum(recourse_of(clearing).cost_eur for clearing in periods)


def award_rows(periods: Sequence[NodalClearing]) -> Iterator[dict[str, float]]:
    awards = {bid: award for clearing in periods for bid, award in recourse_of(clearing).awards.items()}
    for bid in sorted(awards):
        accepted = asdict(awards[bid].accepted)
        yield {
            "bus": accepted["bus"],
            **{name.split("_")[0] + "_pu": accepted[name] / BASE_MVA for name in LIMIT_COLUMNS},
        }


def six_bus() -> dict[str, pd.DataFrame]:
    """Table IV and Figure 4."""
    area, operator = cleared("six-bus-mdf")
    days = {"no bids": clear_with(operator, [])}
    days |= {f"reward {reward}": at_reward(operator, reward, reward) for reward in (50, 500)}
    awards = []
    prices = []
    for name, periods in days.items():
        awards += [{"case": name, **row} for row in award_rows(periods)]
        nodal = np.array([clearing.nodal_prices() for clearing in periods])
        for bus in (3, 4, 5):
            prices.append(
                pd.DataFrame({"case": name, "bus": bus, "hour": range(1, 25), "lmp": nodal[:, area.grid.node_of[bus]]})
            )
    costs = pd.DataFrame({"case": list(days), "cost": [cost_eur(periods) for periods in days.values()]})
    return {"awards": pd.DataFrame(awards), "lmp": pd.concat(prices), "costs": costs}


def reward_sweep(operator: DayAheadOperator, points: int, advance: Callable[[], None]) -> pd.DataFrame:
    """Figure 7, over the paper's ranges."""
    rows = []
    for power in np.linspace(110, 910, points):
        for energy in np.linspace(100, 2500, points):
            awards = award_rows(at_reward(operator, power, energy))
            rows += [{"power_reward": power, "energy_reward": energy, **row} for row in awards]
            advance()
    return pd.DataFrame(rows)


def peak_step(area: Area) -> int:
    return int(np.argmax(area.baselines.forecasts().real[:, area.grid.units.element == "load"].sum(axis=1)))


def dc_risk(area: Area, operator: DayAheadOperator, law: Parametric, samples: int) -> float:
    """Of the worst line at the peak hour. The law's `std` is relative to the one that the market was cleared for."""
    day = Day.of(operator.horizon.periods)
    factors = area.grid.derived(ShiftFactors)
    nodes = operator.auction.nodes(operator.bids)
    step = peak_step(area)
    errors = law.at(stream(0, "table V").standard_normal((samples, len(day.errors_mw[step])))) @ day.errors_mw[step]
    recourse = recourse_of(operator.periods[step])
    powers = recourse.power_mw - errors.sum(axis=1, keepdims=True) * recourse.share
    flows = factors.flows_mw(day.injection_mw[step] + errors) + powers @ factors.matrix[:, nodes].T
    return float((np.abs(flows) > factors.rating_mw).mean(axis=0).max())


def ac_risk(area: Area, operator: DayAheadOperator, samples: int) -> float:
    """Of the worst limit at the peak hour, by AC power flow and under the scenario's own law."""
    step = peak_step(area)
    assessor = Assessor(schedule=area.schedule, power_flow=area.power_flow, uncertainty=area.uncertainty, draws=samples)
    # No day is played, so the batteries hold the energy that they begin with.
    outlooks = [device.outlook(step) for bidder, fleet in area.aggregators for device in fleet.devices if bidder.name]
    [violation_counts] = assessor.validate(step, area.baselines.at(step), outlooks, operator.market(step)).values()
    return max(violation_counts.by_limit.values(), default=0) / samples


def line_risks(operator: DayAheadOperator, samples: int, advance: Callable[[], None]) -> pd.DataFrame:
    """Table V: the worst line at the peak hour, under laws of equal variance; in the DC model and by AC power flow.

    The clearing knows only the variance, so one serves all laws.
    """
    rows = []
    for distribution in DISTRIBUTIONS:
        area = build_case(load_scenario("nine-bus-wind", {"uncertainty.wind.distribution": distribution})).area
        dc = dc_risk(area, operator, Parametric(distribution, 1.0), samples)
        rows.append({"distribution": distribution, "dc": dc, "ac": ac_risk(area, operator, samples)})
        advance()
    return pd.DataFrame(rows).assign(epsilon=operator.auction.rules.risk["line"])
