"""Build the grid and the agents that a scenario describes."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from agents.aggregator import Aggregator
from agents.devices.base import Device
from agents.devices.fleet import Fleet
from agents.dso import DSO, Rules
from agents.tso import TSO
from network.errors import InputError, fault_list, shorten
from network.model import GridModel
from network.prepare import BRANCH_ELEMENTS, prepare
from network.sources import GridSource, load_grid
from scenarios.aggregators import form_aggregators
from scenarios.baselines import Baselines
from scenarios.devices import STORAGE_ASSUMPTION, add_unit, added_device, added_factors, own_device
from scenarios.loading import LoadedScenario
from scenarios.schema import Limits, Scenario
from scenarios.series import Timeline
from scenarios.tso import build_tso
from scenarios.uncertainty import build_uncertainty


@dataclass(frozen=True)
class Case:
    """A scenario, ready to run once."""

    loaded: LoadedScenario
    source: GridSource
    grid: GridModel
    timeline: Timeline
    baselines: Baselines
    aggregators: list[tuple[Aggregator, Fleet]]
    operator: DSO
    tso: TSO
    assumptions: list[str]


def build_case(loaded: LoadedScenario, shadows: Sequence[str] = ()) -> Case:
    """Everything that can be checked without a run is checked here. `shadows` are models that clear on the side."""
    try:
        return _build(loaded, shadows)
    except _Faults as found:
        raise InputError(fault_list(loaded.label, found.args)) from None
    except InputError as fault:
        raise InputError(f"{loaded.label}: {fault}") from fault


class _Faults(Exception):
    """Several faults of one scenario, each starting with its key."""


def _build(loaded: LoadedScenario, shadows: Sequence[str]) -> Case:
    scenario, market = loaded.scenario, loaded.scenario.market
    timeline = Timeline.of(scenario.time, loaded.folder)
    try:
        source = load_grid(scenario.grid, loaded.folder)
        net, assumptions = prepare(_with_limits(source.net, scenario.limits), scenario.grid)
        grid = GridModel(net, scenario.grid)
    except InputError as fault:
        raise InputError(f"grid: {fault}") from fault

    faults, factors = _device_faults(scenario, grid), []
    for k, spec in enumerate(scenario.devices):
        try:
            factors.append(added_factors(spec, timeline))
        except InputError as fault:
            faults.append(f"devices.{k}.profile: {fault}")
    if faults:
        raise _Faults(*faults)
    own_units, added = grid.units, [add_unit(net, spec) for spec in scenario.devices]
    if added:
        grid = GridModel(net, scenario.grid)
    baselines = Baselines(grid, timeline, source.profiles, scenario.profiles, dict(zip(added, factors, strict=True)))

    uncertainty = build_uncertainty(scenario.uncertainty, grid, timeline.edges, loaded.folder)

    devices = _own_devices(scenario, grid, own_units, baselines, assumptions)
    for spec, unit in zip(scenario.devices, added, strict=True):
        devices[spec.name] = added_device(scenario, spec, unit, baselines.injection_of(unit))
    aggregators = form_aggregators(scenario, grid, devices, faults)
    if faults:
        raise _Faults(*faults)
    if baselines.constant_units:
        assumptions.append(
            f"{baselines.constant_units} units have no profile and keep their stored power at every step."
        )
    if not devices:
        assumptions.append("Nothing in this grid is flexible, so there are no bids. Add [[devices]] to the scenario.")

    fixed = market.interface == "fixed"
    rules = Rules(market.model, shadows, market.pricing, market.energy_price_eur_per_mwh, fixed, timeline.hours)
    tso = build_tso(scenario, grid, timeline, len(devices))
    dso = DSO(grid, rules, uncertainty, scenario.seed)
    return Case(loaded, source, grid, timeline, baselines, aggregators, dso, tso, assumptions)


def _with_limits(source: Any, limits: Limits) -> Any:
    net = copy.deepcopy(source)
    for column, value in limits:
        for element in BRANCH_ELEMENTS if column == "max_loading_percent" else ("bus",):
            if value is not None:
                net[element][column] = value
    return net


def _device_faults(scenario: Scenario, grid: GridModel) -> list[str]:
    faults, uses = [], Counter(spec.name for spec in scenario.devices)
    for k, spec in enumerate(scenario.devices):
        if fault := grid.bus_fault(spec.bus):
            faults.append(f"devices.{k}.bus: {fault}")
        if uses[spec.name] > 1 or spec.name in grid.unit_position:
            faults.append(f"devices.{k}.name: '{spec.name}' is used twice. Rename one.")
    return faults


def _own_devices(
    scenario: Scenario, grid: GridModel, units: Any, baselines: Baselines, assumptions: list[str]
) -> dict[str, Device]:
    devices, unsized = {}, []
    rows = {element: grid.net[element].to_dict("index") for element in scenario.fleet.grid_units}
    for unit, element, index in zip(units.index, units.element, units["index"], strict=True):
        if element not in rows:
            continue
        if device := own_device(scenario, element, unit, rows[element][index], baselines.injection_of(unit)):
            devices[unit] = device
        elif element == "storage":
            unsized.append(index)
    if any(device.kind == "battery" for device in devices.values()):
        assumptions.append(STORAGE_ASSUMPTION)
    if unsized:
        assumptions.append(f"Storage {shorten(unsized, 5)} lacks sn_mva or max_e_mwh, so it does not bid.")
    return devices
