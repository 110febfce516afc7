"""Make devices from the grid's own units and from the scenario's `[[devices]]`."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from agents.devices.base import Costs, Device, ReactiveLimits
from agents.devices.battery import Battery
from agents.devices.capacitor import Capacitor
from agents.devices.events import ChargingPattern, availability, charging_sessions
from agents.devices.generators import Generator, Renewable
from agents.devices.load import FlexibleLoad
from agents.devices.vehicle import Vehicle
from network.arrays import Floats
from network.errors import InputError, shorten
from network.model import GridModel, unit_name
from network.uncertainty.streams import stream
from network.units import weather_of
from scenarios.baselines import Baselines
from scenarios.build.names import known_names
from scenarios.schema import Scenario
from scenarios.schema.devices import (
    AnyDevice,
    BatteryDevice,
    CapacitorDevice,
    GeneratorDevice,
    LoadDevice,
    RenewableDevice,
    VehicleDevice,
)
from scenarios.series import Timeline

DEFAULT_POWER_FACTOR = 0.9
DEFAULT_EFFICIENCY_PERCENT = 95.0
STORAGE_ASSUMPTION = (
    "Storage profiles are kept as fixed baselines. A battery's flexibility is a deviation from its baseline, within "
    "its sn_mva, with an energy account of its own that starts half full and does not self-discharge. "
    "efficiency_percent applies each way; 1 or less is read as a fraction, and an empty cell as 95 %."
)


def add_unit(net: Any, spec: AnyDevice) -> str:
    """Put a scenario's device into the net, at its rated power, and return the unit's name."""
    if isinstance(spec, LoadDevice):
        return unit_name("load", pp.create_load(net, spec.bus, spec.p_mw, spec.q_mvar, name=spec.name))
    if isinstance(spec, VehicleDevice):
        return unit_name("load", pp.create_load(net, spec.bus, spec.p_mw, name=spec.name))
    if isinstance(spec, CapacitorDevice):
        return unit_name("sgen", pp.create_sgen(net, spec.bus, 0.0, type=spec.kind, name=spec.name))
    common = {"sn_mva": spec.sn_mva or spec.p_mw, "name": spec.name}
    if isinstance(spec, BatteryDevice):
        return unit_name("storage", pp.create_storage(net, spec.bus, 0.0, spec.e_mwh, **common))
    return unit_name("sgen", pp.create_sgen(net, spec.bus, spec.p_mw, type=spec.kind, **common))


def added_factors(spec: AnyDevice, timeline: Timeline) -> Floats:
    if isinstance(spec, BatteryDevice | CapacitorDevice | VehicleDevice):
        return np.zeros(timeline.steps)
    factors = timeline.factors(spec.kind if spec.profile is None else spec.profile)
    if factors.min() < 0 or (factors.max() > 1 + 1e-9 and not isinstance(spec, LoadDevice)):
        raise InputError("its values are factors on p_mw. Keep them between 0 and 1.")
    return np.maximum(factors, spec.min_p_mw / spec.p_mw) if isinstance(spec, GeneratorDevice) else factors


def _costs(scenario: Scenario, kind: str, reactive: bool, spec: AnyDevice | None = None) -> Costs:
    group = kind if kind in ("battery", "load", "generator") else "load" if kind == "ev" else "renewable"
    prices = []
    for direction in ("up", "down"):
        own = getattr(spec, f"{direction}_eur_per_mwh", None)
        prices.append(getattr(scenario.costs, f"{group}_{direction}_eur_per_mwh", 0.0) if own is None else own)
    reactive_price = scenario.costs.reactive_eur_per_mvarh
    if (
        scenario.market.model == "two-stage"
    ):  # its PV and demand response move reactive power too, and its storage does not
        reactive = kind == "load" or (reactive and kind != "battery")
        reactive_price = reactive_price or 0.0
    elif kind == "capacitor":
        reactive_price = reactive_price or 0.0
    return Costs(prices[0], prices[1], reactive_price if reactive else None)


def _fraction(efficiency_percent: float) -> float:
    return efficiency_percent if efficiency_percent <= 1 else efficiency_percent / 100


def added_device(scenario: Scenario, spec: AnyDevice, unit: str, baselines: Baselines, timeline: Timeline) -> Device:
    costs = _costs(scenario, spec.kind, not isinstance(spec, LoadDevice) and getattr(spec, "pv_type", 3) != 2, spec)
    hours = timeline.hours
    common: dict[str, Any] = {
        "unit": unit,
        "kind": spec.kind,
        "bus": spec.bus,
        "hours": hours,
        "profile": baselines.injection_of(unit),
        "costs": costs,
        "rating_mw": max(getattr(spec, "p_mw", 0.0), getattr(spec, "max_p_mw", None) or 0.0, baselines.peak_mw(unit)),
    }
    if isinstance(spec, LoadDevice):
        shift = spec.model_dump(include={"flexible_share", "rebound_hours", "rebound_ratio"})
        return FlexibleLoad(**common, **shift, max_p_mw=spec.max_p_mw or inf)
    if isinstance(spec, VehicleDevice):
        pattern = ChargingPattern(spec.arrival_hour, spec.stay_hours, spec.spread_hours, spec.e_mwh)
        rng = stream(scenario.seed, f"visits/{spec.name}")
        midnights = timeline.midnights(spec.arrival_hour)
        return Vehicle(**common, charger_mw=spec.p_mw, sessions=charging_sessions(pattern, midnights, hours, rng))
    if isinstance(spec, CapacitorDevice):
        return Capacitor(**common, reactive=ReactiveLimits(min_q_mvar=0.0, max_q_mvar=spec.q_mvar))
    common["reactive"] = ReactiveLimits(spec.sn_mva or spec.p_mw, getattr(spec, "min_power_factor", None) or None)
    if isinstance(spec, RenewableDevice):
        # The two-stage model may cut even type 1, by its equation (24).
        return Renewable(**common, min_p_mw=inf if spec.pv_type == 1 and scenario.market.model != "two-stage" else 0.0)
    if isinstance(spec, GeneratorDevice):
        return Generator(
            **common, min_p_mw=spec.min_p_mw, max_p_mw=spec.p_mw, ramp_mw_per_hour=spec.ramp_mw_per_hour or inf
        )
    return Battery(
        **common,
        charge_mw=spec.p_mw,
        discharge_mw=spec.p_mw,
        capacity_mwh=spec.e_mwh,
        stored_mwh=spec.e_mwh * spec.soc_percent / 100,
        efficiency=_fraction(spec.efficiency_percent),
    )


def own_device(
    scenario: Scenario,
    element: str,
    unit: str,
    home_bus: int,
    cells: Mapping[str, Any],
    baselines: Baselines,
    grid: GridModel,
) -> Device | None:
    """The device for a row of the grid's tables, or None if that unit has no flexibility."""
    row = {column: value for column, value in cells.items() if not (pd.api.types.is_scalar(value) and pd.isna(value))}
    # As in pandapower, a unit's stated range counts only if it is controllable.
    stated = row if row.get("controllable") else {}
    if element == "gen" and not row.keys() & {"min_p_mw", "max_p_mw"}:  # pandapower marks these controllable unasked
        stated = {}
    kind = _kind(element, row, stated)
    low_q = stated.get("min_q_mvar", -inf)
    high_q = stated.get("max_q_mvar", inf)
    common: dict[str, Any] = {
        "unit": unit,
        "kind": kind,
        "bus": int(row["bus"]),
        "hours": scenario.time.step_minutes / 60,
        "profile": baselines.injection_of(unit),
        "costs": _costs(scenario, kind, reactive=element in ("sgen", "storage")),
        "rating_mw": row.get("sn_mva") or max(baselines.peak_mw(unit), stated.get("max_p_mw", 0.0)),
    }
    if element == "load":
        common["rating_mw"] = max(common["rating_mw"], baselines.peak_mw(unit))  # a load's factors may pass 1
        buses = scenario.fleet.flexible_load_buses
        share = 1.0 if stated else scenario.fleet.flexible_load_share * (buses is None or home_bus in buses)
        rebound = scenario.fleet.model_dump(include={"rebound_hours", "rebound_ratio"})
        limits = {"min_p_mw": stated.get("min_p_mw", 0.0), "max_p_mw": stated.get("max_p_mw", inf)}
        return FlexibleLoad(**common, **rebound, **limits, flexible_share=share) if share else None
    sn_mva = row.get("sn_mva") or None
    if element == "storage":
        return _own_battery(row, stated, common | {"reactive": ReactiveLimits(sn_mva, None, -high_q, -low_q)})
    position = grid.unit_position[unit]
    curve = grid.unit_limits.curve_of(position) if element == "sgen" else None
    power_factor = row.get("min_power_factor", None if stated or curve else DEFAULT_POWER_FACTOR)
    common["reactive"] = ReactiveLimits(sn_mva, power_factor, low_q, high_q, curve)
    least_mw = stated.get("min_p_mw", max(grid.unit_limits.enforced_p_range(position)[0], 0.0))
    if kind != "generator":
        return Renewable(**common, min_p_mw=least_mw)
    most_mw = min(stated.get("max_p_mw", inf), sn_mva or inf) if stated else inf
    most_mw = min(most_mw if most_mw < inf else row["p_mw"], grid.unit_limits.enforced_p_range(position)[1])
    return Generator(**common, min_p_mw=least_mw, max_p_mw=most_mw)


def _kind(element: str, row: Mapping[str, Any], stated: Mapping[str, Any]) -> str:
    if element in ("load", "storage"):
        return "load" if element == "load" else "battery"
    if weather := weather_of(row.get("type")):
        return weather
    return "generator" if element == "gen" or "max_p_mw" in stated else "renewable"


def _own_battery(row: Mapping[str, Any], stated: Mapping[str, Any], common: dict[str, Any]) -> Battery | None:
    rating_mw = common["reactive"].sn_mva or inf
    charge_mw = min(stated.get("max_p_mw", inf), rating_mw)
    discharge_mw = min(-stated.get("min_p_mw", -inf), rating_mw)
    capacity_mwh = row.get("max_e_mwh", 0.0) - row.get("min_e_mwh", 0.0)
    efficiency = _fraction(row.get("efficiency_percent", DEFAULT_EFFICIENCY_PERCENT))
    if not 0 < efficiency <= 1:
        raise InputError(f"{common['unit']}: efficiency_percent is {row['efficiency_percent']}. Give 0 to 100.")
    if max(charge_mw, discharge_mw) == inf or not 0 < capacity_mwh < inf:
        return None
    return Battery(
        **common,
        charge_mw=charge_mw,
        discharge_mw=discharge_mw,
        capacity_mwh=capacity_mwh,
        stored_mwh=capacity_mwh / 2,
        efficiency=efficiency,
    )


def give_outages(scenario: Scenario, timeline: Timeline, devices: Mapping[str, Device]) -> None:
    if spec := scenario.outages:
        for name in known_names("outages.devices", spec.devices, list(devices)):
            rng = stream(scenario.seed, f"outages/{name}")
            works = availability(spec.mean_hours_between, spec.mean_repair_hours, timeline.steps, timeline.hours, rng)
            devices[name].works = works.item


def own_devices(
    scenario: Scenario, grid: GridModel, units: Any, baselines: Baselines, assumptions: list[str]
) -> dict[str, Device]:
    devices = {}
    unsized = []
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
