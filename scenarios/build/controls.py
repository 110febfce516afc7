"""Build the tap control that a scenario asks for."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from agents.market.taps import TapRules
from network.errors import Faults, InputError, naming_source, shorten
from network.model import GridModel
from network.powerflow.security import BalancedPowerFlow, PowerFlow
from network.schedule import GridSchedule
from network.tap_bands import MOVING, TapBand, has_off_load_taps, stated_bands
from network.tap_control import TapChangers, TapControlledPowerFlow, tap_changers
from network.tap_tables import has_table, is_empty
from network.taps import tap_fault
from scenarios.schema.controls import ControlsSpec
from scenarios.series import Timeline


def _bands(spec: ControlsSpec, net: Any) -> dict[int, TapBand]:
    return stated_bands(net) | {one.trafo: TapBand(one.side, one.min_vm_pu, one.max_vm_pu) for one in spec.bands}


def controlled_trafos(
    spec: ControlsSpec, net: Any, scheduled: Collection[int] = (), off_load_too: bool = False
) -> list[int]:
    """From the net as it was read. One without a tap_changer_type counts if it has a band, or if none has a type."""
    if spec.taps == "fixed":
        return []
    if spec.trafos:
        return spec.trafos
    bands = _bands(spec, net)
    if spec.taps == "local":
        return [trafo for trafo in bands if trafo not in scheduled]
    table = net.trafo
    has_range = (
        table.in_service & (table.tap_min.astype(float) < table.tap_max.astype(float)) & ~table.index.isin(scheduled)
    )
    has_range &= off_load_too | ~has_off_load_taps(net) | table.index.isin(bands)
    is_typed = has_range & (~is_empty(table.tap_changer_type) | has_table(table))
    return table.index[is_typed | has_range & (table.index.isin(bands) | ~is_typed.any())].tolist()


def build_taps(
    spec: ControlsSpec,
    trafos: list[int],
    scheduled: Collection[int],
    grid: GridModel,
    timeline: Timeline,
    assumptions: list[str],
) -> TapRules | None:
    """`trafos` are the `controlled_trafos`."""
    if scheduled:
        grid.net[MOVING] = list(scheduled)
    if spec.taps == "fixed":
        return None
    is_optimised = spec.taps == "optimised"
    bands = {} if is_optimised else _bands(spec, grid.net)
    named = {*(spec.trafos or ()), *(one.trafo for one in spec.bands)}
    faults = {trafo: _fault(trafo, grid, scheduled, is_optimised or trafo in bands) for trafo in trafos}
    if wrong := [f"controls: {fault}" for trafo, fault in faults.items() if fault and trafo in named]:
        raise Faults(*wrong)
    assumptions += [f"A tap changer stays as stored: {fault}" for fault in faults.values() if fault]
    if not (moving := [trafo for trafo, fault in faults.items() if not fault]):
        remedy = "Name some in controls.trafos" if is_optimised else "State a band in [[controls.bands]]"
        raise InputError(f"controls.taps (--taps): the grid has no tap changer for '{spec.taps}' control. {remedy}.")
    with naming_source("controls"):
        changers = tap_changers(grid, moving, bands)
    grid.net[MOVING] = [*scheduled, *moving]
    described = [
        f"{one} holds {one.held.min_vm_pu:.4g} to {one.held.max_vm_pu:.4g} pu" if one.held else str(one)
        for one in changers
    ]
    assumptions.append(
        f"{'The DSO sets the taps of' if is_optimised else 'Under local control,'} {shorten(described, 5)}."
    )
    days = pd.factorize(timeline.edges.tz_convert(timeline.zone).date)[0].tolist()
    return TapRules(
        changers=TapChangers(changers),
        is_optimised=is_optimised,
        cost_eur_per_move=spec.tap_cost_eur,
        moves_per_day=spec.tap_moves_per_day,
        days=days,
    )


def _fault(trafo: int, grid: GridModel, scheduled: Collection[int], has_aim: bool) -> str | None:
    if trafo in scheduled:
        return f"trafo {trafo} has a schedule in [[taps]]. Remove one of the two."
    return tap_fault(grid, trafo) or (
        None if has_aim else f"trafo {trafo} has no band. State one in [[controls.bands]]."
    )


def power_flow_of(schedule: GridSchedule, taps: TapRules | None) -> PowerFlow:
    balanced = BalancedPowerFlow(schedule.variants)
    return TapControlledPowerFlow(balanced, taps.changers) if taps and not taps.is_optimised else balanced
