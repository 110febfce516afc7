"""A frame as a Parquet file that reads back as the frame does, so that a run from memory can be run again."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from network.arrays import Floats
from network.errors import InputError, naming_source
from scenarios.parquet_file import read_arrow, read_metadata
from scenarios.series_file.frame_table import FrameTable, FrameTimes, frame_table
from scenarios.series_file.wide_cells import MAX_WIDE_BYTES
from scenarios.series_file.wide_series import MAX_WIDE_CELLS
from scenarios.table_file import file_kind, refusing_damage

_MARK = b"flexcosim.frame"
# The space keeps these apart from the frame's own names, which are stripped.
_INDEX = " index"
_END = " end "
# Each column of a group takes over 60 bytes, so even constant values stay within the reader's cells per byte.
_GROUP_ROWS = 4096


def frame_as_parquet(frame: pd.DataFrame | pd.Series) -> bytes:
    """The same frame gives the same bytes. `read_series` and `read_wide` read them as they would the frame."""
    with naming_source(f"the {type(frame).__name__}"):
        table = frame_table(frame)
        times = ({} if table.index is None else {_INDEX: table.index}) | table.times
        _refuse_useless(table, [held.stamps for held in times.values()])
    columns = {}
    for name, held in times.items():
        zone = None if held.stamps.tz is None else str(held.stamps.tz)
        columns[name] = pa.array(held.stamps.asi8, pa.timestamp("ns", zone))
        if held.ends is not None:
            columns[_END + name] = pa.array(held.ends.asi8, pa.timestamp("ns"))
    columns |= {name: pa.array(values, from_pandas=True) for name, values in table.numbers.items()}
    columns |= {name: pa.array(cells, pa.string()) for name, cells in table.text.items()}
    saved = pa.table(columns, metadata={_MARK: b"1"})
    sink = pa.BufferOutputStream()
    pq.write_table(saved, sink, _GROUP_ROWS, compression="zstd", use_dictionary=False, write_statistics=False)
    return sink.getvalue().to_pybytes()


def _refuse_useless(table: FrameTable, times: list[pd.DatetimeIndex]) -> None:
    """One sound column is enough, since `column` may choose it. Faults that other keys can settle are left."""
    faults = []
    for name in table.names:
        try:
            values = table.values(name, times[0])
            if len(times) == 1:
                _refuse_rivals(name, values, times[0])
            if not np.isnan(values).all():
                return
        except InputError as fault:
            faults.append(fault)
    if faults:
        raise faults[0]


def _refuse_rivals(name: str, values: Floats, stamps: pd.DatetimeIndex) -> None:
    """Without a zone, a time may stand twice because the clock goes back."""
    if stamps.tz is None or stamps.is_unique:
        return
    distinct = pd.DataFrame({"time": stamps, "value": values}).drop_duplicates()
    if len(twice := distinct.time[distinct.duplicated("time")]):
        raise InputError(f"'{name}' has two values for {twice.iloc[0]:%Y-%m-%d %H:%M %Z}. Remove one.")


def saved_frame(path: Path) -> FrameTable | None:
    """None if `frame_as_parquet` did not write the file."""
    if file_kind(path, MAX_WIDE_BYTES) != "parquet":
        return None
    with refusing_damage(path), naming_source(str(path)):
        if _MARK not in read_metadata(path):
            return None
        return _table(read_arrow(path, MAX_WIDE_CELLS, MAX_WIDE_BYTES))


def _table(saved: Any) -> FrameTable:
    columns = dict(zip(saved.column_names, saved.columns, strict=True))
    times = {}
    numbers = {}
    text = {}
    for name, column in columns.items():
        if pa.types.is_string(column.type):
            text[name] = column.to_pylist()
        elif not pa.types.is_timestamp(column.type):
            numbers[name] = column.cast(pa.float64()).to_numpy()
        elif not name.startswith(_END):
            ends = columns.get(_END + name)
            times[name] = FrameTimes(_stamps(column), None if ends is None else _stamps(ends))
    if not (len(saved) and times and (numbers or text)):
        raise InputError("it is marked as a saved DataFrame, but lacks its times or values. Save it again.")
    return FrameTable(times.pop(_INDEX, None), times, numbers, text)


def _stamps(column: Any) -> pd.DatetimeIndex:
    stamps = pd.DatetimeIndex(column.to_numpy()).as_unit("ns")
    return stamps.tz_localize("UTC").tz_convert(ZoneInfo(column.type.tz)) if column.type.tz else stamps
