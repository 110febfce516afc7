"""What every unit would do without a market."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.devices.base import DeviceModel
from network.arrays import Complexes, Floats
from network.errors import InputError
from network.model import GridModel, unit_name
from network.sources.profiles import profile_column
from network.uncertainty.errors import Uncertainty
from network.units import weather_of
from scenarios.schema import Profiles
from scenarios.series import Timeline

POWERS = ("p_mw", "q_mvar")


class Baselines:
    """Each unit's size times a factor per step. Units share their columns of factors, so a year stays small."""

    def __init__(
        self,
        grid: GridModel,
        timeline: Timeline,
        own: pd.DataFrame | None,
        chosen: Profiles,
        added: Mapping[str, Floats],
        absolute: Mapping[tuple[str, int, str], Floats],
    ) -> None:
        """`own` holds the grid's profiles, `chosen` replaces them by kind, and `added` gives single units theirs.

        These are factors on the stored power. `absolute` holds MW or Mvar by element, index and column, and comes first.
        """
        self._grid = grid
        self._size = grid.units.p_mw.to_numpy() + 1j * grid.units.q_mvar.to_numpy()
        self._stored_mw = np.abs(self._size.real)
        factors: dict[str, Floats] = {"": np.ones(timeline.steps), **added}
        for element, profile in chosen:
            if profile != "own":
                try:
                    factors[element] = timeline.factors(profile)
                except InputError as fault:
                    raise InputError(f"profiles.{element}: {fault}") from None
        names = [list(self._columns(unit, factors, own)) for unit in grid.units.itertuples()]
        self._series_peaks_mw = {
            unit_name(element, index): float(values.max())
            for (element, index, column), values in absolute.items()
            if column == "p_mw"
        }
        for (element, index, column), values in absolute.items():
            if column in POWERS and (k := grid.unit_position.get(unit_name(element, index))) is not None:
                part = POWERS.index(column)
                names[k][part] = f"{unit_name(element, index)}/{column}"
                factors[names[k][part]] = values
                (self._size.real, self._size.imag)[part][k] = 1.0
        if wanted := sorted({name for pair in names for name in pair} - factors.keys()):
            assert own is not None
            factors |= dict(zip(wanted, timeline.resample(own[wanted]).T, strict=True))
        position = {name: k for k, name in enumerate(factors)}
        self._factors = np.column_stack(list(factors.values()))
        self._p, self._q = (np.array([position[pair[part]] for pair in names], dtype=int) for part in (0, 1))
        self._steps = timeline.steps
        self._actual: Floats | None = None
        self._persistence = np.zeros(len(self._size))  # by unit: the share of an error that is expected to last a step
        self.constant_units = [unit for unit, pair in zip(grid.units.index, names, strict=True) if pair[0] == ""]

    def _columns(self, unit: tuple, given: Mapping[str, Floats], own: pd.DataFrame | None) -> tuple[str, str]:
        name, element, index = unit[:3]
        table = self._grid.net[element]
        weather = weather_of(table.type[index]) if element == "sgen" else None
        for key in (name, weather, element):
            if key and key in given:
                return key, key
        if own is None or "profile" not in table or pd.isna(table.profile[index]):
            return "", ""
        return profile_column(element, table.profile[index]), profile_column(element, table.profile[index], True)

    def at(self, step: int) -> Complexes:
        """Every unit's power, with pandapower's signs."""
        factors = self._factors[step]
        power = self._size.real * factors[self._p] + 1j * self._size.imag * factors[self._q]
        return self._grid.unit_limits.enforced(power)

    def peak_mw(self, unit: str) -> float:
        """The most that a unit's profile or its stored power asks."""
        k = self._grid.unit_position[unit]
        return float(max(self._stored_mw[k], abs(self._size[k].real) * np.abs(self._factors[:, self._p[k]]).max()))

    def series_peak_mw(self, unit: str) -> float:
        """The most that its absolute values ask, or 0 if it has none."""
        return self._series_peaks_mw.get(unit, 0.0)

    def summed_mw(self, element: str) -> tuple[float, float]:
        """Over all steps and all units of one table: the positive powers, and the size of the negative ones."""
        units = np.flatnonzero(self._grid.units.element == element)
        columns, of_unit = np.unique(self._p[units], return_inverse=True)
        parts = np.array([np.maximum(sign * self._factors[:, columns], 0.0).sum(axis=0)[of_unit] for sign in (1, -1)])
        size = self._size.real[units]
        positive, negative = (np.abs(size) * np.where(size > 0, parts, parts[::-1])).sum(axis=1)
        return float(positive), float(negative)

    def set_power(self, unit: str, p_mw: Floats) -> None:
        """Give a unit's active power values of its own, with pandapower's sign."""
        k = self._grid.unit_position[unit]
        self._p[k] = self._factors.shape[1]
        self._size.real[k] = 1.0
        self._factors = np.column_stack([self._factors, p_mw])

    def draw_errors(self, uncertainty: Uncertainty, seed: int, revises: bool = False) -> None:
        """Fix what will really happen, for the whole run. If it `revises`, forecasts learn from past errors."""
        forecast_mw = self._size.real * self._factors[:, self._p]
        self._most = np.maximum(uncertainty.ceiling_mw / np.maximum(np.abs(forecast_mw), 1e-12), 1.0)
        self._actual, self._responses = np.ones((2, *forecast_mw.shape))
        for name, group in uncertainty.groups.items():
            drawn = uncertainty.factors(group.trajectory(seed), forecast_mw, name)
            units = uncertainty.positions[name]
            if name != "delivery":
                self._actual[:, units] = drawn
                self._persistence[units] = group.autocorrelation * revises
            if name == "delivery" or name in uncertainty.scales_awards:
                self._responses[:, units] = drawn

    def revision(self, step: int, now: int, units: int | slice = slice(None)) -> Any:
        """The factor on a step's forecast, once the error of the step before `now` is known: that error, faded."""
        if self._actual is None or now == 0:
            return 1.0
        faded = self._persistence[units] ** (step - now + 1) * (self._actual[now - 1, units] - 1)
        return np.minimum(1 + faded, self._most[step, units])

    def forecasts(self) -> Complexes:
        return np.array([self.at(step) for step in range(self._steps)])

    def with_errors(self, step: int, forecast: Complexes) -> Complexes:
        """What really happens."""
        return forecast if self._actual is None else forecast * self._actual[step]

    def give_errors(self, device: DeviceModel) -> None:
        if self._actual is not None:
            k = self._grid.unit_position[device.unit]
            device.deviation = self._actual[:, k].item
            device.response = self._responses[:, k].item
            if self._persistence[k]:
                device.revision = lambda step, now: float(self.revision(step, now, k))

    def injection_of(self, unit: str) -> Callable[[int], complex]:
        k = self._grid.unit_position[unit]
        size = complex(self._grid.unit_sign[k] * self._size[k])
        active = self._factors[:, self._p[k]]
        reactive = self._factors[:, self._q[k]]
        if (options := self._grid.options).enforces_p_limits or options.enforces_q_limits:
            power = self._grid.unit_limits.enforced_of(k, size.real * active + 1j * size.imag * reactive)
            return lambda step: power.item(step)
        return lambda step: complex(size.real * active.item(step), size.imag * reactive.item(step))
