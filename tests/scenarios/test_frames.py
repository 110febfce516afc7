"""Series from DataFrames, and the Parquet files that they are saved as."""

from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from network.errors import InputError
from scenarios.series_file import (
    SeriesFile,
    frame_as_parquet,
    read_series,
    read_wide,
    series_from_frame,
    wide_from_frame,
)

EDGES = pd.date_range("2024-01-15", periods=4, freq="h", tz="Europe/Berlin")
AWARE = pd.DataFrame({3: [1.0, 2.0, 3.0], " farm ": [0.1, -0.2, 1.125]}, EDGES[:-1])
NAIVE = AWARE.tz_localize(None)


def spec(**keys):
    return SeriesFile(file="saved", timezone="Europe/Berlin", **keys)


def saved(frame, folder):
    (folder / "saved").write_bytes(frame_as_parquet(frame))
    return folder


@pytest.mark.parametrize(
    "frame",
    [
        AWARE,
        NAIVE,
        AWARE.tz_convert(ZoneInfo("Asia/Kolkata")),
        AWARE.tz_convert("dateutil/America/New_York"),
        AWARE.tz_convert("-03:30"),
        AWARE.set_axis(AWARE.index.as_unit("s")),
        AWARE.set_axis(pd.Index(AWARE.index.to_pydatetime(), dtype=object)),
        AWARE.iloc[[2, 0, 1, 0]],
        NAIVE.to_period(),
        NAIVE.to_period().reset_index(),
        AWARE.reset_index(),
        AWARE.convert_dtypes(),
        AWARE.reset_index().convert_dtypes(dtype_backend="pyarrow"),
        AWARE.astype("category"),
        AWARE.map(lambda value: Decimal(str(value))),
    ],
)
def test_forms_of_a_frame_and_their_files(frame, tmp_path):
    before = frame.copy(deep=True)
    wide = wide_from_frame(frame, spec(unit="kW"), "loads", "MW")
    one = series_from_frame(frame, spec(column="farm"), "price")
    assert wide.columns == ["3", "farm"]
    np.testing.assert_allclose(wide.over(EDGES), AWARE / 1000)
    assert one.over(EDGES).tolist() == [0.1, -0.2, 1.125]
    assert one.unit is None
    wide_again = read_wide(spec(unit="kW"), saved(frame, tmp_path), "MW")
    one_again = read_series(spec(column="farm"), tmp_path)
    assert (wide_again.columns, wide_again.notes, one_again.notes) == (wide.columns, wide.notes, one.notes)
    np.testing.assert_array_equal(wide_again.over(EDGES), wide.over(EDGES))
    pd.testing.assert_series_equal(one_again.values, one.values, check_exact=True)
    assert frame_as_parquet(before) == frame_as_parquet(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("step", ["15min", "D"])
@pytest.mark.parametrize("is_naive", [False, True])
def test_clock_changes(start, step, is_naive, tmp_path):
    edges = pd.date_range(start, periods=200, freq=step, tz="Europe/Berlin")
    series = pd.Series(np.arange(199.0), edges[:-1].tz_localize(None) if is_naive else edges[:-1])
    np.testing.assert_allclose(series_from_frame(series, spec(), "x").over(edges), series)
    np.testing.assert_allclose(read_wide(spec(), saved(series, tmp_path), "MW").over(edges)[:, 0], series)


@pytest.mark.parametrize(("start", "fault"), [("2024-03-31", "skips"), ("2024-10-27", "repeats")])
def test_a_naive_index_that_ignores_the_clock_change(start, fault):
    series = pd.Series(1.0, pd.date_range(start, periods=24, freq="h"))
    with pytest.raises(InputError, match=rf'x: row 2: {start} 02:00 .* {fault} .*tz="Europe/Berlin"'):
        series_from_frame(series, spec(), "x")


def test_readings_only_on_request(tmp_path):
    edges = pd.date_range("2024-01-15", periods=50, freq="h", tz="UTC")
    meter = pd.Series(50_000 + 2.0 * np.arange(50), edges, name="meter reading kWh")
    assert read_series(spec(), saved(meter, tmp_path)).over(edges)[0] == 50_000
    assert set(read_series(spec(cumulative=True, unit="kWh"), tmp_path).over(edges)) == {2}


def test_other_columns_may_hold_anything(tmp_path):
    frame = AWARE.assign(remark=["a", None, 3], read_at=EDGES[1:])
    assert read_series(spec(column="3"), saved(frame, tmp_path)).over(EDGES).tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="'remark' is 'a' at 2024-01-15 00:00 CET"):
        read_wide(spec(), tmp_path, "MW")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (AWARE.reset_index(drop=True), r"RangeIndex.*pd\.date_range"),
        (AWARE.set_axis(["a", "b", "c"]), r"pd\.to_datetime"),
        (AWARE.iloc[:0], "it is empty"),
        (AWARE.set_axis([3, "3"], axis=1), "'3' stands twice"),
        (AWARE.set_axis([EDGES[0], pd.NaT, EDGES[2]]), "no time in row 1"),
        (AWARE.set_axis(np.array(["2024", "2025", "3024"], dtype="datetime64[s]")), "year 2024 to 3024"),
        (pd.concat({"p": AWARE}, axis=1), "several levels"),
        (pd.Series([1, np.inf, 3], EDGES[:-1], name="a"), "'a' is inf at 2024-01-15 01:00 CET"),
        (pd.Series([1, "2", 3], EDGES[:-1], name="a"), "'a' is '2' at 2024-01-15 01:00 CET"),
        (pd.Series([True, False, True], EDGES[:-1]), "is 'True'"),
        (AWARE.set_axis(EDGES[[0, 0, 1]]), "two values for 2024-01-15 00:00"),
        ([1, 2, 3], "Give a pandas DataFrame"),
    ],
)
def test_frames_that_are_no_series(frame, message):
    with pytest.raises(InputError, match=f"^loads: .*{message}"):
        wide_from_frame(frame, spec(), "loads", "MW")
    with pytest.raises(InputError, match=message):
        frame_as_parquet(frame)


def test_faults_of_keys_and_gaps():
    with pytest.raises(InputError, match=r"several columns: '3', 'farm'.*column = "):
        series_from_frame(AWARE, spec(), "x")
    with pytest.raises(InputError, match="x: sheet: "):
        series_from_frame(AWARE[3], spec(sheet="a"), "x")
    with pytest.raises(InputError, match="x: rows 0 and 1 give two values for 2024-01-15 00:00"):
        wide_from_frame(AWARE.set_axis(EDGES[[0, 0, 1]]), spec(), "x", "MW")
    with pytest.raises(InputError, match=r"x: '3' has no value for 2024-01-15 01:00 CET\. Mend the frame"):
        wide_from_frame(AWARE.convert_dtypes().replace(2, pd.NA), spec(), "x", "MW").over(EDGES)


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_constant_year_is_read_back(tmp_path, value):
    edges = pd.date_range("2023-01-01", periods=35_041, freq="15min", tz="UTC")
    frame = pd.DataFrame(np.full((35_040, 1000), value), edges[:-1])
    frame[0] = 1.0
    assert read_wide(spec(fill="zero"), saved(frame, tmp_path), "MW").over(edges).sum() == 35_040
    assert read_series(spec(column="0"), tmp_path).over(edges).sum() == 35_040
