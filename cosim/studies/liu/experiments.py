"""The paper's clearings, on the built-in scenarios' own agents."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from agents.assessment import Assessor
from agents.day_ahead.market import DaySchedule
from agents.day_ahead.operator import LIMIT_COLUMNS, DayAheadOperator
from agents.market.storage_bids import VirtualBattery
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


def at_reward(operator: DayAheadOperator, power: float, energy: float) -> DaySchedule:
    rewards: dict[str, Any] = {
        "power_reward_eur_per_mw": power / BASE_MVA,
        "energy_reward_eur_per_mwh": energy / BASE_MVA,
    }
    return operator.auction.clear(
        operator.day, [replace(bid, terms=replace(bid.terms, **rewards)) for bid in operator.bids]
    )


def award_rows(bids: list[VirtualBattery], schedule: DaySchedule) -> Iterator[dict[str, float]]:
    for bid, accepted in zip(bids, schedule.accepted / BASE_MVA, strict=True):
        yield {
            "bus": bid.limits.bus,
            **{name.split("_")[0] + "_pu": a for name, a in zip(LIMIT_COLUMNS, accepted, strict=True)},
        }


def six_bus() -> dict[str, pd.DataFrame]:
    """Table IV and Figure 4."""
    area, operator = cleared("six-bus-mdf")
    schedules = {"no bids": operator.auction.clear(operator.day, [])}
    schedules |= {f"reward {reward}": at_reward(operator, reward, reward) for reward in (50, 500)}
    awards = []
    prices = []
    for name, schedule in schedules.items():
        if len(schedule.accepted):
            awards += [{"case": name, **row} for row in award_rows(operator.bids, schedule)]
        nodal = schedule.energy_price[:, None] - schedule.line_price @ operator.auction.factors.matrix
        for bus in (3, 4, 5):
            prices.append(
                pd.DataFrame({"case": name, "bus": bus, "hour": range(1, 25), "lmp": nodal[:, area.grid.node_of[bus]]})
            )
    costs = pd.DataFrame({"case": list(schedules), "cost": [schedule.cost_eur for schedule in schedules.values()]})
    return {"awards": pd.DataFrame(awards), "lmp": pd.concat(prices), "costs": costs}


def reward_sweep(points: int, advance: Callable[[], None]) -> pd.DataFrame:
    """Figure 7, over the paper's ranges."""
    _, operator = cleared("nine-bus-wind")
    rows = []
    for power in np.linspace(110, 910, points):
        for energy in np.linspace(100, 2500, points):
            awards = award_rows(operator.bids, at_reward(operator, power, energy))
            rows += [{"power_reward": power, "energy_reward": energy, **row} for row in awards]
            advance()
    return pd.DataFrame(rows)


def line_risks(samples: int, advance: Callable[[], None]) -> pd.DataFrame:
    """Table V: the worst line at the peak hour, under laws of equal variance; in the DC model and by AC power flow."""
    rows = []
    for distribution in DISTRIBUTIONS:
        area, operator = cleared("nine-bus-wind", **{"uncertainty.wind.distribution": distribution})
        day = operator.day
        schedule = operator.schedule
        factors = operator.auction.factors
        nodes = operator.auction.nodes(operator.bids)
        step = int(np.argmax(area.baselines.forecasts().real[:, area.grid.units.element == "load"].sum(axis=1)))
        draws = Parametric(distribution, 1.0).at(
            stream(0, "table V").standard_normal((samples, len(day.errors_mw[step])))
        )
        errors = draws @ day.errors_mw[step]
        powers = schedule.power_mw[step] - errors.sum(axis=1, keepdims=True) * schedule.share[step]
        flows = factors.flows_mw(day.injection_mw[step] + errors) + powers @ factors.matrix[:, nodes].T
        assessor = Assessor(
            schedule=area.schedule, power_flow=area.power_flow, uncertainty=area.uncertainty, draws=samples
        )
        # No day is played, so the batteries hold the energy that they begin with.
        outlooks = [
            device.outlook(step) for bidder, fleet in area.aggregators for device in fleet.devices if bidder.name
        ]
        [violation_counts] = assessor.validate(step, area.baselines.at(step), outlooks, operator.market(step)).values()
        dc_risk = (np.abs(flows) > factors.rating_mw).mean(axis=0).max()
        rows.append(
            {
                "distribution": distribution,
                "dc": dc_risk,
                "ac": max(violation_counts.by_limit.values(), default=0) / samples,
            }
        )
        advance()
    return pd.DataFrame(rows).assign(epsilon=operator.auction.rules.risk["line"])
