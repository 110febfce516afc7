"""Build the controls that a scenario asks for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agents.devices.base import DeviceModel
from agents.market.taps import TapRules
from network.errors import Faults, InputError, naming_source, shorten
from network.inverter_curves import (
    COS_PHI,
    VOLT_VAR,
    VOLT_WATT,
    Curve,
    CurveControlledPowerFlow,
    InverterCurves,
    InverterGroup,
    StandardCurves,
)
from network.model import GridModel, unit_name
from network.powerflow.security import PlainPowerFlow, PowerFlow
from network.schedule import GridSchedule
from network.tap_bands import MOVING, TapBand, has_off_load_taps, stated_bands
from network.tap_control import TapChangers, TapControlledPowerFlow, switched_shunt, tap_changers
from network.tap_tables import has_table, is_empty
from network.taps import tap_fault
from network.units import weather_of
from scenarios.build.names import known_names
from scenarios.schema.controls import ControlsSpec, InvertersSpec
from scenarios.series import Timeline


def _bands(spec: ControlsSpec, net: Any) -> dict[int, TapBand]:
    """A transformer without one takes that of its parallel partner, lest current circulate between them."""
    own = {one.trafo: TapBand(one.side, one.min_vm_pu, one.max_vm_pu) for one in spec.bands if one.trafo is not None}
    bands = stated_bands(net) | own
    table = net.trafo[net.trafo.in_service & (net.trafo.tap_min.astype(float) < net.trafo.tap_max.astype(float))]
    for group in table.groupby(["hv_bus", "lv_bus"]).groups.values():
        if shared := next((bands[trafo] for trafo in group if trafo in bands), None):
            bands = dict.fromkeys(map(int, group), shared) | bands
    return bands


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
    grid.net.pop(MOVING, None)  # the grid may be that of earlier results
    if scheduled:
        grid.net[MOVING] = list(scheduled)
    if spec.taps == "fixed":
        if spec.trafos or spec.shunts or spec.bands:
            assumptions.append('No tap or shunt moves, for controls.taps is "fixed".')
        return None
    is_optimised = spec.taps == "optimised"
    bands = {} if is_optimised else _bands(spec, grid.net)
    named = {*(spec.trafos or ()), *(one.trafo for one in spec.bands)}
    faults = {trafo: _fault(trafo, grid, scheduled, is_optimised or trafo in bands) for trafo in trafos}
    if wrong := [f"controls: {fault}" for trafo, fault in faults.items() if fault and trafo in named]:
        raise Faults(*wrong)
    assumptions += [f"A tap changer stays as stored: {fault}" for fault in faults.values() if fault]
    shunt_bands = {one.shunt: (one.min_vm_pu, one.max_vm_pu) for one in spec.bands if one.shunt is not None}
    shunts = sorted({*spec.shunts, *shunt_bands})
    if not is_optimised and (aimless := [shunt for shunt in shunts if shunt not in shunt_bands]):
        raise InputError(f"controls.shunts: shunt {aimless[0]} has no band. State one in [[controls.bands]].")
    if not (moving := [trafo for trafo, fault in faults.items() if not fault]) and not shunts:
        named_one = "Name one in controls.trafos; it needs tap_side, tap_min, tap_max and tap_step_percent"
        remedy = named_one if is_optimised else "State a band in [[controls.bands]], without which none moves"
        raise InputError(f"controls.taps (--taps): the grid has no tap changer for '{spec.taps}' control. {remedy}.")
    with naming_source("controls"):
        changers = tap_changers(grid, moving, bands)
        changers += [switched_shunt(grid, shunt, None if is_optimised else shunt_bands[shunt]) for shunt in shunts]
    grid.net[MOVING] = [*scheduled, *moving]
    described = [
        f"{one} holds {one.held.min_vm_pu:.4g} to {one.held.max_vm_pu:.4g} pu" if one.held else str(one)
        for one in changers
    ]
    assumptions.append(
        f"{'The DSO sets the position of' if is_optimised else 'Under local control,'} {shorten(described, 5)}."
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


def build_curves(
    spec: InvertersSpec | None,
    controllers: Sequence[InverterGroup],
    grid: GridModel,
    devices: Mapping[str, DeviceModel],
    assumptions: list[str],
) -> InverterCurves | None:
    """An inverter that follows a reactive curve offers no reactive power. `devices` are keyed by the names that users know.

    `controllers` are the grid's own. The scenario's curve is for the other inverters.
    """
    groups = list(controllers)
    controlled = {unit for group in groups for unit in grid.units.index[group.units]}
    if controlled:
        assumptions.append(f"{len(controlled)} inverters follow the grid's DERController.")
    if spec:
        groups.append(_standard_curves(spec, controlled, grid, devices, assumptions))
        controlled |= set(grid.units.index[groups[-1].units] if spec.reactive != "none" else ())
    for device in devices.values():
        if device.unit in controlled:
            device.costs = replace(device.costs, reactive_eur_per_mvarh=None)
    return InverterCurves(groups) if groups else None


def _standard_curves(
    spec: InvertersSpec, taken: set[str], grid: GridModel, devices: Mapping[str, DeviceModel], assumptions: list[str]
) -> StandardCurves:
    sgens = grid.net.sgen.loc[grid.units["index"][grid.units.element == "sgen"]]
    ratings = {unit_name("sgen", index): rating for index, rating in sgens.sn_mva.items()}
    if spec.units is None:
        units = [unit for unit, kind in zip(ratings, sgens.type, strict=True) if weather_of(kind) and unit not in taken]
    else:
        known = {unit: unit for unit in ratings} | {
            name: one.unit for name, one in devices.items() if one.unit in ratings
        }
        units = list({known[name]: None for name in known_names("controls.inverters.units", spec.units, list(known))})
    if twice := sorted(taken.intersection(units)):
        raise InputError(f"controls.inverters.units: {shorten(twice, 5)} follows the grid's DERController. Remove it.")
    if not units:
        other = " other than those with a DERController" * bool(taken)
        raise InputError(f"controls.inverters: no sgen's type says that it is PV or wind{other}. Name some in `units`.")
    if unrated := [unit for unit in units if not ratings[unit] > 0]:
        raise InputError(
            f"controls.inverters: {shorten(unrated, 5)} has no sn_mva, to which its curve refers. Give it one."
        )
    names = [spec.reactive] * (spec.reactive != "none") + ["volt-watt"] * spec.volt_watt
    assumptions.append(f"{len(units)} inverters follow {' and '.join(names) or 'no curve'}.")
    stated = _curve(spec.reactive_points)
    return StandardCurves(
        units=np.array([grid.unit_position[unit] for unit in units]),
        sn_mva=np.array([ratings[unit] for unit in units], dtype=float),
        volt_var=(stated or VOLT_VAR[spec.standard]) if spec.reactive == "volt-var" else None,
        cos_phi=(stated or COS_PHI) if spec.reactive == "cos-phi" else None,
        volt_watt=(_curve(spec.volt_watt_points) or VOLT_WATT) if spec.volt_watt else None,
    )


def _curve(points: list[list[float]] | None) -> Curve | None:
    return Curve(*zip(*points, strict=True)) if points else None


def power_flow_of(schedule: GridSchedule, taps: TapRules | None, curves: InverterCurves | None = None) -> PowerFlow:
    """Inverters answer within seconds, so they settle at each position that a tap changer passes."""
    power_flow: PowerFlow = PlainPowerFlow(schedule.variants)
    if curves:
        power_flow = CurveControlledPowerFlow(power_flow, curves, schedule.variants)
    return TapControlledPowerFlow(power_flow, taps.changers) if taps and not taps.is_optimised else power_flow
