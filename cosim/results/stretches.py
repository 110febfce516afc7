"""Reading a long run a stretch of time at once, so that its tables need not fit into memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from cosim.results.parts import StoredTables, between
from cosim.results.schema import empty_table
from cosim.results.store import ResultTables

BUS_ROWS_AT_ONCE = 250_000


def _rows(
    results: ResultTables, name: str, start: pd.Timestamp, end: pd.Timestamp, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    tables = results.tables
    if isinstance(tables, StoredTables) and name in tables:
        return tables.between(name, start, end, columns)
    return between(tables[name] if name in tables else empty_table(name), start, end, columns)


def stretch_of(results: ResultTables, start: pd.Timestamp, end: pd.Timestamp) -> ResultTables:
    """The steps from `start` to `end`. The summary stays that of the whole run."""
    return replace(results, tables={name: _rows(results, name, start, end) for name in results.tables})


def in_stretches(results: ResultTables, name: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """A table's rows, with those of the columns that it has."""
    times = results.steps.time
    length = max(BUS_ROWS_AT_ONCE // len(results.net.bus), 1)
    for first in range(0, len(times), length):
        own = times.iloc[first : first + length]
        yield _rows(results, name, own.iloc[0], own.iloc[-1], columns)
