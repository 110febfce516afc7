"""Small files that would unpack to gigabytes, as series and as bids."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from network.errors import InputError
from scenarios.bid_file import read_bids
from scenarios.series_file import SeriesFile, read_series
from tests.grids import chain, model_of
from tests.workbooks import SHEET, sheet_of, write_workbook

BIDS = "bid,bus,direction,quantity_mw,price_eur_per_mwh"


def last_cell(path):
    write_workbook(path, {SHEET: sheet_of('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')})


def repeated_text(path):
    """One megabyte in each of 100,000 rows."""
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, dtype=np.int8), ["a" * 1_000_000])
    pq.write_table(pa.table({"a": column}), path, compression="zstd", store_schema=False, write_statistics=False)


def shared_prefixes(path):
    column = pa.chunked_array([pa.array(["a" * 100_000] * 100)] * 10)
    encoding = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY", "write_statistics": False}
    pq.write_table(pa.table({"a": column}), path, compression="zstd", **encoding)


def huge_text(path):
    pq.write_table(pa.table({"a": ["a" * 30_000_000]}), path, compression="zstd", write_statistics=False)


def long_text(path):
    pq.write_table(pa.table({"a": ["a" * 200_000]}), path)


def constant_rows(path):
    pq.write_table(pa.table({"a": np.zeros(2_000_000, dtype=np.int8)}), path, row_group_size=2_000_000)


def understated_rows(path):
    """Its footer says 1 wherever it said 2,000,000."""
    constant_rows(path)
    raw = path.read_bytes()
    footer = len(raw) - 8 - int.from_bytes(raw[-8:-4], "little")
    two_million = b"\x80\x92\xf4\x01"
    path.write_bytes(raw[:footer] + raw[footer:].replace(two_million, b"\x82\x80\x80\x00", 1))
    assert pq.read_metadata(path).num_rows == 1


def contradictory_footer(path):
    """The column is declared as never empty, but its statistics count empty cells. Parts of pyarrow abort on that."""
    pq.write_table(pa.table({"a": ["x", None]}), path, store_schema=False)
    optional = b"\x25\x02\x18\x01a"
    assert path.read_bytes().count(optional) == 1
    path.write_bytes(path.read_bytes().replace(optional, b"\x25\x00\x18\x01a"))


def cut_short(path):
    long_text(path)
    path.write_bytes(path.read_bytes()[:-20])


FILES = {
    last_cell: "reaches to cell XFD1048576",
    repeated_text: "bytes of text or more",
    shared_prefixes: "bytes of text or more",
    huge_text: "bytes or more when unpacked",
    long_text: "200,000 letters in one cell",
    constant_rows: "2,000,000 cells",
    understated_rows: "cells or more",
    contradictory_footer: "",
    cut_short: "no readable",
}


@pytest.fixture(scope="module")
def grid():
    return model_of(chain(ohms=[1.0], loads_mw=[1.0]))


@pytest.mark.parametrize("write", FILES, ids=lambda write: write.__name__)
def test_a_packed_file_is_refused(tmp_path, grid, write):
    write(tmp_path / "table")
    assert (tmp_path / "table").stat().st_size < 50_000
    with pytest.raises(InputError, match=f"table: .*{FILES[write]}"):
        read_series(SeriesFile(file="table"), tmp_path)
    with pytest.raises(InputError, match=f"table: .*{FILES[write]}"):
        read_bids(tmp_path / "table", grid)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_an_ordinary_parquet_file_of_many_pages_is_read(tmp_path, version):
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(50) * np.timedelta64(1, "h")
    table = pa.table({"t": times, "site": ["A"] * 50, "tags": [[1, 2]] * 50, "p_kw": [1.0, 3.0] * 25})
    layout = {"row_group_size": 20, "data_page_size": 10, "write_batch_size": 4, "write_page_checksum": True}
    pq.write_table(table, tmp_path / "table", data_page_version=version, **layout)
    assert list(read_series(SeriesFile(file="table", timezone="UTC"), tmp_path).values) == [1, 3] * 25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t" + ",v" * 5000 + "\n" + "2024-01-15 00:00,1\n" * 1000, "would make a table of 5,001,000"),
        ("t,v\n2024-01-15 00:00,1\n2024-01-15 01:00," + "1" * 100_000 + "x", "line 3: 'v' is '111"),
        ("t,v\n2024-01-15 00:00,1\n2024-01-15" + " " * 100_000 + "x,1", "line 3: .* is no date"),
    ],
    ids=["a wide header", "a long number", "a long date"],
)
def test_text_that_would_grow_or_stall_is_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_series(SeriesFile(file="s.csv", timezone="UTC"), tmp_path)


def test_the_list_of_faulty_bids_ends(tmp_path, grid):
    (tmp_path / "b.csv").write_text(BIDS + ",note" * 5000 + "\n" + "a,1,up,1,1\n" * 5000)
    with pytest.raises(InputError, match="line 1003: the rows from here on were not checked"):
        read_bids(tmp_path / "b.csv", grid)
