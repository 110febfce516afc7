"""Build a scenario's day-ahead market."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from agents.aggregator import Aggregator
from agents.day_ahead.ac import DayAheadAC
from agents.day_ahead.bids import BatteryAggregator
from agents.day_ahead.dc import DayAheadDC
from agents.day_ahead.market import FAMILIES, DayAheadMarket, DayRules, Plant
from agents.day_ahead.operator import NO_AGENT, DayAheadOperator
from agents.devices.base import Costs, DeviceModel
from agents.devices.battery import Battery
from agents.devices.fleet import Fleet
from agents.devices.generators import SteeredPlant
from agents.market.calendar import AuctionCalendar
from agents.market.clearing import ModelTraits
from agents.market.horizon.problem import HorizonModel
from agents.market.models import DAY_AHEAD, TRAITS
from agents.market.pricing import PAY_AS_BID
from agents.market.storage_bids import Terms
from agents.operator import MarketRules
from network.errors import InputError, suggest
from network.model import INJECTION_SIGN, GridModel, unit_name
from network.schedule import GridSchedule
from network.uncertainty.errors import Uncertainty
from scenarios.baselines import Baselines
from scenarios.schema.markets import DayAhead, DayAheadBid
from scenarios.series import Timeline

_AC_TRAITS = ModelTraits(
    omits="The model holds the limits at the errors' mean, which need not be the forecast.",
    risk_covers="By AC power flow, each line and each voltage was to pass its limit",
)
_NETWORKS: dict[str, tuple[Callable[[DayAheadMarket], HorizonModel], ModelTraits]] = {
    "dc": (DayAheadDC, TRAITS[DAY_AHEAD]),
    "ac": (DayAheadAC, _AC_TRAITS),
}
COSTS = {
    "quadratic_eur_per_mw2h": "cp2_eur_per_mw2",
    "linear_eur_per_mwh": "cp1_eur_per_mw",
    "fixed_eur_per_h": "cp0_eur",
}


def add_stated_batteries(section: DayAhead, grid: GridModel) -> dict[int, str]:
    """Give each stated bid an idle storage in the net. Returns the units by the bid's place in the list."""
    units = {}
    for k, spec in enumerate(section.bids):
        if spec.bus is not None:
            if fault := grid.bus_fault(spec.bus):
                raise InputError(f"day_ahead.bids.{k}.bus: {fault}")
            index = pp.create_storage(grid.net, spec.bus, 0.0, spec.store_mwh + spec.release_mwh, name=spec.name)
            units[k] = unit_name("storage", index)
    return units


def forecast_own_trajectories(devices: Mapping[str, DeviceModel], baselines: Baselines, steps: int) -> set[str]:
    """Put into the day's forecast the devices that follow no profile, such as vehicles. Returns their units."""
    units = set()
    for device in devices.values():
        if device.makes_own_baseline:
            untraded = device.twin()
            trajectory_mw = np.array([untraded.deliver(step, 0j).p_mw for step in range(steps)])
            if trajectory_mw.any() or any(device.profile(step) for step in range(steps)):
                baselines.set_power(device.unit, INJECTION_SIGN[device.element] * trajectory_mw)
                units.add(device.unit)
    return units


def build_operator(
    spec: DayAhead, schedule: GridSchedule, timeline: Timeline, uncertainty: Uncertainty | None
) -> DayAheadOperator:
    grid = schedule.grid
    if timeline.steps * timeline.hours > 25:
        raise InputError("time.steps: a day-ahead market clears one day. Shorten the run to 25 hours or less.")
    if uncertainty and "delivery" in uncertainty.groups:
        raise InputError(
            "uncertainty.delivery: the day-ahead market takes bids as firm, and cannot measure this risk. "
            "Remove the table, or choose another market.model."
        )
    risk = {family: getattr(spec, f"{family}_risk") for family in FAMILIES}
    day_rules = DayRules(
        risk=risk,
        margin=spec.margin,
        reward_exponent=spec.reward_exponent,
        payback=spec.payback,
        hours=timeline.hours,
    )
    make_model, traits = _NETWORKS[spec.network]
    rules = MarketRules(
        model=DAY_AHEAD,
        traits=traits,
        pricing=PAY_AS_BID,
        energy_prices=[0.0] * timeline.steps,  # the import is a plant's, whose cost is in the clearing
        hours=timeline.hours,
        calendar=AuctionCalendar(steps=timeline.steps, horizon_steps=timeline.steps, clear_every_steps=timeline.steps),
        has_recourse=True,
    )
    return DayAheadOperator(
        DayAheadMarket(grid, _plants(spec, grid), day_rules), make_model, rules, uncertainty, schedule
    )


def _plants(section: DayAhead, grid: GridModel) -> list[Plant]:
    """The slack first, then other gens and controllable sgens with a cost. The scenario's figures replace the grid's."""
    net = grid.net
    stated = {spec.unit: spec.model_dump(exclude_none=True) for spec in section.generators}
    slacks = [("ext_grid", index) for index in net.ext_grid.index[net.ext_grid.in_service]]
    slacks += [("gen", index) for index in net.gen.index[net.gen.in_service & net.gen.slack.eq(True)]]
    if len(slacks) > 1:
        raise InputError("grid: a day-ahead market needs one slack, and this grid has several. Make the others gens.")
    controllable = net.sgen.index[net.sgen.get("controllable", pd.Series(False, net.sgen.index)).eq(True)]
    priced = set(controllable) & set(net.poly_cost.element[net.poly_cost.et == "sgen"])
    units = zip(grid.units.element, grid.units["index"], strict=True)
    others = [(element, i) for element, i in units if element == "gen" or (element == "sgen" and i in priced)]
    rows = {unit_name(*row): row for row in (*slacks, *others)}
    for k, unit in enumerate(stated):
        if unit not in rows:
            raise InputError(f"day_ahead.generators.{k}.unit: there is no generator '{unit}'. {suggest(unit, rows)}")
    plants = []
    for unit, (element, index) in rows.items():
        figures: dict[str, Any] = net[element].loc[index].filter(["min_p_mw", "max_p_mw"]).dropna().to_dict()
        for _, cost in net.poly_cost[(net.poly_cost.et == element) & (net.poly_cost.element == index)].iterrows():
            figures |= {name: cost[column] for name, column in COSTS.items()}
        figures = (
            {"min_p_mw": 0.0, "quadratic_eur_per_mw2h": 0.0, "fixed_eur_per_h": 0.0} | figures | stated.get(unit, {})
        )
        names = ("min_p_mw", "max_p_mw", *COSTS)
        if missing := [name for name in names if name not in figures]:
            raise InputError(
                f"day_ahead.generators: {unit} has no {' or '.join(missing)} in the grid. Give a table for it here."
            )
        if figures["quadratic_eur_per_mw2h"] < 0:
            raise InputError(
                f"day_ahead.generators: the cost of {unit} is not convex. Give quadratic_eur_per_mw2h of 0 or more."
            )
        plants.append(Plant(unit, int(net[element].bus[index]), *(float(figures[name]) for name in names)))
    return plants


def battery_bidders(
    section: DayAhead,
    timeline: Timeline,
    stated: Mapping[int, str],
    formed: Sequence[tuple[Aggregator, Fleet]],
    plants: Sequence[Plant],
) -> list[tuple[BatteryAggregator, Fleet]]:
    """`plants` follow the TSO, even where an aggregator's buses or devices take them in.

    They form a last fleet, without a name or terms, with the devices that are in no bid and keep to their baselines.
    """
    steered = {plant.unit for plant in plants}
    fleets = {agent.name: [one for one in fleet.devices if one.unit not in steered] for agent, fleet in formed}
    bidders = {}
    for k, spec in enumerate(section.bids):
        key = f"day_ahead.bids.{k}"
        terms = _terms(section, spec, timeline, key)
        if spec.name in bidders:
            raise InputError(f"{key}.name: '{spec.name}' bids twice. Give it one bid.")
        if k in stated:
            devices = [_stated_battery(spec, stated[k], timeline.hours)]
        elif spec.name not in fleets:
            raise InputError(f"{key}.name: without a bus it must name an aggregator. {suggest(spec.name, fleets)}")
        fleet = Fleet(devices if k in stated else fleets[spec.name], range(terms.first_step, terms.end_step))
        for device in fleet.devices:
            device.hold_until(terms.end_step)
        if not fleet.storage_limits():
            raise InputError(
                f"{key}: it has no battery or flexible load that can move in its window. Give it one; your own kinds of "
                "device do not bid a day ahead."
            )
        bidders[spec.name] = BatteryAggregator(spec.name, terms), fleet
    bidding = {device.unit for _, fleet in bidders.values() for device in fleet.devices}
    others = [device for devices in fleets.values() for device in devices if device.unit not in bidding]
    others += [_steered_plant(plant, timeline.hours) for plant in plants[1:]]  # the power flow sets the slack
    return [*bidders.values(), *([(BatteryAggregator(NO_AGENT, None), Fleet(others))] if others else [])]


def _steered_plant(plant: Plant, hours: float) -> SteeredPlant:
    return SteeredPlant(
        unit=plant.unit,
        kind="generator",
        bus=plant.bus,
        hours=hours,
        profile=lambda step: 0j,
        costs=Costs(),
        min_p_mw=plant.min_p_mw,
        max_p_mw=plant.max_p_mw,
    )


def _stated_battery(spec: DayAheadBid, unit: str, hours: float) -> Battery:
    return Battery(
        unit=unit,
        kind="battery",
        bus=spec.bus or 0,
        hours=hours,
        profile=lambda step: 0j,
        costs=Costs(),
        charge_mw=spec.charge_mw,
        discharge_mw=spec.discharge_mw,
        capacity_mwh=spec.store_mwh + spec.release_mwh,
        stored_mwh=spec.release_mwh,
        efficiency=1.0,
    )


def _terms(section: DayAhead, spec: DayAheadBid, timeline: Timeline, key: str) -> Terms:
    local: pd.DatetimeIndex = timeline.edges[:-1].tz_convert(timeline.zone)
    clock = np.array(local.strftime("%H:%M"))
    begun = clock >= spec.start
    not_over = clock < spec.end
    inside = np.flatnonzero(begun | not_over if spec.end < spec.start else begun & not_over)
    if not len(inside) or (np.diff(inside) > 1).any():
        raise InputError(
            f"{key}: from {spec.start} to {spec.end} is not one stretch of the run's steps. Move start or end."
        )
    terms = Terms(
        int(inside[0]),
        int(inside[-1]) + 1,
        section.power_reward_eur_per_mw,
        section.energy_reward_eur_per_mwh,
    )
    return replace(
        terms, **spec.model_dump(include={"power_reward_eur_per_mw", "energy_reward_eur_per_mwh"}, exclude_none=True)
    )
