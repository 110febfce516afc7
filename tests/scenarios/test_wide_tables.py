"""Files with a column for each element."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from network.errors import InputError
from scenarios.series_file import SeriesFile, read_wide, step_means

EDGES = pd.date_range("2024-01-15", periods=3, freq="h", tz="Europe/Berlin")
VALUES = [[1.5, 2.0], [3.0, -4.25]]
PLAIN = "time,a,b\n2024-01-15 00:00,1.5,2\n2024-01-15 01:00,3,-4.25\n"


def read(path, wanted="MW", **keys):
    return read_wide(SeriesFile(file=path.name, **{"timezone": "Europe/Berlin"} | keys), path.parent, wanted)


@pytest.fixture
def wide(tmp_path):
    def from_text(text, wanted="MW", **keys):
        (tmp_path / "loads.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(tmp_path / "loads.csv", wanted, **keys)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n\r\n"),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",", ";").replace(".", ","),
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
        f"Loads of the north\n\n{PLAIN}# checked\nTotal,4.5,-2.25\n",
        PLAIN + PLAIN,
        '"time","a","b"\n"2024-01-15 00:00","1,5",2\n"2024-01-15 01:00",3,"-4,25"\n',
        "a,b,time\n3,\N{MINUS SIGN}4.25,2024-01-15T00:00Z\n+1.5,2e0,2024-01-14T23:00Z\n",
        "Datum;von;bis;a;b\n15.01.2024;00:00;01:00;1,5;2\n15.01.2024;01:00;02:00;3;-4,25\n",
        "year,month,day,a,hour,minute,b\n2024,1,15,1.5,0,0,2\n2024,1,15,3,1,0,-4.25\n",
        "date,hour,a,b\n2024-01-15,0,1.5,2\n2024-01-15,1,3,-4.25\n",
        "timestamp,a,b\n1705273200,1.5,2\n1705276800,3,-4.25\n",
        ",time,a,b,comment\n0,2024-01-15 00:00,1.5,2,fine\n1,2024-01-15 01:00,3,-4.25,\n",
        "end,a,b\n2024-01-15 01:00,1.5,2\n2024-01-15 02:00,3,-4.25\n",
        "time,a,b\n,kW,MW\n2024-01-15 00:00,1500,2\n2024-01-15 01:00,3000,-4.25\n",
        "time,a,b\n2024-01-15 00:00,1500 kW,2 MW\n2024-01-15 01:00,3000 kW,-4.25 MW\n",
        "time,unit,a,b\n2024-01-15 00:00,kW,1500,2000\n2024-01-15 01:00,kW,3000,-4250\n",
        "Loads in kW\ntime;a;b\n2024-01-15 00:00;1.500,0;2.000\n2024-01-15 01:00;3.000;-4.250\n",
    ],
)
def test_forms_of_text(wide, text):
    found = wide(text)
    assert found.columns == ["a", "b"]
    np.testing.assert_allclose(found.over(EDGES), VALUES)


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_what_pandas_writes_over_both_clock_changes(tmp_path, kind, zone):
    edges = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(len(edges) - 1, 3)), edges[:-1])
    getattr(frame if zone else frame.tz_localize(None), f"to_{kind}")(tmp_path / "loads")
    found = read(tmp_path / "loads")
    assert found.columns == ["0", "1", "2"]
    np.testing.assert_array_equal(found.over(edges), frame)


@pytest.mark.parametrize("kind", ["excel", "parquet"])
def test_stored_numbers_stand_beside_text_with_commas(tmp_path, kind):
    frame = pd.DataFrame({"a": [1.125, 3], "b": ["2,5", "n/a"]}, EDGES[:2].tz_localize(None))
    getattr(frame, f"to_{kind}")(tmp_path / "loads.xlsx")
    assert read(tmp_path / "loads.xlsx", fill="zero").over(EDGES).tolist() == [[1.125, 2.5], [3, 0]]


def test_numbered_columns_of_days_are_elements(wide):
    edges = pd.date_range("2024-03-30", periods=4, freq="D", tz="Europe/Berlin")
    frame = pd.DataFrame(np.ones((3, 24)), edges[:-1].date)
    np.testing.assert_allclose(wide(frame.to_csv(), unit="MWh").over(edges)[:, 23], [1 / 24, 1 / 23, 1 / 24])


def test_indices_that_became_floats(wide):
    assert wide(PLAIN.replace("a,b", "3.0,10.0")).columns == ["3", "10"]
    assert wide(PLAIN.replace("a,b", "3.0,3.1")).columns == ["3.0", "3.1"]


def test_a_spreadsheet_gap_is_no_comment(wide):
    text = "a,b,time\n1,2,2024-01-15 00:00\n#N/A,4,2024-01-15 01:00\n"
    assert wide(text, fill="previous").over(EDGES).tolist() == [[1, 2], [1, 4]]


def test_an_empty_column_of_parquet(tmp_path):
    pd.DataFrame({"a": ["1,5", "2"], "b": None}, EDGES[:2]).to_parquet(tmp_path / "loads")
    assert read(tmp_path / "loads", fill="zero").over(EDGES).tolist() == [[1.5, 0], [2, 0]]


def test_a_run_that_would_fill_the_memory(wide):
    rows = ["from,to", "2024-01-15 00:00:00,2024-01-15 00:00:01", "2024-01-15 00:00:01,2024-01-30 00:00:00"]
    found = wide("\n".join(row + "".join(f",{k}" for k in range(200)) for row in rows))
    with pytest.raises(InputError, match="the limit is 200,000,000"):
        found.over(pd.date_range(EDGES[0], periods=15, freq="D"))


def test_watts_that_look_like_a_date_are_values(wide):
    assert wide(PLAIN.replace("1.5", "20120312"), unit="W").over(EDGES)[0, 0] == pytest.approx(20.120312)


def test_the_decimal_mark_may_show_late_and_values_may_start_late(wide):
    edges = pd.date_range("2024-01-01", periods=1001, freq="h", tz="UTC")
    frame = pd.DataFrame(0, edges[:-1], range(300), dtype=object)
    frame.iloc[:400] = ""
    frame.iloc[-1, -1] = "0,5"
    assert wide(frame.to_csv(sep=";"), fill="zero").over(edges).sum() == 0.5


def test_units_scale_and_steps(wide):
    text = "time,a [kWh],b_kw\n2024-01-15 00:00,500,1000\n2024-01-15 00:30,1000,3000\n"
    found = wide(text, scale=2.0)
    assert found.columns == ["a [kWh]", "b_kw"]
    np.testing.assert_allclose(found.over(EDGES[:2]), [[3, 4]])
    assert "Converted from kW, kWh to MW." in found.notes
    np.testing.assert_allclose(wide(PLAIN, "Mvar", unit="kvar").over(EDGES) * 1000, VALUES)
    np.testing.assert_allclose(wide(PLAIN.replace("b\n", "b\n,p.u.,pu\n"), "pu").over(EDGES), VALUES)
    np.testing.assert_allclose(wide(PLAIN.replace("a,b", "PV 5 kW,Farm [north]")).over(EDGES), VALUES)


@pytest.mark.parametrize(("fill", "middle"), [("linear", [2, 4]), ("previous", [1, 2]), ("zero", [0, 0])])
def test_fills(wide, fill, middle):
    text = "time,a,b\n2024-01-15 00:00,1,2\n2024-01-15 02:00,3,6\n"
    assert wide(text, fill=fill, interval_minutes=60).over(EDGES[1:]).tolist() == [middle]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PLAIN.replace("-4.25", ""), {}, "'b' has no value for 2024-01-15 01:00 CET"),
        (PLAIN.replace("-15", "-16"), {}, "the run lasts from 2024-01-15 00:00 CET"),
        (PLAIN.replace("-4.25", "off"), {}, "line 3: 'b' is 'off'"),
        (PLAIN.replace("-4.25", "inf"), {}, "line 3: 'b' is 'inf'"),
        (PLAIN.replace("-4.25", "4,25"), {}, "line 3 has more cells"),
        (PLAIN.replace("-4.25", '"4,250"'), {}, "line 3: in '4,250' the mark may be"),
        ("time;a\n2024-01-15 00:00;1.250\n2024-01-15 01:00;2\n", {}, "line 2: in '1.250' the mark may be"),
        (PLAIN.replace("a,b", "a,a"), {}, "'a' stands twice"),
        (PLAIN.replace("a,b", ",b"), {}, "column 2 has no name"),
        (PLAIN.partition("\n")[2], {}, "it has no header"),
        (PLAIN + "2024-01-15 01:00,3,4\n", {}, "lines 3 and 4 give two values"),
        (PLAIN.replace("a,b", "a [kW],b"), {}, "'b' names no unit"),
        (PLAIN.replace("a,b", "a [kvar],b"), {}, "cannot be turned into MW"),
        (PLAIN.replace("a,b", "a [%],b"), {}, "cannot be turned into MW"),
        (PLAIN.replace("a,b", "KW Nord,b"), {}, "may mean that the values are in kW"),
        (PLAIN.replace("a,b", "a [kW],b"), {"unit": "MW"}, "but unit says MW"),
        ("The kW export\n" + PLAIN, {}, "may mean that the values are in kW"),
        (PLAIN, {"unit": "EUR/MWh"}, "unit: 'EUR/MWh' cannot"),
        (PLAIN, {"column": "a"}, "column: "),
        (PLAIN, {"where": {"a": 3}}, "where: "),
        (PLAIN, {"cumulative": True}, "cumulative: "),
        (PLAIN.replace("a,b", "a [mW],b"), {}, "is in mW"),
        ("Loads in mW\n" + PLAIN, {}, "milli or mega"),
        (PLAIN.replace("1.5", "5000").replace(",3,", ",5001,"), {"unit": "kWh"}, "'a' never falls"),
        ("", {}, "no row holds a date"),
    ],
)
def test_faults(wide, text, keys, message):
    with pytest.raises(InputError, match=r"loads\.csv: ") as fault:
        wide(text, **keys).over(EDGES)
    assert message in str(fault.value)


def test_small_files_that_would_fill_the_memory(wide, tmp_path):
    pq.write_table(pa.table({"a": pa.nulls(30_000_000, pa.float64())}), tmp_path / "bomb", row_group_size=10**8)
    with pytest.raises(InputError, match="the limit is"):
        read(tmp_path / "bomb")
    times = pd.date_range("2024-01-15", periods=5000, freq="h").astype(str)
    with pytest.raises(InputError, match="the limit is"):
        wide(",".join(["time", *map(str, range(2000))]) + "\n" + ",1\n".join(times))


@pytest.mark.slow
def test_a_constant_year_of_a_thousand_loads(tmp_path):
    edges = pd.date_range("2023-01-01", periods=35_041, freq="15min", tz="UTC")
    pd.DataFrame(np.ones((35_040, 1000)), edges[:-1]).to_parquet(tmp_path / "loads", compression="zstd")
    assert read(tmp_path / "loads").over(edges).sum() == 35_040_000


def test_step_means_keep_the_energy():
    values = np.random.default_rng(1).normal(size=(12, 3))
    for size in (1, 3, 4, 6, 10):
        quarters = np.repeat(values, 4, axis=0)[2 : 2 + 4 * size]
        means = step_means(values, (2 + size * np.arange(5)) / 4)
        np.testing.assert_allclose(means, quarters.reshape(4, size, 3).mean(axis=1))
    np.testing.assert_array_equal(step_means(values, np.arange(3.0, 13)), values[3:])
