"""Tables that grow. While a run lasts, `steps.parquet` is a folder of parts, which pandas reads as one table.

Arrow gets absolute paths only. It takes a relative one such as `run-12:30/steps.parquet` for a URI.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from network.errors import InputError

PART = re.compile(r"from-step-(\d+)\.parquet")
UNFINISHED = ".writing-"  # starts the name of whatever is half written; readers of Parquet skip it
ROWS_PER_GROUP = 100_000


def _set_aside(table: Path) -> Path:
    """Where a table's parts wait while its one file takes their place."""
    return table.with_name(f"{UNFINISHED}old-{table.name}")


def locate(table: Path) -> Path:
    return _set_aside(table) if not table.exists() and _set_aside(table).exists() else table


def mend(table: Path) -> None:
    """Finish or undo a swap that a kill cut short."""
    if _set_aside(table).exists() and table.exists():
        remove_parts(_set_aside(table))
    elif _set_aside(table).exists():
        _set_aside(table).replace(table)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Either all of the new file stands at `path` afterwards, or all of the old."""
    draft = path.with_name(UNFINISHED + path.name).absolute()
    try:
        write(draft)
        if path.is_dir():
            path.replace(_set_aside(path))
            draft.replace(path)
            remove_parts(_set_aside(path))
        else:
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def is_parted(path: Path) -> bool:
    return path.is_dir() and all(PART.fullmatch(file.name.removeprefix(UNFINISHED)) for file in path.iterdir())


def remove_parts(table: Path, from_step: int = 0) -> None:
    for file in table.iterdir():
        if (part := PART.fullmatch(file.name.removeprefix(UNFINISHED))) and int(part[1]) >= from_step:
            file.unlink()
    if not any(table.iterdir()):
        table.rmdir()


def add_part(table: Path, first_step: int, rows: pd.DataFrame) -> None:
    columns = {
        name: pa.array(cells, pa.string() if cells.dtype == object else None, from_pandas=True)
        for name, cells in rows.items()
    }
    table.mkdir(exist_ok=True)
    write_whole(
        table / f"from-step-{first_step:07d}.parquet",
        lambda draft: pq.write_table(pa.table(columns), draft, use_dictionary=False, write_statistics=False),
    )


def parts_of(table: Path, steps: int) -> list[Path]:
    """Those within the first `steps` steps: a kill can leave one more."""
    if not table.is_dir():
        return [table]
    return sorted(file for file in table.iterdir() if (part := PART.fullmatch(file.name)) and int(part[1]) < steps)


def _shared_schema(parts: Sequence[Path]) -> pa.Schema:
    """A column of numbers that some part lacks, or holds as another type, becomes floats."""
    kinds: dict[str, list[pa.DataType]] = {}
    for part in parts:
        for column in pq.read_schema(part.absolute()):
            kinds.setdefault(column.name, []).append(column.type)

    def shared(found: list[pa.DataType]) -> pa.DataType:
        if len(found) == len(parts) and len(set(found)) == 1:
            return found[0]
        return pa.string() if pa.string() in found else pa.float64()

    return pa.schema({name: shared(found) for name, found in kinds.items()})


def _conformed(part: Path, schema: pa.Schema) -> pa.Table:
    rows = pq.ParquetFile(part.absolute()).read(use_threads=False)
    columns = [
        rows[c.name].cast(c.type) if c.name in rows.column_names else pa.nulls(len(rows), c.type) for c in schema
    ]
    return pa.table(columns, schema=schema)


def join_parts(table: Path, steps: int) -> None:
    """Turn the folder into one file, a few parts at a time."""
    parts = parts_of(table, steps)
    schema = _shared_schema(parts)

    def write(draft: Path) -> None:
        with pq.ParquetWriter(
            draft, schema, use_dictionary=[c.name for c in schema if c.type != pa.float64()]
        ) as writer:
            waiting = []
            for part in parts:
                waiting.append(_conformed(part, schema))
                if part == parts[-1] or sum(map(len, waiting)) >= ROWS_PER_GROUP:
                    writer.write_table(pa.concat_tables(waiting).combine_chunks())
                    waiting.clear()

    if table.is_dir():
        write_whole(table, write)


def _read_file(path: Path, **selection: Any) -> pd.DataFrame:
    """pandas hands Arrow a Python file. If a thread of Arrow's closes that as Python exits, the process aborts."""
    return pq.read_table(str(path.absolute()), partitioning=None, use_threads=False, **selection).to_pandas()


def read_table(table: Path, steps: int) -> pd.DataFrame:
    if not table.is_dir():
        return _read_file(table)
    schema = _shared_schema(parts := parts_of(table, steps))
    return pa.concat_tables(_conformed(part, schema) for part in parts).to_pandas()


def between(rows: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp, columns: Sequence[str] | None) -> pd.DataFrame:
    wanted = [column for column in columns or rows if column in rows]
    return rows.loc[rows.time.between(start, end), wanted].reset_index(drop=True)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as fault:
        raise InputError(f"{path} is damaged. Give the folder that a finished run wrote, or run it again.") from fault


class StoredTables(Mapping[str, pd.DataFrame]):
    """A folder's tables, each read when it is first wanted."""

    def __init__(self, folder: Path, names: Sequence[str], steps: int) -> None:
        self.folder = folder
        self._names = names
        self._steps = steps
        self._read = dict[str, pd.DataFrame]()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._read:
            with _naming_damage(path := locate(self.folder / f"{name}.parquet")):
                self._read[name] = read_table(path, self._steps)
        return self._read[name]

    def between(
        self, name: str, start: pd.Timestamp, end: pd.Timestamp, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The rows from `start` to `end`, with those of the columns that exist. Of a whole file, no others are read."""
        if name in self._read or (path := locate(self.folder / f"{name}.parquet")).is_dir():
            return between(self[name], start, end, columns)
        with _naming_damage(path):
            stored = pq.read_schema(str(path.absolute())).names
            wanted = columns and [column for column in columns if column in stored]
            return _read_file(path, filters=[("time", ">=", start), ("time", "<=", end)], columns=wanted)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
