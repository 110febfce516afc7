"""A series as it was read, and its means over a run's steps."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError
from scenarios.series_file.spec import Fill, setting
from scenarios.series_file.typical_year import repeated_over
from scenarios.series_file.units import MILLI, as_power, eur_per_mwh
from scenarios.series_file.wide_series import WideSeries

_TEMPERATURES = {  # kelvins to a degree, and the reading at 0 °C
    **dict.fromkeys(("", "c", "celsius"), (1.0, 0.0)),
    **dict.fromkeys(("f", "fahrenheit"), (5 / 9, 32.0)),
    **dict.fromkeys(("k", "kelvin"), (1.0, 273.15)),
}


@dataclass(frozen=True, eq=False)
class FileSeries:
    values: pd.Series  # on a regular UTC index of interval starts; NaN at gaps
    interval: pd.Timedelta
    column: str
    unit: str | None
    notes: list[str]  # how it was read
    source: str = "series"
    zone: tzinfo = UTC  # for times in messages
    fill: Fill | None = None
    scale: float = 1.0  # applies in a run
    is_meter_rise: bool = False  # whether the values are rises between meter readings, not yet converted to power
    is_typical_year: bool = False
    holder: str = "file"  # what messages call the source
    guesses: list[str] = field(default_factory=list)  # the notes on what the values were taken for, unasked

    @property
    def start(self) -> pd.Timestamp:
        return self.values.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last interval."""
        return self.values.index[-1] + self.interval

    def in_mw(self) -> "FileSeries":
        """As mean power in MW, or in Mvar if it is reactive."""
        if not (power := as_power(self.unit)):
            raise self._unit_fault("power or energy", "kW", "W, MW, kWh, kvar")
        hours = self.interval / pd.Timedelta(hours=1) if power.is_energy else 1.0
        return self._converted(power.mega / hours, "Mvar" if power.is_reactive else "MW")

    def in_eur_per_mwh(self) -> "FileSeries":
        if not (factor := eur_per_mwh(self.unit)):
            raise self._unit_fault("price in euros", "EUR/MWh", "EUR/kWh, ct/kWh")
        return self._converted(factor, "EUR/MWh")

    def in_celsius(self) -> "FileSeries":
        """Without a unit, it is taken to be in them."""
        unit = self.unit or next(iter(re.findall("° ?[FK]", self.column)), "C")
        if (scale := _TEMPERATURES.get(re.sub(r"°|deg(rees?)?|grad|\s|_", "", unit.lower()))) is None:
            raise self._unit_fault("temperature", "°C", "°F, K")
        factor, zero = scale
        return replace(self, values=(self.values - zero) * factor, unit="°C")

    def over(self, edges: pd.DatetimeIndex) -> Floats:
        """The mean over each step between consecutive edges, times `scale`.

        Meter readings give their rise per hour, so kWh give kW. Convert any other energy with `in_mw` first.
        """
        hours = self.interval / pd.Timedelta(hours=1) if self.is_meter_rise else 1.0
        series = self._in_years_of(edges) if self.is_typical_year else self
        return series._means(edges) * self.scale / hours

    def _in_years_of(self, edges: pd.DatetimeIndex) -> "FileSeries":
        values = repeated_over(pd.Series(self._filled(), self.values.index), self.interval, edges)
        # What is still missing lies beyond a file that was cut short, where only zeros reach.
        if self.fill == "zero" and values.notna().any():
            values = values.fillna(0.0)
        if self.fill and values.isna().any():
            raise InputError(
                f"{self.source}: this typical year has no value for {self._local(values.isna().idxmax())}, and the "
                f"fill '{self.fill}' does not reach there. Move the run, or give the whole year."
            )
        return replace(self, values=values)

    def _means(self, edges: pd.DatetimeIndex) -> Floats:
        values = self.values.to_numpy(dtype=float)[:, None]
        rows = np.arange(len(values))
        wide = WideSeries([self.column], values, rows, self.start, self.interval, [], self.source, self.zone, self.fill)
        return replace(wide, holder=self.holder).over(edges)[:, 0]

    def _filled(self) -> Floats:
        match self.fill:
            case "linear":
                return self.values.interpolate(limit_area="inside").to_numpy()
            case "previous":
                return self.values.ffill().to_numpy()
        return (self.values.fillna(0.0) if self.fill else self.values).to_numpy()

    def _converted(self, factor: float, unit: str) -> "FileSeries":
        notes = [] if factor == 1 else [f"Converted from {self.unit} to {unit}."]
        return replace(self, values=self.values * factor, unit=unit, notes=self.notes + notes, is_meter_rise=False)

    def _unit_fault(self, kind: str, example: str, others: str) -> InputError:
        fault = f"is in {self.unit}, which is no {kind}" if self.unit else "has no unit that can be told"
        if self.unit and MILLI.fullmatch(self.unit):
            fault = f"is in {self.unit}, whose m may mean milli or mega"
        return InputError(f"{self.source}: '{self.column}' {fault}. Set {setting('unit', example)}, or {others}.")

    def _local(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.zone):%Y-%m-%d %H:%M %Z}"
