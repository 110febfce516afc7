"""From the rows of a wide table to its series. Files and frames share this."""

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError
from scenarios.series_file.intervals import regular
from scenarios.series_file.placing import HOUR, MINUTE
from scenarios.series_file.spec import SeriesFile
from scenarios.series_file.units import Power
from scenarios.series_file.wide_series import NO_ROW, WideSeries
from scenarios.series_file.zones import shown_zone

LARGEST_NUMBER = 1e100


def refuse_single_series_keys(spec: SeriesFile) -> None:
    if spec.column is not None:
        raise InputError("column: a wide table has a column for each element, and all are read. Remove that key.")
    if spec.where:
        raise InputError("where: a wide table has one row for each time, and all are read. Remove that key.")
    if spec.cumulative:
        raise InputError(
            "cumulative: a wide table cannot hold meter readings. Give the energy or the mean power of each interval."
        )


def refuse_repeated_names(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the column '{twice[0]}' stands twice. Rename or remove one.")


def row_numbers(values: Floats, wall: pd.DatetimeIndex) -> Floats:
    """One number to stand for each row while it is placed: NaN if it is empty, and the same for repeats of a row."""
    numbers = np.arange(len(values), dtype=float)
    first: dict[bytes, int] = {}
    for row in np.flatnonzero(wall.duplicated(keep=False)):
        numbers[row] = first.setdefault(values[row].tobytes(), int(row))
    numbers[np.isnan(values).all(axis=1)] = np.nan
    return numbers


def on_intervals(
    rows: pd.DataFrame,
    names: list[str],
    values: Floats,
    units: Sequence[Power],
    spec: SeriesFile,
    *,
    clock: tzinfo | None,
    at_end: bool,
    source: str,
    notes: list[str],
) -> WideSeries:
    """`rows` are placed, each with the number of its row in `values` as its value. `values` is converted in place."""
    step = MINUTE * spec.interval_minutes if spec.interval_minutes else None
    placed, interval = regular(rows, step, clock, at_end, False, notes)
    row_of = placed.fillna(NO_ROW).to_numpy(dtype=int)
    values *= [unit.mega for unit in units]
    if any(is_energy := [unit.is_energy for unit in units]):
        hours = np.bincount(row_of[row_of != NO_ROW], minlength=len(values)).clip(1) * (interval / HOUR)
        np.divide(values, hours[:, None], out=values, where=np.array(is_energy))
    scale = 1.0 if spec.scale is None else spec.scale
    zone = shown_zone(spec.timezone, clock)
    return WideSeries(names, values, row_of, placed.index[0], interval, notes, source, zone, spec.fill, scale)
