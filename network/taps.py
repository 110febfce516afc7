"""Tap changers that move while the grid is studied."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from network.arrays import Floats
from network.errors import shorten
from network.model import GridModel

TAP_COLUMNS = ("tap_side", "tap_neutral", "tap_min", "tap_max", "tap_step_percent")


def enable_taps(net: Any, trafos: Iterable[int]) -> list[str]:
    """Give these transformers the tap changer type without which pandapower ignores their position, and say so."""
    table = net.trafo
    untyped = [trafo for trafo in trafos if trafo in table.index and pd.isna(table.tap_changer_type[trafo])]
    if not untyped:
        return []
    table["tap_changer_type"] = table.tap_changer_type.astype(object).mask(table.index.isin(untyped), "Ratio")
    return [
        f"trafo {shorten(untyped, 5)}: tap_changer_type is empty, and is taken as 'Ratio' so that its taps can move."
    ]


def tap_fault(grid: GridModel, trafo: int) -> str | None:
    """Why the taps of `trafo` cannot be moved, or None if they can."""
    table = grid.net.trafo
    if trafo not in table.index:
        return f"the grid has no trafo {trafo}. It has: {shorten(list(table.index), 12) or 'none'}."
    if grid.admittances.branches_of("trafo")[table.index.get_loc(trafo)] < 0:
        return f"trafo {trafo} is not energised. Choose one that is."
    if empty := [column for column in TAP_COLUMNS if pd.isna(table[column][trafo]) or table[column][trafo] == ""]:
        return f"trafo {trafo} has no {', '.join(empty)}. Fill that in the grid."
    return None


class TapSchedule:
    """The grid at each step of a run."""

    def __init__(self, grid: GridModel, positions: Mapping[int, Floats] | None = None) -> None:
        self.grid, self._positions = grid, positions or {}
        self._latest: tuple[dict[int, float], GridModel] = {}, grid

    def at(self, step: int) -> dict[int, float]:
        return {trafo: float(positions[step]) for trafo, positions in self._positions.items()}

    def grid_at(self, step: int) -> GridModel:
        """The same object for as long as no tap moves."""
        if (taps := self.at(step)) != self._latest[0]:
            self._latest = taps, self.grid.with_taps(taps)
        return self._latest[1]
