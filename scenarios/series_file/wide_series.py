"""Columns of values on shared intervals, and their means over a run's steps."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from network.arrays import Floats, Ints
from network.errors import InputError
from scenarios.series_file.intervals import in_words
from scenarios.series_file.spec import Fill, setting
from scenarios.series_file.steps import step_means

NO_ROW = -1
MAX_WIDE_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class WideSeries:
    columns: list[str]
    values: Floats  # rows by columns; NaN at gaps
    rows: Ints  # for each interval, its row of `values` or NO_ROW, so that long gaps and long rows take no room
    start: pd.Timestamp
    interval: pd.Timedelta
    notes: list[str]  # how it was read
    source: str = "series"
    zone: tzinfo = UTC  # for times in messages
    fill: Fill | None = None
    scale: float = 1.0  # applies in a run
    holder: str = "file"  # what messages call the source

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last interval."""
        return self.start + len(self.rows) * self.interval

    def over(self, edges: pd.DatetimeIndex) -> Floats:
        """Steps by columns: the mean over each step between consecutive edges, times `scale`."""
        position = ((edges - self.start) / self.interval).to_numpy()
        first = int(np.floor(position[0]))
        last = int(np.ceil(position[-1]))
        count = len(self.rows)
        is_beyond = first < 0 or last > count
        # A run that misses the file altogether is a wrong date, whatever the fill.
        if is_beyond and not (self.fill == "zero" and first < count and last > 0):
            raise InputError(
                f"{self.source}: the run lasts from {self._local(edges[0])} to {self._local(edges[-1])}, but the "
                f"{self.holder} covers {self._local(self.start)} to {self._local(self.end)}. "
                f"Move the run, or give a longer {self.holder}."
            )
        if (cells := (last - first) * len(self.columns)) > MAX_WIDE_CELLS:
            raise InputError(
                f"{self.source}: the run meets {cells:,} values at intervals of {in_words(self.interval)}, and the "
                f"limit is {MAX_WIDE_CELLS:,}. Shorten the run, or give longer intervals."
            )
        window = self._filled(np.arange(max(first, 0), min(last, count)))
        if is_beyond:
            window = np.pad(window, ((max(-first, 0), max(last - count, 0)), (0, 0)))
        if (is_gap := np.isnan(window)).any():
            row, column = divmod(int(is_gap.argmax()), len(self.columns))
            raise self._gap_fault(first + row, column)
        return step_means(window, position - first) * self.scale

    def _filled(self, intervals: Ints) -> Floats:
        rows = self.rows[intervals]
        window = self.values[rows]
        window[rows == NO_ROW] = np.nan
        if self.fill == "zero":
            window[np.isnan(window)] = 0.0
        elif self.fill:
            given = np.flatnonzero(self.rows != NO_ROW)
            for column in np.flatnonzero(np.isnan(window).any(axis=0)):
                values = self.values[self.rows[given], column]
                if (is_known := ~np.isnan(values)).any():
                    window[:, column] = self._between(intervals, given[is_known], values[is_known])
        return window

    def _between(self, wanted: Ints, known: Ints, values: Floats) -> Floats:
        if self.fill == "linear":
            return np.interp(wanted, known, values, left=np.nan, right=np.nan)
        return np.append(np.nan, values)[np.searchsorted(known, wanted, side="right")]

    def _gap_fault(self, interval: int, column: int) -> InputError:
        remedy = (
            f"The fill '{self.fill}' finds no value on one side of it. Move the run, or mend the {self.holder}."
            if self.fill
            else f'Mend the {self.holder}, or set {setting("fill", "linear")}, "previous" or "zero".'
        )
        time = self._local(self.start + interval * self.interval)
        return InputError(f"{self.source}: '{self.columns[column]}' has no value for {time}. {remedy}")

    def _local(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.zone):%Y-%m-%d %H:%M %Z}"
