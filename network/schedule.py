"""The settings of a grid that change from step to step: tap positions and the voltages that sources hold."""

from collections.abc import Mapping
from dataclasses import dataclass

from network.arrays import Floats
from network.model import GridModel


@dataclass(frozen=True)
class Setting:
    """One cell of pandapower's tables: a trafo's `tap_pos`, or the `vm_pu` of an ext_grid or a gen."""

    element: str
    index: int
    column: str
    value: float


Settings = tuple[Setting, ...]


class GridVariants:
    """A grid under changing settings. It is the same object for as long as none changes, so its solvers are kept."""

    def __init__(self, grid: GridModel) -> None:
        self._grid = grid
        self._latest: tuple[Settings, GridModel] = (), grid

    def under(self, settings: Settings) -> GridModel:
        if settings != self._latest[0]:
            taps = {one.index: one.value for one in settings if one.column == "tap_pos"}
            voltages = {(one.element, one.index): one.value for one in settings if one.column == "vm_pu"}
            self._latest = settings, self._grid.with_taps(taps).with_voltage_setpoints(voltages)
        return self._latest[1]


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
