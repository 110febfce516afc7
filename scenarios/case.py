"""Build the grid and the agents that a scenario describes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.aggregator import Aggregator
from agents.communication import Link
from agents.day_ahead.bids import BatteryAggregator
from agents.devices.base import Device
from agents.devices.fleet import Fleet
from agents.dso import DSO
from agents.tso import TSO
from network.errors import Faults, InputError, naming_source, shorten
from network.model import GridModel
from network.sources import GridSource
from network.taps import TapSchedule
from network.uncertainty.errors import Uncertainty
from scenarios.aggregators import form_aggregators
from scenarios.baselines import Baselines
from scenarios.devices import STORAGE_ASSUMPTION, added_device, own_device
from scenarios.events import build_links, fed_units, give_outages
from scenarios.grid import add_devices, stated_grid
from scenarios.loading import LoadedScenario
from scenarios.operators import build_dso
from scenarios.schema import Scenario
from scenarios.series import Timeline
from scenarios.taps import build_taps
from scenarios.tso import build_tso
from scenarios.uncertainty import build_uncertainty

if TYPE_CHECKING:
    from agents.day_ahead.operator import DayAheadOperator


@dataclass(frozen=True)
class Case:
    """A scenario, ready to run once."""

    loaded: LoadedScenario
    source: GridSource
    grid: GridModel
    taps: TapSchedule
    timeline: Timeline
    baselines: Baselines
    uncertainty: Uncertainty | None
    aggregators: Sequence[tuple[Aggregator | BatteryAggregator, Fleet]]
    operator: "DSO | DayAheadOperator"
    tso: TSO | None  # the one who asks a DSO for regions
    assumptions: list[str]
    links: dict[str, Link] = field(default_factory=dict)
    fed_units: dict[str, str] = field(default_factory=dict)  # by the device's name


def build_case(loaded: LoadedScenario, shadows: Sequence[str] = ()) -> Case:
    """Everything that can be checked without a run is checked here. `shadows` are models that clear on the side."""
    with naming_source(loaded.label):
        return _build(loaded, shadows)


def _build(loaded: LoadedScenario, shadows: Sequence[str]) -> Case:
    scenario = loaded.scenario
    timeline = Timeline.of(scenario.time, loaded.folder)
    source, grid, assumptions = stated_grid(loaded, [tap.trafo for tap in scenario.taps])
    own_units, added = grid.units, add_devices(scenario, grid, timeline)
    stated: dict[int, str] = {}
    if is_day_ahead := scenario.market.model == "day-ahead":
        from scenarios import day_ahead  # cvxpy takes seconds to import

        stated = day_ahead.add_stated_batteries(scenario, grid)
    if added or stated:
        grid = GridModel(grid.net, scenario.grid)
    given = added | dict.fromkeys(stated.values(), np.zeros(timeline.steps))
    baselines = Baselines(grid, timeline, source.profiles, scenario.profiles, given)

    devices = _own_devices(scenario, grid, own_units, baselines, assumptions)
    for spec, unit in zip(scenario.devices, added, strict=True):
        devices[spec.name] = added_device(scenario, spec, unit, baselines, timeline)
    firm = day_ahead.forecast_own_courses(devices, grid, baselines, timeline.steps) if is_day_ahead else set()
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
        if shadows:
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
    dso, tso = (
        build_dso(scenario, taps, devices, uncertainty, shadows),
        build_tso(scenario, grid, timeline, len(devices)),
    )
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


def _own_devices(
    scenario: Scenario, grid: GridModel, units: Any, baselines: Baselines, assumptions: list[str]
) -> dict[str, Device]:
    devices, unsized = {}, []
    rows = {element: grid.net[element].to_dict("index") for element in scenario.fleet.grid_units}
    for unit, element, index in zip(units.index, units.element, units["index"], strict=True):
        if element not in rows:
            continue
        if device := own_device(
            scenario, element, unit, grid.home_bus(units.bus[unit]), rows[element][index], baselines, grid
        ):
            devices[unit] = device
        elif element == "storage":
            unsized.append(index)
    if any(device.kind == "battery" for device in devices.values()):
        assumptions.append(STORAGE_ASSUMPTION)
    if unsized:
        assumptions.append(f"Storage {shorten(unsized, 5)} lacks sn_mva or max_e_mwh, so it does not bid.")
    return devices
