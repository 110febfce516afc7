"""Build the grid and the agents that a scenario describes. No other builder sees the whole scenario."""

from typing import Any

import numpy as np

from agents.aggregator import Aggregator
from agents.coordination.distribution import SCHEMES
from agents.devices.base import DeviceModel
from agents.devices.plugin import PluginDevice
from agents.market.calendar import AuctionCalendar
from agents.market.models import DAY_AHEAD, TWO_STAGE
from agents.strategies import STRATEGIES, Strategy
from network.errors import InputError, naming_source, shorten, suggest
from network.model import GridModel
from network.phases.choice import with_phases
from network.regions.methods import BY_PHASE
from network.schedule import GridSchedule
from network.sources import GridSource
from network.sources.feeders import with_feeder
from scenarios.baselines import Baselines
from scenarios.build.aggregators import build_links, form_aggregators, strategy_names
from scenarios.build.controls import build_curves, build_taps, controlled_trafos, power_flow_of
from scenarios.build.devices import DeviceBuilder, give_outages
from scenarios.build.element_series import element_series, give_phases, voltage_setpoints
from scenarios.build.external import build_simulators
from scenarios.build.grid import StatedGrid, add_devices, stated_grid, tap_positions
from scenarios.build.grid_controllers import GridControllers
from scenarios.build.operators import build_dso, build_tso, device_rules, energy_prices, is_compulsory, two_stage_choice
from scenarios.build.placements import stated_devices
from scenarios.build.security import build_security
from scenarios.build.uncertainty import build_uncertainty
from scenarios.case import Area, Case, RunSettings
from scenarios.input_files import input_files
from scenarios.loading import LoadedScenario
from scenarios.schema import Scenario
from scenarios.schema.markets import Tso
from scenarios.schema.world import ROLES, Processes
from scenarios.series import Timeline


def build_case(loaded: LoadedScenario) -> Case:
    """Everything that can be checked without a run is checked here."""
    with naming_source(loaded.label):
        return _build(loaded)


def grid_of(loaded: LoadedScenario, tapped: list[int], source: GridSource | None = None) -> StatedGrid:
    """Without the scenario's devices. The taps of the transformers `tapped` will move."""
    scenario = loaded.scenario
    source = source or _source(loaded)
    with naming_source("grid"):
        return stated_grid(
            source, loaded.grid_name, scenario.limits, scenario.scaling, scenario.loads, tapped, scenario.reinforcements
        )


def _source(loaded: LoadedScenario) -> GridSource:
    """The grid as it is read, with its feeders."""
    with naming_source("grid"):
        source = loaded.inputs.grid(loaded.scenario.grid)
    for k, spec in enumerate(loaded.scenario.feeders):
        with naming_source(f"feeders.{k}"):
            source, note = with_feeder(source, loaded.inputs.grid(spec.grid), spec.bus, spec.name or f"dso-{k + 1}")
        source.net.setdefault("assumptions", []).append(note)
    return source


def _build(loaded: LoadedScenario) -> Case:
    scenario = loaded.scenario
    market = scenario.market
    timeline = Timeline.of(scenario.time, loaded.inputs)
    source = _source(loaded)
    controllers = GridControllers(scenario.controls, source)
    scheduled = [tap.trafo for tap in scenario.taps]
    controlled = controlled_trafos(scenario.controls, source.net, scheduled)
    stated = grid_of(loaded, [*scheduled, *controlled], controllers.source)
    assumptions = stated.assumptions
    grid = stated.grid
    series = controllers.series(stated.net, timeline.steps, assumptions)
    series |= element_series(scenario.series, stated.net, timeline, assumptions)
    give_phases(scenario.series, series, grid.net, scenario.seed, assumptions)
    specs = stated_devices(scenario.devices, scenario.placements, grid, scenario.seed, assumptions)
    added = add_devices(specs, grid, timeline)
    batteries: dict[int, str] = {}
    if is_day_ahead := market.model == DAY_AHEAD:
        from scenarios.build import day_ahead  # cvxpy takes seconds to import

        batteries = day_ahead.add_stated_batteries(scenario.day_ahead, grid)
    if added or batteries:
        grid = GridModel(grid.net, grid.name)
    grid = with_phases(grid, scenario.power_flow.phases, assumptions, _balanced_only(scenario))
    factors = added | dict.fromkeys(batteries.values(), np.zeros(timeline.steps))
    baselines = Baselines(grid, timeline, stated.profiles, scenario.profiles, factors, series)
    prices = energy_prices(market, timeline, assumptions)

    rules = device_rules(market)
    builder = DeviceBuilder(grid, timeline, baselines, scenario.costs, rules)
    devices = builder.own_devices(scenario.fleet, stated.grid.units, stated.profiles is not None, assumptions)
    devices |= builder.added_devices(specs, list(added), prices, scenario.seed)
    firm = day_ahead.forecast_own_trajectories(devices, baselines, timeline.steps) if is_day_ahead else set()
    flexible = {device.unit for device in devices.values()}
    if uncertainty := build_uncertainty(
        scenario.uncertainty, grid, timeline, flexible, firm, rules.errors_scale_awards
    ):
        baselines.draw_errors(uncertainty, scenario.seed, revises=market.horizon_steps > 1)
        for device in devices.values():
            baselines.give_errors(device)
    curves = build_curves(
        scenario.controls.inverters, controllers.inverters(stated.net, grid), grid, devices, assumptions
    )
    give_outages(scenario.outages, devices, timeline, scenario.seed)
    if is_day_ahead:  # its generators form no aggregator
        devices = {name: device for name, device in devices.items() if device.element != "gen"}
    aggregators: Any = form_aggregators(
        scenario.fleet,
        scenario.aggregators,
        market,
        devices,
        grid,
        timeline,
        prices,
        scenario.seed,
        is_compulsory(market, loaded.inputs),
        bool(scenario.feeders) or _has_scheme(scenario),
    )

    taps = build_taps(scenario.controls, controlled, scheduled, grid, timeline, assumptions)
    schedule = GridSchedule(grid, tap_positions(scenario.taps, grid, timeline) | voltage_setpoints(series, grid))
    power_flow = power_flow_of(schedule, taps, curves)
    operator: Any
    if is_day_ahead:
        if market.compare:
            raise InputError("market.model: a day-ahead market has no bids for single steps, so it cannot be compared.")
        operator = day_ahead.build_operator(scenario.day_ahead, schedule, timeline, uncertainty)
        aggregators = day_ahead.battery_bidders(
            scenario.day_ahead, timeline, batteries, aggregators, operator.auction.plants
        )
        tso = build_tso(Tso(region_every_minutes=0), grid, timeline, None, 0, scenario.seed)
        facts: dict[str, Any] = {"interface": None, "region_method": None, "strategies": {}}
        risk_facts: dict[str, Any] = {"risk": scenario.day_ahead.line_risk}
    else:
        made = {TWO_STAGE: two_stage_choice(scenario.two_stage, [spec for _, spec in specs], devices, scenario.seed)}
        security = build_security(scenario.security, grid, assumptions)
        operator = build_dso(
            market,
            made,
            schedule,
            power_flow,
            timeline,
            prices,
            uncertainty,
            scenario.seed,
            assumptions,
            security,
            taps,
            curves,
        )
        tso = build_tso(scenario.tso, grid, timeline, uncertainty, len(devices), scenario.seed)
        strategies = strategy_names(scenario.fleet, scenario.aggregators, [agent.name for agent, _ in aggregators])
        facts = {"interface": market.interface, "region_method": scenario.tso.region_method, "strategies": strategies}
        if (calendar := operator.rules.calendar).looks_ahead:
            facts |= {"horizon_steps": calendar.horizon_steps, "clear_every_steps": calendar.clear_every_steps}
        risk_facts = _risk_facts(scenario)

    area = Area(
        grid=grid,
        schedule=schedule,
        power_flow=power_flow,
        baselines=baselines,
        uncertainty=uncertainty,
        operator=operator,
        aggregators=aggregators,
        links=build_links(
            scenario.communication, [agent.name for agent, _ in aggregators if agent.name], scenario.seed
        ),
    )
    settings = RunSettings(
        seed=scenario.seed,
        validation_samples=scenario.uncertainty.validation_samples,
        separate=_separate_roles(scenario.processes, area),
        connect=scenario.processes.connect,
        simulators=build_simulators(scenario.simulators, area, devices, loaded.inputs, loaded.label),
    )
    assumptions += (
        _unused_a_day_ahead(scenario) if is_day_ahead else _profile_notes(baselines, settings, devices, timeline)
    )
    if uncertainty and any(isinstance(device, PluginDevice) for device in devices.values()):
        assumptions.append(
            "In the draws behind risks and margins, your own devices are not called: each is taken to scale with its "
            "forecast error, and to deliver within the range that it announced. The verdict has what they really did."
        )
    assumptions += _unused_bids_ahead(market.horizon_steps, aggregators)
    assumptions += _horizon_notes(market.calendar(timeline.steps), devices)
    files = input_files(loaded)
    if files.not_stored and (settings.separate or settings.connect):
        raise InputError(f"processes: {files.notes[0]}")
    return Case(
        timeline=timeline,
        areas=[area],
        tso=tso,
        settings=settings,
        files=files,
        assumptions=[*assumptions, *loaded.inputs.guesses, *files.notes],
        market_facts=facts | (risk_facts if uncertainty else {}),
    )


def _separate_roles(processes: Processes, area: Area) -> list[str]:
    """`dso` and `tso` bring the operators of the zones along, each into a process of its own."""
    zones = area.zone_operators
    for key, roles in (("separate", processes.separate), ("connect", processes.connect)):
        for role in [role for role in roles if role not in (*ROLES, *zones)]:
            remedy = suggest(role, zones) if zones else "Zones have operators only under a market.coordination scheme."
            raise InputError(f"processes.{key}: there is no role '{role}'. {remedy}")
    along = [role for role in zones if role.partition(":")[0] in processes.separate and role not in processes.connect]
    return list(dict.fromkeys([*processes.separate, *along]))


def _has_scheme(scenario: Scenario) -> bool:
    market = scenario.market
    return any(name in SCHEMES for name in (market.coordination, market.model, *market.compare))


def _balanced_only(scenario: Scenario) -> list[str]:
    method = scenario.tso.region_method
    asked = {
        f"The model '{scenario.market.model}'": scenario.market.model in (DAY_AHEAD, TWO_STAGE),
        "A market of several operators": _has_scheme(scenario),
        "The check of outages, [security],": scenario.security,
        f"The region method '{method}'": method not in BY_PHASE and scenario.tso.region_every_minutes,
    }
    return [what for what, is_asked in asked.items() if is_asked]


def _unused_a_day_ahead(scenario: Scenario) -> list[str]:
    notes = []
    if any(bidding.strategy != "truthful" for bidding in (scenario.fleet, *scenario.aggregators)):
        notes.append("No strategy is used, for a day-ahead market takes only the bids of day_ahead.bids.")
    if scenario.series.gen and scenario.series.gen.p_mw:
        notes.append("series.gen.p_mw is not used, for a day-ahead market schedules the generators itself.")
    return notes


def _unused_bids_ahead(horizon_steps: int, aggregators: Any) -> list[str]:
    kinds = {type(agent.strategy) for agent, _ in aggregators if isinstance(agent, Aggregator) and horizon_steps == 1}
    return [
        f"The method bid_ahead of {kind.__name__} is not used, for market.horizon_steps is 1."
        for kind in sorted(kinds.difference(STRATEGIES.values()), key=lambda kind: kind.__name__)
        if kind.bid_ahead is not Strategy.bid_ahead
    ]


def _horizon_notes(calendar: AuctionCalendar, devices: dict[str, DeviceModel]) -> list[str]:
    if not calendar.looks_ahead:
        return []
    notes: dict[str, list[str]] = {}
    for name, device in devices.items():
        if note := device.horizon_note(calendar.clear_every_steps):
            notes.setdefault(note, []).append(name)
    return [f"{shorten(names, 3)}: {note}" for note, names in notes.items()]


def _risk_facts(scenario: Scenario) -> dict[str, Any]:
    reserve = {"threshold_mw": scenario.two_stage.threshold_mw, "reserve_risk": scenario.two_stage.risk}
    return {"risk": scenario.market.risk} | (reserve if scenario.market.model == TWO_STAGE else {})


def _profile_notes(
    baselines: Baselines, settings: RunSettings, devices: dict[str, DeviceModel], timeline: Timeline
) -> list[str]:
    notes = []
    fed = {unit for simulator in settings.simulators for unit, _ in simulator.feeds}
    if constant := len(set(baselines.constant_units) - fed):
        notes.append(f"{constant} units have no profile and keep their stored power at every step.")
    charged_mwh, injected_mwh = (timeline.hours * part for part in baselines.summed_mw("storage"))
    if injected_mwh > 1.01 * charged_mwh:  # which adds to the congestion that a run shows
        notes.append(
            f"The storage units' own profiles inject {injected_mwh:.3g} MWh and charge {charged_mwh:.3g} MWh in this "
            "run, with or without the market. profiles.storage = [0] leaves them idle."
        )
    if not devices:
        notes.append("Nothing in this grid is flexible, so there are no bids. Add [[devices]] to the scenario.")
    return notes
