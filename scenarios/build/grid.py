"""The grid that a scenario describes: its limits, its loads' make-up and its added devices."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import Faults, InputError
from network.model import GridModel
from network.phases.data import set_phase
from network.prepare import prepare
from network.sources import GridSource
from network.taps import enable_taps, tap_fault
from network.units import mark_kind
from scenarios.schema import LimitsSpec, Loads, Tap
from scenarios.schema.alternatives import ReinforcementSpec
from scenarios.schema.devices import DeviceSpec
from scenarios.series import Timeline


@dataclass(frozen=True)
class StatedGrid:
    net: Any  # before it was prepared, so with its `scaling`
    grid: GridModel
    profiles: pd.DataFrame | None
    assumptions: list[str]


def stated_grid(
    source: GridSource,
    name: str,
    limits: LimitsSpec,
    scaling: Mapping[Any, float],
    loads: Loads | None,
    tapped: Sequence[int],
    reinforcements: Sequence[ReinforcementSpec] = (),
) -> StatedGrid:
    stated = copy.deepcopy(source.net)
    _reinforce(stated, reinforcements)
    for element, factor in scaling.items():
        stated[element]["scaling"] = factor
    _compose_loads(stated, loads)
    changers = enable_taps(stated, tapped)
    net, assumptions = prepare(stated, name, limits.model_dump(exclude_none=True))
    return StatedGrid(stated, GridModel(net, name), source.profiles, assumptions + changers)


def _reinforce(net: Any, reinforcements: Sequence[ReinforcementSpec]) -> None:
    for k, spec in enumerate(reinforcements):
        table = net[spec.element]
        if spec.index not in table.index:
            raise InputError(f"it has no {spec.element} {spec.index}, which reinforcements.{k} names. Give its index.")
        table["parallel"] = table.parallel.fillna(1).astype(int) + spec.added * (table.index == spec.index)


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


def add_devices(specs: Sequence[tuple[str, DeviceSpec]], grid: GridModel, timeline: Timeline) -> dict[str, Floats]:
    """Put the devices into the grid's net. Each comes with its key. Returns their factors by unit, in their order."""
    faults = []
    added = {}
    uses = Counter(spec.name for _, spec in specs)
    for key, spec in specs:
        if uses[spec.name] > 1 or spec.name in grid.unit_position:
            faults.append(f"{key}.name: '{spec.name}' is used twice. Rename one.")
        try:
            factors = spec.factors(timeline.factors)
        except InputError as fault:
            faults.append(f"{key}.profile: {fault}")
            factors = np.zeros(0)
        if bus_fault := grid.bus_fault(spec.bus):
            faults.append(f"{key}.bus: {bus_fault}")
            continue
        try:
            unit = spec.add_to(grid.net, timeline.inputs)
            added[unit] = factors
            mark_kind(grid.net, unit, getattr(spec, "kind", ""))
            if spec.phase:
                element, _, index = unit.partition(":")
                set_phase(grid.net, element, [int(index)], spec.phase)
        except InputError as fault:
            faults.append(f"{key}.{fault}")
    if faults:
        raise Faults(*dict.fromkeys(faults))  # the devices of one placement share their faults
    return added


def tap_positions(specs: Sequence[Tap], grid: GridModel, timeline: Timeline) -> dict[tuple[str, int, str], Floats]:
    """By step, for each cell of the `trafo` table that moves."""
    positions: dict[tuple[str, int, str], Floats] = {}
    for k, spec in enumerate(specs):
        cell = ("trafo", spec.trafo, "tap_pos")
        twice = f"trafo {spec.trafo} has a schedule already. Remove one." if cell in positions else None
        if fault := twice or tap_fault(grid, spec.trafo):
            raise InputError(f"taps.{k}.trafo: {fault}")
        try:
            positions[cell] = _positions(spec, grid, timeline)
        except InputError as error:
            raise InputError(f"taps.{k}.positions: {error}") from None
    return positions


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
