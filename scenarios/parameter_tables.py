"""A DataFrame or a Series among a plug-in's parameters, as a Parquet file that gives it back as it was."""

import io
import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from network.errors import InputError
from network.text import read_bytes, refuse_above

_SERIES_NAME = b"flexcosim.series_name"
_CELLS_PER_BYTE = 8  # as it is written, without compression, a cell takes at least a bit


def parameter_table_as_parquet(frame: pd.DataFrame | pd.Series) -> bytes:
    try:
        table = pa.Table.from_pandas(frame.to_frame("values") if isinstance(frame, pd.Series) else frame)
    except (pa.ArrowException, ValueError, TypeError) as fault:
        raise InputError(f"it cannot be stored ({fault}). Give each column a name of its own, and one type.") from fault
    if isinstance(frame, pd.Series):
        name = json.dumps(frame.name, default=str).encode()
        table = table.replace_schema_metadata(table.schema.metadata | {_SERIES_NAME: name})
    pq.write_table(table, written := io.BytesIO(), compression="none", use_dictionary=False)
    return written.getvalue()


def read_parameter_table(path: Path) -> pd.DataFrame | pd.Series:
    content = read_bytes(path)
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        refuse_above(
            file.metadata.num_rows * file.metadata.num_columns, _CELLS_PER_BYTE * len(content) + 10**6, "cells"
        )
        frame = file.read().to_pandas()
        name = (file.schema_arrow.metadata or {}).get(_SERIES_NAME)
        return frame if name is None else frame["values"].rename(json.loads(name))
    except (pa.ArrowException, ValueError, KeyError, OSError) as fault:
        raise InputError(f"{path} is no table that a run has stored ({fault}). Give the DataFrame again.") from fault
