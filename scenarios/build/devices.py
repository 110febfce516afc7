"""Make devices from the grid's own units and from the scenario's `[[devices]]`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import pandas as pd

from agents.devices.base import Costs, DeviceModel, ReactiveLimits
from agents.devices.battery import Battery, efficiency_of
from agents.devices.events import availability
from agents.devices.generators import Generator, Renewable
from agents.devices.load import FlexibleLoad
from network.arrays import Floats
from network.errors import InputError, shorten
from network.model import GridModel
from network.uncertainty.streams import stream
from network.units import weather_of
from scenarios.baselines import Baselines
from scenarios.build.names import known_names
from scenarios.schema.agents import FleetSpec
from scenarios.schema.costs import CostGroup, CostsSpec, DeviceRules
from scenarios.schema.devices import ByStep, DeviceSite, DeviceSpec
from scenarios.schema.fields import Profile
from scenarios.schema.world import Outages
from scenarios.series import Timeline

DEFAULT_POWER_FACTOR = 0.9
DEFAULT_EFFICIENCY_PERCENT = 95.0
STORAGE_ASSUMPTION = (
    "Storage profiles are kept as fixed baselines. A battery's flexibility is a deviation from its baseline, within "
    "its sn_mva, with an energy account of its own that starts {start} and does not self-discharge. "
    "efficiency_percent applies each way; 1 or less is read as a fraction, and an empty cell as 95 %."
)
STARTS = {"half": "half full", "stated": "at its soc_percent, or else half full,"}


class _Row:
    """A unit's cells that are not empty. As in pandapower, its stated range counts only if it is controllable."""

    def __init__(self, unit: str, element: str, cells: Mapping[str, Any]) -> None:
        self.unit = unit
        self.element = element
        self.cells = {
            name: cell for name, cell in cells.items() if not (pd.api.types.is_scalar(cell) and pd.isna(cell))
        }
        marked_unasked = element == "gen" and not self.cells.keys() & {"min_p_mw", "max_p_mw"}
        self.stated = self.cells if self.cells.get("controllable") and not marked_unasked else {}
        self.sn_mva = self.cells.get("sn_mva") or None
        self.q_range = self.stated.get("min_q_mvar", -inf), self.stated.get("max_q_mvar", inf)


@dataclass(frozen=True)
class DeviceBuilder:
    grid: GridModel
    timeline: Timeline
    baselines: Baselines
    costs: CostsSpec
    rules: DeviceRules

    def added_devices(
        self, specs: Sequence[tuple[str, DeviceSpec]], units: Sequence[str], energy_prices: Sequence[float], seed: int
    ) -> dict[str, DeviceModel]:
        """By name."""
        devices = {}
        celsius = _kept(self.timeline.celsius)
        for (key, spec), unit in zip(specs, units, strict=True):
            site = DeviceSite(
                unit=unit,
                profile=self.baselines.injection_of(unit),
                peak_mw=self.baselines.peak_mw(unit),
                costs=self.costs,
                rules=self.rules,
                hours=self.timeline.hours,
                hour_of_day=self.timeline.hour_of_day,
                celsius=celsius,
                midnights=self.timeline.midnights,
                energy_prices=energy_prices,
                seed=seed,
                inputs=self.timeline.inputs,
            )
            try:
                devices[spec.name] = spec.build(site)
            except InputError as fault:
                raise InputError(f"{key}.{fault}") from fault
        return devices

    def own_devices(
        self, fleet: FleetSpec, units: pd.DataFrame, has_profiles: bool, assumptions: list[str]
    ) -> dict[str, DeviceModel]:
        """By unit, for those of the grid's own `units` that are flexible."""
        for bus in fleet.flexible_load_buses or ():
            if fault := self.grid.bus_fault(bus):
                raise InputError(f"fleet.flexible_load_buses: {fault}")
        makers = {"load": self._load, "storage": self._battery, "sgen": self._generator, "gen": self._generator}
        tables = {element: self.grid.net[element].to_dict("index") for element in fleet.grid_units}
        devices = {}
        storage: dict[int, bool] = {}  # whether each bids
        for unit, element, index in zip(units.index, units.element, units["index"], strict=True):
            if element in tables:
                if device := makers[element](_Row(unit, element, tables[element][index]), fleet):
                    devices[unit] = device
                if element == "storage":
                    storage[index] = device is not None
        if bidding := [index for index, bids in storage.items() if bids]:
            assumptions.append(STORAGE_ASSUMPTION.format(start=STARTS[fleet.storage_start]))
            if fleet.storage_start == "half":
                self._note_unused_charge(bidding, has_profiles)
        if unsized := [index for index, bids in storage.items() if not bids]:
            assumptions.append(f"Storage {shorten(unsized, 5)} lacks sn_mva or max_e_mwh, so it does not bid.")
        return devices

    def _note_unused_charge(self, indices: list[int], has_profiles: bool) -> None:
        net = self.grid.net
        soc_percent = net.storage.soc_percent[indices].dropna()
        is_placeholder = has_profiles and not soc_percent.any()  # SimBench writes 0 for all, beside their profiles
        if len(other := soc_percent.index[soc_percent != 50]) and not is_placeholder:
            net["caveats"] = [
                *net.get("caveats", []),
                f"Storage {shorten(list(other), 5)} starts half full, and not at its soc_percent. "
                'fleet.storage_start = "stated" uses that.',
            ]

    def _common(self, row: _Row, kind: str, group: CostGroup, offers_reactive: bool) -> dict[str, Any]:
        return {
            "unit": row.unit,
            "kind": kind,
            "bus": int(row.cells["bus"]),
            "hours": self.timeline.hours,
            "profile": self.baselines.injection_of(row.unit),
            "costs": Costs(*self.costs.of(group), self.rules.reactive_price(self.costs, offers_reactive)),
            "rating_mw": row.sn_mva or max(self.baselines.peak_mw(row.unit), row.stated.get("max_p_mw", 0.0)),
        }

    def _load(self, row: _Row, fleet: FleetSpec) -> DeviceModel | None:
        buses = fleet.flexible_load_buses
        is_chosen = buses is None or self.grid.home_bus(int(row.cells["bus"])) in buses
        if not (share := 1.0 if row.stated else fleet.flexible_load_share * is_chosen):
            return None
        common = self._common(row, "load", "load", self.rules.loads_move_reactive)
        common["rating_mw"] = max(common["rating_mw"], self.baselines.peak_mw(row.unit))  # its factors may pass 1
        return FlexibleLoad(
            **common,
            flexible_share=share,
            rebound_hours=fleet.rebound_hours,
            rebound_ratio=fleet.rebound_ratio,
            min_p_mw=row.stated.get("min_p_mw", 0.0),
            max_p_mw=row.stated.get("max_p_mw", inf),
        )

    def _generator(self, row: _Row, fleet: FleetSpec) -> DeviceModel | None:
        stated = row.stated
        position = self.grid.unit_position[row.unit]
        is_sgen = row.element == "sgen"
        curve = self.grid.unit_limits.curve_of(position) if is_sgen else None
        power_factor = row.cells.get("min_power_factor", None if stated or curve else DEFAULT_POWER_FACTOR)
        low_q, high_q = row.q_range
        reactive = ReactiveLimits(row.sn_mva, power_factor, low_q, high_q, curve=curve)
        low_mw, high_mw = self.grid.unit_limits.enforced_p_range(position)
        least_mw = stated.get("min_p_mw", max(low_mw, 0.0))
        weather = weather_of(row.cells.get("type"))
        if weather or (is_sgen and "max_p_mw" not in stated):
            common = self._common(row, weather or "renewable", "renewable", is_sgen)
            return Renewable(**common, reactive=reactive, min_p_mw=least_mw)
        most_mw = min(stated.get("max_p_mw", inf), row.sn_mva or inf) if stated else inf
        most_mw = min(
            most_mw if most_mw < inf else max(row.cells["p_mw"], self.baselines.series_peak_mw(row.unit)), high_mw
        )
        common = self._common(row, "generator", "generator", is_sgen)
        return Generator(**common, reactive=reactive, min_p_mw=least_mw, max_p_mw=most_mw)

    def _battery(self, row: _Row, fleet: FleetSpec) -> DeviceModel | None:
        cells = row.cells
        charge_mw = min(row.stated.get("max_p_mw", inf), row.sn_mva or inf)
        discharge_mw = min(-row.stated.get("min_p_mw", -inf), row.sn_mva or inf)
        capacity_mwh = cells.get("max_e_mwh", 0.0) - cells.get("min_e_mwh", 0.0)
        efficiency = efficiency_of(cells.get("efficiency_percent", DEFAULT_EFFICIENCY_PERCENT))
        if not 0 < efficiency <= 1:
            raise InputError(f"{row.unit}: efficiency_percent is {cells['efficiency_percent']}. Give 0 to 100.")
        if max(charge_mw, discharge_mw) == inf or not 0 < capacity_mwh < inf:
            return None
        stored_mwh = capacity_mwh / 2
        if fleet.storage_start == "stated" and "soc_percent" in cells:
            if not 0 <= cells["soc_percent"] <= 100:
                raise InputError(f"{row.unit}: soc_percent is {cells['soc_percent']}. Give 0 to 100.")
            stored_mwh = max(cells["max_e_mwh"] * cells["soc_percent"] / 100 - cells.get("min_e_mwh", 0.0), 0.0)
        low_q, high_q = row.q_range
        return Battery(
            **self._common(row, "battery", "battery", self.rules.storage_moves_reactive),
            reactive=ReactiveLimits(row.sn_mva, None, -high_q, -low_q),
            charge_mw=charge_mw,
            discharge_mw=discharge_mw,
            capacity_mwh=capacity_mwh,
            stored_mwh=stored_mwh,
            efficiency=efficiency,
        )


def _kept(by_step: ByStep) -> ByStep:
    """Many devices share one file, which is read once."""
    known: dict[str, Floats] = {}

    def read(profile: Profile) -> Floats:
        if (key := repr(profile)) not in known:
            known[key] = by_step(profile)
        return known[key]

    return read


def give_outages(spec: Outages | None, devices: Mapping[str, DeviceModel], timeline: Timeline, seed: int) -> None:
    if spec is None:
        return
    for name in known_names("outages.devices", spec.devices, list(devices)):
        rng = stream(seed, f"outages/{name}")
        works = availability(spec.mean_hours_between, spec.mean_repair_hours, timeline.steps, timeline.hours, rng)
        devices[name].works = works.item
