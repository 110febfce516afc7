"""What a static grid says about its flexible units."""

from typing import Any

import pandas as pd

from network.capability import Capability
from network.model import GridModel
from network.phases import ALL_PHASES, PHASE

KIND = "device_kind"  # a column of the units' tables, for the kinds that pandapower's `type` does not tell
_PLAIN_KINDS = ("", "pv", "wind", "battery", "load", "generator")
_LOAD_KINDS = ("ev", "heat_pump")
_SIMBENCH_PROFILES = {"heat_pump": ("Air_", "Soil_"), "ev": ("HLS_", "APLS_")}


def stated_cell(grid: GridModel, unit: str, column: str) -> float | None:
    """A number from the unit's row. An empty cell or a missing column sets no limit."""
    element = grid.units.element[unit]
    index = grid.units["index"][unit]
    value = grid.net[element][column][index] if column in grid.net[element] else None
    return None if pd.isna(value) else float(value)  # type: ignore[arg-type]


def stated_capability(grid: GridModel, unit: str) -> Capability:
    position = grid.unit_position[unit]
    injection = complex(grid.unit_sign[position] * grid.stored_power()[position])
    sn_mva, power_factor = (stated_cell(grid, unit, column) for column in ("sn_mva", "min_power_factor"))
    curve = grid.unit_limits.curve_of(position) if grid.units.element[unit] == "sgen" else None
    return Capability(injection.real, injection.imag, sn_mva or None, power_factor, reactive_curve=curve)


def weather_of(type_cell: object) -> str | None:
    """Whether a unit's `type` marks it as "pv" or "wind". SimBench's lv_RES are the rooftop PV of a low-voltage grid."""
    marks = {"pv": ("pv", "solar", "lv_res"), "wind": ("wind", "wp")}
    return next((kind for kind, starts in marks.items() if str(type_cell).lower().startswith(starts)), None)


def mark_kind(net: Any, unit: str, kind: str) -> None:
    if kind not in _PLAIN_KINDS:
        element, _, index = unit.partition(":")
        table = net[element]
        table[KIND] = table.get(KIND, pd.Series(None, table.index, dtype=object))
        table.loc[int(index), KIND] = kind.rpartition(":")[2]  # a user's class, without its file


def describe_units(grid: GridModel) -> pd.DataFrame:
    """By unit: its `bus`, its `kind`, and `rated_mw`, which is NaN where the net states none."""
    rows = []
    tables = {element: grid.net[element].to_dict("index") for element in grid.units.element.unique()}
    for element, index, bus in zip(grid.units.element, grid.units["index"], grid.units.bus, strict=True):
        cells = tables[element][index]
        ratings = (cells.get(column) for column in ("sn_mva", "max_p_mw"))
        rated_mw = next((float(rating) for rating in ratings if pd.notna(rating) and rating > 0), float("nan"))
        name = cells["name"] if isinstance(cells.get("name"), str) else ""
        rows.append((grid.home_bus(bus), _kind_of(element, cells), rated_mw, name))
    return pd.DataFrame(rows, grid.units.index, ["bus", "kind", "rated_mw", "name"]).assign(
        phase=grid.units.get(PHASE, ALL_PHASES)
    )


def device_kinds(net: Any, element: str) -> dict[int, str]:
    """By index. Unlike in `describe_units`, a capacitor and a user's device have kinds of their own."""
    table = net[element].assign(
        type=net[element].get("stated_type", net[element].get("type"))
    )  # by phase, all are "wye"
    rows = table.filter(["bus", "type", "profile", KIND]).to_dict("index")
    return {
        k: cells[KIND] if isinstance(cells.get(KIND), str) else _kind_of(element, cells) for k, cells in rows.items()
    }


def _kind_of(element: str, cells: dict[str, Any]) -> str:
    if element == "storage":
        return "battery"
    if element != "load":
        return weather_of(cells.get("type")) or "generator"
    if str(cells.get(KIND)) in _LOAD_KINDS:
        return str(cells[KIND])
    profile = str(cells.get("profile"))
    return next((kind for kind, starts in _SIMBENCH_PROFILES.items() if profile.startswith(starts)), "load")
