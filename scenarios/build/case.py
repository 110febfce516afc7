"""Build the grid and the agents that a scenario describes."""

from collections.abc import Sequence

import numpy as np

from network.errors import Faults, InputError, naming_source
from network.model import GridModel
from scenarios.baselines import Baselines
from scenarios.build.aggregators import build_links, fed_units, form_aggregators
from scenarios.build.devices import added_device, give_outages, own_devices
from scenarios.build.grid import add_devices, build_taps, stated_grid
from scenarios.build.operators import build_dso, build_tso
from scenarios.build.uncertainty import build_uncertainty
from scenarios.case import Case
from scenarios.loading import LoadedScenario
from scenarios.series import Timeline


def build_case(loaded: LoadedScenario, compared_models: Sequence[str] = ()) -> Case:
    """Everything that can be checked without a run is checked here. `compared_models` are models that clear on the side."""
    with naming_source(loaded.label):
        return _build(loaded, compared_models)


def _build(loaded: LoadedScenario, compared_models: Sequence[str]) -> Case:
    scenario = loaded.scenario
    timeline = Timeline.of(scenario.time, loaded.folder)
    source, grid, assumptions = stated_grid(loaded, [tap.trafo for tap in scenario.taps])
    own_units = grid.units
    added = add_devices(scenario, grid, timeline)
    stated: dict[int, str] = {}
    if is_day_ahead := scenario.market.model == "day-ahead":
        from scenarios.build import day_ahead  # cvxpy takes seconds to import

        stated = day_ahead.add_stated_batteries(scenario, grid)
    if added or stated:
        grid = GridModel(grid.net, scenario.grid)
    given = added | dict.fromkeys(stated.values(), np.zeros(timeline.steps))
    baselines = Baselines(grid, timeline, source.profiles, scenario.profiles, given)

    devices = own_devices(scenario, grid, own_units, baselines, assumptions)
    for spec, unit in zip(scenario.devices, added, strict=True):
        devices[spec.name] = added_device(scenario, spec, unit, baselines, timeline)
    firm = day_ahead.forecast_own_trajectories(devices, grid, baselines, timeline.steps) if is_day_ahead else set()
    flexible = {device.unit for device in devices.values()}
    if uncertainty := build_uncertainty(scenario, grid, timeline, flexible, firm):
        baselines.draw_errors(uncertainty, scenario.seed)
        for device in devices.values():
            baselines.give_errors(device)
    give_outages(scenario, timeline, devices)
    if is_day_ahead:  # its generators form no aggregator
        devices = {name: device for name, device in devices.items() if not device.unit.startswith("gen:")}
    faults: list[str] = []
    aggregators = form_aggregators(scenario, grid, timeline, devices, faults)
    if faults:
        raise Faults(*faults)
    taps = build_taps(scenario, grid, timeline)
    parts = loaded, source, grid, taps, timeline, baselines, uncertainty
    if is_day_ahead:
        if compared_models:
            raise InputError("market.model: a day-ahead market has no bids for single steps, so it cannot be compared.")
        operator = day_ahead.build_operator(scenario, grid, timeline, uncertainty)
        bidders = day_ahead.battery_bidders(scenario, timeline, stated, aggregators, operator.auction.plants)
        return Case(*parts, bidders, operator, None, assumptions)
    if baselines.constant_units:
        assumptions.append(
            f"{baselines.constant_units} units have no profile and keep their stored power at every step."
        )
    assumptions += _storage_profiles(baselines, timeline)
    if not devices:
        assumptions.append("Nothing in this grid is flexible, so there are no bids. Add [[devices]] to the scenario.")
    dso = build_dso(scenario, taps, devices, uncertainty, compared_models)
    tso = build_tso(scenario, grid, timeline, len(devices))
    links = build_links(scenario, [aggregator.name for aggregator, _ in aggregators])
    return Case(*parts, aggregators, dso, tso, assumptions, links, fed_units(scenario, devices))


def _storage_profiles(baselines: Baselines, timeline: Timeline) -> list[str]:
    """A sentence if they give more energy than they take, for that adds to the congestion that a run shows."""
    charged_mwh, injected_mwh = (timeline.hours * part for part in baselines.summed_mw("storage"))
    if injected_mwh <= 1.01 * charged_mwh:
        return []
    return [
        f"The storage units' own profiles inject {injected_mwh:.3g} MWh and charge {charged_mwh:.3g} MWh in this run, "
        "with or without the market. profiles.storage = [0] leaves them idle."
    ]
