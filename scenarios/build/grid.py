"""The grid that a scenario describes: its limits, its loads' make-up and its added devices."""

import copy
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from network.arrays import Floats
from network.errors import Faults, InputError
from network.model import GridModel
from network.prepare import prepare
from network.sources import GridSource, load_grid
from network.taps import TapSchedule, enable_taps, tap_fault
from scenarios.build.devices import add_unit, added_factors
from scenarios.loading import LoadedScenario
from scenarios.schema import Loads, Scenario, Tap
from scenarios.series import Timeline


def stated_grid(loaded: LoadedScenario, tapped: Sequence[int]) -> tuple[GridSource, GridModel, list[str]]:
    """The grid without the scenario's devices, and what was assumed. The taps of `tapped` will move."""
    scenario = loaded.scenario
    try:
        source = load_grid(scenario.grid, loaded.folder)
        stated = copy.deepcopy(source.net)
        for element, scaling in scenario.scaling.items():
            stated[element]["scaling"] = scaling
        _compose_loads(stated, scenario.loads)
        changers = enable_taps(stated, tapped)
        net, assumptions = prepare(stated, scenario.grid, scenario.limits.model_dump(exclude_none=True))
        grid = GridModel(net, scenario.grid)
        return source, grid, assumptions + changers
    except InputError as fault:
        raise InputError(f"grid: {fault}") from fault


def _compose_loads(net: Any, loads: Loads | None) -> None:
    if loads is None:
        return
    net.user_pf_options.pop("voltage_depend_loads", None)  # the scenario's word counts, not the grid's
    active = reactive = np.array(loads.zip_percent)
    if loads.power_factors:
        mvar_per_mw = active / 100 * np.tan(np.arccos(loads.power_factors))
        net.load["q_mvar"] = net.load.p_mw * mvar_per_mw.sum()
        reactive = 100 * mvar_per_mw / mvar_per_mw.sum() if mvar_per_mw.any() else active
    for power, shares in (("p", active), ("q", reactive)):
        net.load[f"const_z_{power}_percent"], net.load[f"const_i_{power}_percent"] = shares[:2]


def add_devices(scenario: Scenario, grid: GridModel, timeline: Timeline) -> dict[str, Floats]:
    """Put the scenario's devices into the grid's net. Returns their factors by unit, in the scenario's order."""
    faults = _device_faults(scenario, grid)
    factors = []
    for k, spec in enumerate(scenario.devices):
        try:
            factors.append(added_factors(spec, timeline))
        except InputError as fault:
            faults.append(f"devices.{k}.profile: {fault}")
    if faults:
        raise Faults(*faults)
    return {add_unit(grid.net, spec): values for spec, values in zip(scenario.devices, factors, strict=True)}


def _device_faults(scenario: Scenario, grid: GridModel) -> list[str]:
    faults = []
    uses = Counter(spec.name for spec in scenario.devices)
    for bus in scenario.fleet.flexible_load_buses or ():
        if fault := grid.bus_fault(bus):
            faults.append(f"fleet.flexible_load_buses: {fault}")
    for k, spec in enumerate(scenario.devices):
        if fault := grid.bus_fault(spec.bus):
            faults.append(f"devices.{k}.bus: {fault}")
        if uses[spec.name] > 1 or spec.name in grid.unit_position:
            faults.append(f"devices.{k}.name: '{spec.name}' is used twice. Rename one.")
    return faults


def build_taps(scenario: Scenario, grid: GridModel, timeline: Timeline) -> TapSchedule:
    positions: dict[int, Floats] = {}
    for k, spec in enumerate(scenario.taps):
        twice = f"trafo {spec.trafo} has a schedule already. Remove one." if spec.trafo in positions else None
        if fault := twice or tap_fault(grid, spec.trafo):
            raise InputError(f"taps.{k}.trafo: {fault}")
        try:
            positions[spec.trafo] = _positions(spec, grid, timeline)
        except InputError as error:
            raise InputError(f"taps.{k}.positions: {error}") from None
    return TapSchedule(grid, positions)


def _positions(spec: Tap, grid: GridModel, timeline: Timeline) -> Floats:
    values = timeline.factors(spec.positions)
    row = grid.net.trafo.loc[spec.trafo]
    wrong = (np.abs(values - values.round()) > 1e-6) | (values.round() < row.tap_min) | (values.round() > row.tap_max)
    for step in np.flatnonzero(wrong):
        raise InputError(
            f"the step at {timeline.edges[step].tz_convert(timeline.zone):%Y-%m-%d %H:%M} gets {values[step]:g}. Give "
            f"whole positions from {row.tap_min:g} to {row.tap_max:g}, which change only where a step starts."
        )
    return values.round()
