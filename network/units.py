"""What a static grid says about its flexible units."""

import pandas as pd

from network.capability import Capability
from network.model import GridModel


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
