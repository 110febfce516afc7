"""The settings of a grid that change from step to step: tap positions and the voltages that sources hold."""

from collections.abc import Mapping
from dataclasses import dataclass

from network.arrays import Floats
from network.model import GridModel


@dataclass(frozen=True)
class Setting:
    """One cell of pandapower's tables: a trafo's `tap_pos`, a shunt's `step`, or the `vm_pu` of an ext_grid or a gen."""

    element: str
    index: int
    column: str
    value: float


Settings = tuple[Setting, ...]
MOST_KEPT = 12


class GridVariants:
    """A grid under changing settings. The latest few are kept as the same objects, so that their solvers are kept."""

    def __init__(self, grid: GridModel) -> None:
        self._grid = grid
        self._kept: dict[Settings, GridModel] = {}

    def under(self, settings: Settings) -> GridModel:
        if (grid := self._kept.pop(settings, None)) is None:
            taps = {one.index: one.value for one in settings if one.column == "tap_pos"}
            voltages = {(one.element, one.index): one.value for one in settings if one.column == "vm_pu"}
            steps = {one.index: one.value for one in settings if one.column == "step"}
            grid = self._grid.with_taps(taps).with_shunt_steps(steps).with_voltage_setpoints(voltages)
        self._kept[settings] = grid
        if len(self._kept) > MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return grid


class GridSchedule:
    """The grid at each step of a run. `values` holds each step's value by element, index and column."""

    def __init__(self, grid: GridModel, values: Mapping[tuple[str, int, str], Floats] | None = None) -> None:
        self.grid = grid
        self.variants = GridVariants(grid)
        self._values = values or {}

    def at(self, step: int) -> Settings:
        return tuple(Setting(*cell, float(values[step])) for cell, values in self._values.items())

    def grid_at(self, step: int) -> GridModel:
        return self.variants.under(self.at(step))
