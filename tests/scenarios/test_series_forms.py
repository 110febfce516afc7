"""Exports with odd headers, wrong ends, several registers and far years. The values are worked out by hand."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from pydantic import ValidationError

from network.errors import InputError
from scenarios.series_file import SeriesFile, read_series
from scenarios.series_file.units import unit_in_name
from tests.scenarios.test_series_file import BERLIN, hourly, rows


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return read_series(SeriesFile(file="s.csv", **BERLIN | options), tmp_path)

    return read


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Bezug T1 kWh", "kWh"),
        ("P L3 kW", "kW"),
        ("Power L1 W", "W"),
        ("Phase 2 kvar", "kvar"),
        ("Zähler 12345678 kWh", "kWh"),
        ("1-1:1.8.0 kWh", "kWh"),
        ("Zone 1 EUR/MWh", "EUR/MWh"),
        ("NO2 EUR/MWh", "EUR/MWh"),
        ("PV 5 kW", None),
        ("Battery 13.5 kWh", None),
        ("PV 9,8 kW [W]", "W"),
    ],
)
def test_a_unit_after_a_number_counts_unless_it_is_a_rating(name, unit):
    assert unit_in_name(name) == unit


REGISTERS = rows("t,register,p_kw", "2024-01-15 ", "00:00,night,1", "00:00,out,9", "01:00,day,2", "01:00,out,9")


def test_where_keeps_any_of_several_values(read):
    assert list(read(REGISTERS, where={"register": ["night", "Day"]}).values) == [1, 2]
    with pytest.raises(InputError, match="no row has 'dya'"):
        read(REGISTERS, where={"register": ["night", "dya"]})
    with pytest.raises(InputError, match="lines 2 and 3 give two values"):
        read(REGISTERS, where={"register": ["night", "out"]})


@pytest.mark.parametrize("wanted", [[], [1.5], True])
def test_where_refuses_other_values(wanted):
    with pytest.raises(ValidationError, match="or a list of them"):
        SeriesFile(file="s.csv", where={"register": wanted})


@pytest.mark.parametrize("second", ["register=day", "REG=day"])
def test_where_twice_on_the_command_line(command, tmp_path, second):
    (tmp_path / "s.csv").write_text(REGISTERS)
    _, out, _ = command(
        "series", "s.csv", "--timezone", "UTC", "--where", "register=night", "--where", second, "--json"
    )
    assert json.loads(out).items() >= {"count": 2, "mean": 1.5}.items()


def quarter_hours(day, starts, ends):
    lines = [
        f"{day} {start};{end if ' ' in end else f'{day} {end}'};1" for start, end in zip(starts, ends, strict=True)
    ]
    return "\n".join(["Datum von;Datum bis;Last [MWh]", *lines])


@pytest.mark.parametrize("end", ["29.03.2025 02:00", "31.03.2025 03:00", "04:00"])
def test_a_wrong_end_at_the_clock_change_is_mended_with_a_note(read, end):
    found = read(quarter_hours("30.03.2025", ["01:30", "01:45", "03:00"], ["01:45", end, "03:15"]))
    assert list(found.values.index) == list(pd.date_range("2025-03-30 00:30", periods=3, freq="15min", tz=UTC))
    assert list(found.values) == [1, 1, 1]
    assert any("line 3, at the clock change" in note for note in found.notes)


def test_a_wrong_end_on_another_day_is_refused(read):
    with pytest.raises(InputError, match="line 3: its interval"):
        read(quarter_hours("23.03.2025", ["01:30", "01:45", "02:00"], ["01:45", "22.03.2025 02:00", "02:15"]))


PRICES = (
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,MW\n"
    "2024-05-06T07:00:00-00:00,2024-05-06T08:00:00-00:00,30\n2024-05-06T08:00:00-00:00,2024-05-06T09:00:00-00:00,35"
)


@pytest.mark.parametrize("unit", ["EUR/MWh", "USD/MWh", "ct/kWh"])
def test_a_stated_price_unit_wins_over_a_column_named_mw(read, unit):
    found = read(PRICES, unit=unit)
    assert found.unit == unit
    assert found.values.to_dict() == {pd.Timestamp("2024-05-06 07:00Z"): 30, pd.Timestamp("2024-05-06 08:00Z"): 35}
    assert any("suggests MW" in note for note in found.notes)


def test_a_price_is_never_taken_as_power(read):
    with pytest.raises(InputError, match="is in EUR/MWh"):
        read(hourly("t,Price [EUR/MWh]", 1, 2), unit="MW")


@pytest.mark.parametrize(
    ("header", "column", "unit"),
    [
        (",Yield,AcPower\n,Analog,Analog\nDD.MM.YYYY hh:mm:ss,[Wh],[W]", "AcPower", "W"),
        (",SN 7,SN 7\n,SB 3000,SB 3000\n,Yield,Power\n,Counter,Analog\ndd.MM.yyyy HH:mm,kWh,kW", "Power", "kW"),
        (",Yield,AcPower\n,Messwert,Messwert\n,Wh,W", "AcPower", "W"),
        ("TOA5,site,CR1000\nTIMESTAMP,RECORD,PV\nTS,RN,kW\n,,Avg", "PV", "kW"),
        ("time,U,PV\n,V,kW\nwhen,voltage at the meter,output of the roof", "PV", "kW"),
        ("time,U,PV\n,voltage at the meter,output of the roof\n,V,kW", "PV", "kW"),
        (",East,West\n,Power,Power\ntime,kW,kW", "West Power", "kW"),
        ("Site,7,8\nMeter,1,2\ntime,status,counter", "counter", None),
    ],
)
def test_headers_of_three_rows_and_more(read, header, column, unit):
    found = read(hourly(header, "1,20", "2,30"), column=column)
    assert list(found.values) == [20, 30]
    assert found.unit == unit


# The last Sundays of March and October, on which Europe's clocks change at 01:00 UTC.
CHANGES = [(2040, 3, 25), (2040, 10, 28), (2050, 3, 27), (2050, 10, 30)]


@pytest.mark.parametrize("day", CHANGES)
@pytest.mark.parametrize("header", ["time", "time (CET)", "interval end"])
def test_clock_changes_after_2037(read, day, header):
    hours = ["00", "01", "03", "04", "05"] if day[1] == 3 else ["01", "02", "02", "03", "04"]
    lines = [f"{hour}:00,{k % 2}" for k, hour in enumerate(hours)]
    found = read(rows(f"{header},v", f"{datetime(*day):%Y-%m-%d} ", *lines))
    first = datetime(*day, tzinfo=UTC) - timedelta(hours=2 if "end" in header else 1)
    assert list(found.values.index) == [first + timedelta(hours=k) for k in range(5)]
    assert list(found.values) == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("day", CHANGES)
def test_days_and_numbered_hours_after_2037(read, day):
    date = datetime(*day)
    length = 23 if day[1] == 3 else 25
    found = read(f"day,e_mwh\n{date - timedelta(days=1):%Y-%m-%d},48\n{date:%Y-%m-%d},{length}")
    assert list(found.values) == [2] * 24 + [1] * length
    found = read(rows("date,hour,v", f"{date:%Y-%m-%d},", *(f"{k + 1},1" for k in range(length))), stamps="end")
    assert found.start == date.replace(tzinfo=UTC) - timedelta(hours=1 if day[1] == 3 else 2)
    assert len(found.values) == length


def test_summer_of_2050_in_unix_times_parquet_and_messages(read, tmp_path):
    noon = datetime(2050, 7, 1, 10, tzinfo=UTC)
    found = read(f"timestamp,v\n{noon.timestamp():.0f},1\n{noon.timestamp() + 3600:.0f},2")
    assert found.start == noon
    with pytest.raises(InputError, match="covers 2050-07-01 12:00 CEST"):
        found.over(pd.date_range(noon, periods=9, freq="h"))
    times = pd.date_range(noon, periods=2, freq="h").tz_convert(ZoneInfo("Europe/Berlin"))
    pd.DataFrame({"v": [1.0, 2.0]}, times).to_parquet(tmp_path / "s.parquet")
    assert read_series(SeriesFile(file="s.parquet"), tmp_path).start == noon
