"""The voltage bands that a grid states for its tap changers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.errors import shorten

# Columns of the trafo table, into which a pandapower DiscreteTapControl is read.
BAND_COLUMNS = ("control_side", "control_min_vm_pu", "control_max_vm_pu")
TOLERANCE_PU = 1e-3  # that pandapower's controller adds to half a tap step, around a setpoint
MOVING = "moving_taps"  # the net's list of the transformers whose taps a run moves


@dataclass(frozen=True)
class TapBand:
    side: str  # whose bus is held: "hv" or "lv"
    min_vm_pu: float
    max_vm_pu: float

    @classmethod
    def around(cls, side: str, vm_pu: float, tap_step_percent: float) -> "TapBand":
        half_pu = abs(tap_step_percent) / 200 + TOLERANCE_PU
        return cls(side, vm_pu - half_pu, vm_pu + half_pu)


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(table[column], errors="coerce") if column in table else pd.Series(np.nan, table.index)


def stated_bands(net: Any) -> dict[int, TapBand]:
    """By transformer in service: its controller's band, or else that of SimBench's `autoTap` columns."""
    table = net.trafo[net.trafo.in_service]
    bands = {}
    setpoints = _numbers(table, "autoTapSetp")
    for index in table.index[(_numbers(table, "autoTap") == 1) & setpoints.notna()]:
        side = "hv" if str(table.get("autoTapSide", {}).get(index)).lower() == "hv" else "lv"
        bands[int(index)] = TapBand.around(side, setpoints[index], table.tap_step_percent[index])
    low, high = (_numbers(table, column) for column in BAND_COLUMNS[1:])
    for index in table.index[low < high]:
        bands[int(index)] = TapBand(
            "hv" if table.get(BAND_COLUMNS[0], {}).get(index) == "hv" else "lv", low[index], high[index]
        )
    return bands


def has_off_load_taps(net: Any) -> pd.Series:
    """By transformer: whether the grid says that its taps are set by hand."""
    return (_numbers(net.trafo, "autoTap") == 0) & ~net.trafo.index.isin(stated_bands(net))


def unrun_tap_caveats(net: Any) -> list[str]:
    if not (fixed := [trafo for trafo in stated_bands(net) if trafo not in net.get(MOVING, ())]):
        return []
    return [
        f"The tap control of trafo {shorten(fixed, 5)} is not run, so its taps stay as stored. A run with "
        'controls.taps = "local" or "optimised" moves them, and may need far less from the market.'
    ]
