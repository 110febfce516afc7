"""A user's DataFrame or Series, checked and put into one form: its times, and its columns under names of text."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api import types

from network.arrays import Floats
from network.errors import InputError
from network.text import refuse_above
from scenarios.series_file.intervals import MAX_INTERVALS
from scenarios.series_file.stamps import FIRST_YEAR, LAST_YEAR, MAX_YEARS
from scenarios.series_file.wide_rows import LARGEST_NUMBER, refuse_repeated_names
from scenarios.series_file.wide_series import MAX_WIDE_CELLS
from scenarios.table_file import cut_cell

INDEX_EXAMPLE = 'frame.index = pd.date_range("2024-01-01", periods=len(frame), freq="15min", tz="Europe/Berlin")'
_DATES = ("datetime", "datetime64", "date", "period")


@dataclass(frozen=True, eq=False)
class FrameTimes:
    stamps: pd.DatetimeIndex  # in nanoseconds; naive, or in a zone that has a name
    ends: pd.DatetimeIndex | None = None  # of periods


@dataclass(frozen=True, eq=False)
class FrameTable:
    index: FrameTimes | None  # if the index holds times
    times: dict[str, FrameTimes]  # the columns of times
    numbers: dict[str, Floats]  # NaN at gaps; these may be views of the user's frame
    text: dict[str, list[str | None]]  # the columns that hold anything else, with None in place of their numbers

    @property
    def names(self) -> list[str]:
        """Of the columns that hold no times."""
        return [*self.numbers, *self.text]

    def values(self, name: str, stamps: pd.DatetimeIndex) -> Floats:
        """A column that holds only numbers and gaps. `stamps` name the place of anything else."""
        if name in self.text:
            row, cell = next((k, cell) for k, cell in enumerate(self.text[name]) if cell is not None)
            fault = f"'{cell}'"
            remedy = "Give numbers, as pd.to_numeric makes them, with NaN for a gap."
        elif (huge := np.flatnonzero(np.abs(self.numbers[name]) > LARGEST_NUMBER)).size:
            row = int(huge[0])
            fault = str(self.numbers[name][row])
            remedy = "Give a finite number, or NaN for a gap."
        else:
            return self.numbers[name]
        time = f"{stamps[row]:%Y-%m-%d %H:%M %Z}".strip()
        raise InputError(f"'{name}' is {fault} at {time}. {remedy}")


def frame_table(frame: pd.DataFrame | pd.Series | FrameTable) -> FrameTable:
    """The caller adds the frame's name to a fault."""
    if isinstance(frame, FrameTable):
        return frame
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else _name(frame.name))
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"it is of the type {type(frame).__name__}. Give a pandas DataFrame or Series.")
    if frame.empty:
        raise InputError("it is empty. Give a row for each time, and a column of values.")
    if frame.columns.nlevels > 1:
        raise InputError(
            'its columns have several levels. Keep one, as in frame["p_mw"] or frame.droplevel(0, axis=1).'
        )
    refuse_above(len(frame), MAX_INTERVALS, "rows")
    refuse_above(len(frame) * (frame.shape[1] + 2), MAX_WIDE_CELLS, "cells")
    names = [_name(label) for label in frame.columns]
    refuse_repeated_names(names)
    table = FrameTable(_times(frame.index, "the index"), {}, {}, {})
    for name, (_, column) in zip(names, frame.items(), strict=True):
        _add_column(table, name, column)
    if table.index is None and not table.times:
        kind = "text" if frame.index.inferred_type == "string" else f"a {type(frame.index).__name__}"
        example = "frame.index = pd.to_datetime(frame.index)" if kind == "text" else INDEX_EXAMPLE
        raise InputError(f"its index is {kind}, and no column holds times. Give it a time index, as in {example}.")
    if not table.names:
        raise InputError("no column holds numbers beside the times. Add the values.")
    return table


def _name(label: object) -> str:
    """A pivot may turn the index 3 into 3.0."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _add_column(table: FrameTable, name: str, column: pd.Series) -> None:
    if types.is_any_real_numeric_dtype(column.dtype):
        table.numbers[name] = column.to_numpy(dtype=float, na_value=np.nan)
    elif times := _times(pd.Index(column), f"'{name}'"):
        table.times[name] = times
    else:
        cells = column.astype(object).where(column.notna(), np.nan).tolist()
        text = [None if _is_number(cell) else cut_cell(str(cell)) for cell in cells]
        if any(cell is not None for cell in text):
            table.text[name] = text
        else:
            table.numbers[name] = np.array(cells, dtype=float)


def _is_number(cell: object) -> bool:
    if isinstance(cell, int):
        return not isinstance(cell, bool) and abs(cell) <= LARGEST_NUMBER
    return isinstance(cell, Real | Decimal)


def _times(index: pd.Index, place: str) -> FrameTimes | None:
    """None if it holds something else."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.tolist())
    if index.nlevels > 1 or types.infer_dtype(index, skipna=True) not in _DATES:
        return None
    if index.hasnans:
        raise InputError(f"{place} has no time in row {index.isna().argmax()}. Give it one, or drop that row.")
    if isinstance(index, pd.PeriodIndex):
        _check_years(index.year, place)
        return FrameTimes(index.to_timestamp(), (index + 1).to_timestamp())
    if not isinstance(index, pd.DatetimeIndex):
        index = _from_objects(index.tolist(), place)
    _check_years(pd.DatetimeIndex(index.values).year, place)  # in UTC, since zones do not reach every year
    return FrameTimes(_in_named_zone(index.as_unit("ns")))


def _from_objects(times: list[object], place: str) -> pd.DatetimeIndex:
    """Python's own dates and times, whose offsets may differ."""
    _check_years(pd.Index([getattr(time, "year", 0) for time in times]), place)
    zones = {getattr(time, "tzinfo", None) for time in times}
    if None in zones and len(zones) > 1:
        raise InputError(f"{place} mixes times with and without a zone. Give a zone to all of them or to none.")
    try:
        return pd.DatetimeIndex(pd.to_datetime(times, utc=len(zones) > 1))
    except (TypeError, ValueError) as fault:
        raise InputError(f"{place} holds times of several kinds ({fault}). Convert it with pd.to_datetime.") from None


def _check_years(years: pd.Index, place: str) -> None:
    first = years.min()
    last = years.max()
    if first < FIRST_YEAR or last > LAST_YEAR or last - first > MAX_YEARS:
        raise InputError(
            f"{place} runs from the year {first} to {last}. Give times from {FIRST_YEAR} to {LAST_YEAR}, at most "
            f"{MAX_YEARS} years apart."
        )


def _in_named_zone(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Only a zone's name can be saved. The instants stay as they are."""
    if stamps.tz is None:
        return stamps
    try:
        zone = ZoneInfo(getattr(stamps.tz, "key", None) or getattr(stamps.tz, "zone", None) or "UTC")
    except (KeyError, ValueError, OSError):
        zone = ZoneInfo("UTC")
    return stamps.tz_convert(zone)
