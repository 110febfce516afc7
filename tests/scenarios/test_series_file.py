"""Small files in each layout, with their values worked out by hand."""

import json
import pickle
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from network.errors import InputError
from scenarios import table_file
from scenarios.series_file import SeriesFile, read_series

BERLIN = {"timezone": "Europe/Berlin"}
UTC = {"timezone": "UTC"}
NAN = float("nan")


def rows(header, prefix, *ends):
    return "\n".join([header, *(prefix + end for end in ends)])


def hourly(header, *cells, separator=","):
    return rows(header, "2024-01-15 ", *(f"{hour:02}:00{separator}{cell}" for hour, cell in enumerate(cells)))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "s.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(SeriesFile(file="s.csv", **options), tmp_path)

    return read


# fmt: off
LAYOUTS = {  # text, options; then the start in UTC, the interval in minutes, the values and the unit
    "ENTSO-E, spring": (
        rows('"MTU (CET)","Day-ahead Price [EUR/MWh]"', '"31.03.2019 ', '01:00 - 31.03.2019 02:00","33.95"',
             '02:00 - 31.03.2019 03:00",""', '03:00 - 31.03.2019 04:00","n/e"', '04:00 - 31.03.2019 05:00","-1"'),
        {"timezone": "Europe/Helsinki"}, "2019-03-31 00:00", 60, [33.95, NAN, -1], "EUR/MWh"),
    "ENTSO-E, new, autumn": (
        rows("MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)",
             "26/10/2025 ", "02:45:00 (CEST) - 26/10/2025 02:00:00 (CET),BZN|FI,2.18,,",
             "02:00:00 (CET) - 26/10/2025 02:15:00 (CET),BZN|FI,3,,"),
        {}, "2025-10-26 00:45", 15, [2.18, 3], "EUR/MWh"),
    "hours, then half hours": (
        rows("MTU (UTC),Energy [MWh]", "01/10/2025 ", "00:00 - 01/10/2025 01:00,8", "01:00 - 01/10/2025 01:30,3"),
        {}, "2025-10-01 00:00", 30, [4, 4, 3], "MWh"),
    "SMARD, autumn": (
        rows("\ufeffDatum von;Datum bis;Wind [MWh] Original;Solar [MWh] Original", "27.10.2024 ",
             "02:00;27.10.2024 03:00;1.234,5;-", "02:00;27.10.2024 03:00;1.250;-", "03:00;27.10.2024 04:00;-;0"),
        BERLIN | {"column": "wind"}, "2024-10-27 00:00", 60, [1234.5, 1250, NAN], "MWh"),
    "SMARD, English": (
        rows("Date;Start;End;Load [MWh]", "Jan 5, 2023;", "11:30 PM;11:45 PM;1,000.5", "11:45 PM;12:00 AM;2"),
        BERLIN, "2023-01-05 22:30", 15, [1000.5, 2], "MWh"),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.752\n\ntime,P,PR\n20180101:0910,5.5,1\n20180101:1010,7,1\n\n"
        "P: PV system power (W)\n\nPVGIS (c) European Union, 2001-2023",
        BERLIN | {"column": "P"}, "2018-01-01 09:00", 60, [5.5, 7], "W"),
    "renewables.ninja": (
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\ntime,local_time,electricity\n"
        "2019-10-22 06:00,2019-10-22 08:00,0.009\n2019-10-22 07:00,2019-10-22 09:00,0.101",
        {}, "2019-10-22 06:00", 60, [0.009, 0.101], "kW"),
    "meter, end stamps, titles": (
        "Zeitraum;15.01.2024;16.01.2024\nEinheit;kWh\n\nDatum;Uhrzeit;Wert\n15.01.2024;23:45;0,25\n"
        "15.01.2024;24:00;0,5\nSumme;;0,75",
        BERLIN, "2024-01-15 22:30", 15, [0.25, 0.5], "kWh"),
    "end stamps by the old clock": (
        rows("Interval end,p_kw", "2024-10-27 ", "02:00,1", "03:00,2", "03:00,3", "04:00,4"),
        BERLIN, "2024-10-26 23:00", 60, [1, 2, 3, 4], "kW"),
    "meter readings": (
        hourly("time,Zählerstand (kWh)", 100, 101, "", 105), UTC | {"cumulative": True, "fill": "linear"},
        "2024-01-15 00:00", 60, [1, 2, 2], "kWh"),
    "a missing meter reading": (
        hourly("t,kWh", 100, 101, "", 105), UTC | {"cumulative": True}, "2024-01-15 00:00", 60, [1, NAN, NAN], "kWh"),
    "an area called WEST": (hourly("time,zone,v", "WEST,1", "WEST,2"), BERLIN, "2024-01-14 23:00", 60, [1, 2], None),
    "as many commas as semicolons": (
        "t;v\n2024-01-15 00:00 - 2024-01-15 01:00;1,5", UTC, "2024-01-15 00:00", 60, [1.5], None),
    "Nord Pool hours": (
        "Date;Hours;Oslo\n15-01-2024;22\xa0-\xa023;1,5\n15-01-2024;23\xa0-\xa000;2", BERLIN,
        "2024-01-15 21:00", 60, [1.5, 2], None),
    "25 numbered hours": (
        rows("Data;Ora;PUN", "20241027;", *(f"{k};{k}0" for k in range(1, 26))), BERLIN,
        "2024-10-26 22:00", 60, list(range(10, 260, 10)), None),
    "a row for each day": (
        "Date," + ",".join(f"{h}:00" for h in range(1, 25)) + ",Total\n2024-01-15," + "2," * 24 + "48", UTC,
        "2024-01-15 00:00", 60, [2] * 24, None),
    "long": (
        rows("meter,time,value,unit", "", "7,2024-01-15T01:00Z,2,W", "8,2024-01-15T00:00Z,9,kW",
             "7,2024-01-15T00:00Z,1,W"),
        {"where": {"Meter": 7}}, "2024-01-15 00:00", 60, [1, 2], "W"),
    "orders": (
        "from,to,p_mw\n2024-01-15 12:00,2024-01-15 13:00,1\n2024-01-15 13:30,2024-01-15 14:00,-2", UTC,
        "2024-01-15 12:00", 30, [1, 1, NAN, -2], "MW"),
    "local days": (
        "day,energy_mwh\n2024-03-30,48\n2024-03-31,23", BERLIN, "2024-03-29 23:00", 60, [2] * 24 + [1] * 23, "MWh"),
    "Unix times": ("timestamp,v\n1705276800000,1\n1705277700000,2", {}, "2024-01-15 00:00", 15, [1, 2], None),
    "date in parts": (
        rows("Year,Month,Day,Hour,Minute,GHI", "2024,1,15,", "0,0,1", "0,30,2"), UTC,
        "2024-01-15 00:00", 30, [1, 2], None),
    "units in a second row": (hourly("time,PV\n,kW", 1, 2), UTC, "2024-01-15 00:00", 60, [1, 2], "kW"),
    "units in the cells": (hourly("time,PV", "1.5 kW", "2 kW"), UTC, "2024-01-15 00:00", 60, [1.5, 2], "kW"),
    "no header, late logger": (
        "2024-01-15 00:00:02\t1\n2024-01-15 00:14:58\t2", UTC, "2024-01-15 00:00", 15, [1, 2], None),
    "Windows code page": (
        hourly("Zeit;Süd [€/MWh]", 1, 2, separator=";").encode("cp1252"), UTC, "2024-01-15 00:00", 60, [1, 2], "€/MWh"),
    "CET without summer time": (
        rows("Time (CET),v", "2024-03-31 ", "01:00,1", "02:00,2"), {"timezone": "Etc/GMT-1"},
        "2024-03-31 00:00", 60, [1, 2], None),
}

DOUBTS = {  # text, options, the message; then the options that settle it, and the mean
    "zone": (hourly("time,v", 1, 2), {}, "which zone.*--timezone", UTC, 1.5),
    "column": (hourly("time,a,b", "1,5", "2,7"), UTC, "'a', 'b'.*--column", {"column": "B"}, 6),
    "prefix": (hourly("time,pv 1,pv 2", "1,5", "2,7"), UTC | {"column": "pv"}, "several", {"column": "pv 1"}, 1.5),
    "day": (rows("t,v", "01/02/2024 ", "00:00,1", "01:00,2"), UTC, "line 2.*day_first", {"day_first": False}, 1.5),
    "decimal": (hourly("t;v", "1.250", "2.250", separator=";"), UTC, "line 2.*--decimal", {"decimal": ","}, 1750),
    "code page": (hourly("t,Łódź", 1, 2).encode("cp1250"), UTC, "--encoding", {"encoding": "cp1250"}, 1.5),
    "long": (
        rows("t,site,v", "2024-01-15 ", "00:00,A,1", "00:00,B,5", "01:00,A,2", "01:00,B,7"), UTC,
        'lines 2 and 3.*--where "site=A"', {"where": {"site": "b"}}, 6),
    "side": (
        "t,v\n2024-01-15 08:00,1\n2024-01-15 16:00,2\n2024-01-16 00:00,3", UTC, "--stamps", {"stamps": "end"}, 2),
    "time column": (
        "a,b,v\n2024-01-15 00:00,2024-02-15 00:00,1\n2024-01-15 01:00,2024-02-15 01:00,2", UTC,
        "--time-column", {"time_column": "b"}, 1.5),
    "readings": (hourly("t,e_kwh", *range(50, 62)), UTC, "--cumulative", {"cumulative": True}, 1),
    "one row": (hourly("t,v", 3), UTC, "--interval-minutes", {"interval_minutes": 15}, 3),
    "skipped hour": (
        rows("t,v", "2024-03-31 ", "01:00,1", "02:00,2", "03:00,3"), BERLIN, "line 3.*Etc/GMT-1",
        {"timezone": "Etc/GMT-1"}, 2),
    "hour not repeated": (
        rows("t,v", "2024-10-27 ", "01:00,1", "02:00,2", "03:00,3"), BERLIN, "line 3.*stands once",
        {"fill": "linear"}, 2),
    "unit": (hourly("t,p_kw", 1, 2), UTC | {"unit": "MW"}, "is in kW", {"unit": "kW"}, 1.5),
}

FAULTS = [
    ("", "no row holds a date"),
    (hourly("t,v", 1, "two"), "line 3: 'v' is 'two'"),
    (hourly("t,v", "1,5", "2,5"), "line 2 has more cells"),
    (hourly("t,v", 1, '"2', 3, 4), "a quote on line 3"),
    (hourly("t,v", "1 kW", "2 W"), "mixes the units"),
    ("t,v\n2024-01-15 00:00,1\nnoon,2\n2024-01-15 02:00,3", "line 3: 'noon' is no date"),
    ("t,v\n2024-02-30 00:00,1\n2024-02-30 01:00,2", "line 2: '2024-02-30' is no date"),
    ("t,v\n2024-12-01 00:00,1\n13/01/2024 00:00,2", "swapped day and month"),
    (rows("t,v", "2024-01-15 ", "00:00,1", "01:00,1", "02:00,1", "02:20,1"), "line 5.*breaks the step of 60 min"),
    (rows("t,v", "2024-01-15 ", "00:00,1", "00:00,2"), "lines 2 and 3 give two values"),
    (rows("t,v", "2024-01-15 ", "00:00-02:00,1", "01:00-03:00,2"), "line 2: its interval"),
    (rows("t,v", "2024-01-15 ", "00:00 IST,1", "01:00 IST,2"), "'IST' is not known"),
    (rows("t,v", "2024-10-27 ", "03:00,1", "02:00,2", "00:00,3", "02:00,4", "01:00,5"), "in no order"),
    (rows("date,hour,v", "2024-03-31,", *(f"{k},1" for k in range(1, 25) if k != 3)), "do not add up"),
    ("t,v\n2024-01-15 00:00,1\n2199-12-31 00:00,2", "days apart"),
    ("t,v\n1900-01-15 00:00,1\n2199-12-31 00:00,2", "lines 2 and 3.*years apart"),
    (hourly("t,v", 1, "2\0"), "zero bytes"),
    (pickle.dumps([1]), "pickle"),
    (b"PK\x03\x04broken", "no readable .xlsx"),
]
# fmt: on


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    text, options, start, minutes, values, unit = LAYOUTS[layout]
    found = read(text, **options)
    assert list(found.values.index) == list(pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz="UTC"))
    assert (found.interval, found.unit, str(found.values.index.tz)) == (pd.Timedelta(minutes=minutes), unit, "UTC")
    np.testing.assert_allclose(found.values, values)


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(read, doubt):
    text, options, message, answer, mean = DOUBTS[doubt]
    with pytest.raises(InputError, match=f"s.csv: .*{message}"):
        read(text, **options)
    assert read(text, **options | answer).values.mean() == mean


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults(read, text, message):
    with pytest.raises(InputError, match=f"s.csv: .*{message}"):
        read(text, **BERLIN)


def test_a_large_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(table_file, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the limit is 10"):
        read(hourly("t,v", 1, 2))


def test_workbook_with_typed_cells_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported", datetime(2024, 2, 1)])
    for name, value in (("North", 1.125), ("South", 7)):
        sheet = book.create_sheet(name)
        for row in (["Day", "Time", "kW"], [datetime(2024, 1, 15), time(0), value], ["2024-01-15", time(1), "2,5"]):
            sheet.append(row)
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(InputError, match=r"North, South\..*--sheet"):
        read_series(SeriesFile(file="s.xlsx", **UTC), tmp_path)
    assert list(read_series(SeriesFile(file="s.xlsx", sheet="north", **UTC), tmp_path).values) == [1.125, 2.5]


@pytest.mark.parametrize(
    ("name", "mega", "unit"),
    [("P (W)", 2e-6, "MW"), ("LOAD_KW", 2e-3, "MW"), ("E [kWh]", 8e-3, "MW"), ("Q in kvarh", 8e-3, "Mvar")],
)
def test_power_and_energy_become_mean_power(read, name, mega, unit):
    found = read(rows(f"t,{name}", "2024-01-15 ", "00:00,2", "00:15,2"), **UTC).in_mw()
    assert (found.values.iloc[0], found.unit) == (pytest.approx(mega), unit)


@pytest.mark.parametrize(
    "name", ["v", "price_eur_per_mwh", "Price [€/MWh]", "G (W/m2)", "PV [kW/kWp]", "E [1000 kWh]", "PV 5 kW", "Roof W"]
)
def test_other_units_are_not_taken_for_power(read, name):
    with pytest.raises(InputError, match="--unit"):
        read(hourly(f"t,{name}", 1, 2), **UTC).in_mw()


def test_prices(read):
    assert list(read(hourly("t,Preis (ct/kWh)", 3, 4), **UTC).in_eur_per_mwh().values) == [30, 40]


def edges(start, steps, minutes):
    return pd.date_range(f"2024-01-15 {start}", periods=steps + 1, freq=f"{minutes}min", tz="Europe/Berlin")


def test_steps_keep_the_energy(read):
    found = read(hourly("t,v", 1, 4, 10, "n/e"), **BERLIN)
    assert list(found.over(edges("00:00", 2, 90))) == [2, 8]
    assert list(found.over(edges("00:30", 3, 20))) == pytest.approx([1, 2.5, 4])
    with pytest.raises(InputError, match=r"s.csv: 'v' has no value for 2024-01-15 03:00 CET.*fill"):
        found.over(edges("02:00", 1, 61))
    with pytest.raises(InputError, match="covers 2024-01-15 00:00 CET to 2024-01-15 04:00 CET"):
        found.over(edges("03:00", 2, 60))


@pytest.mark.parametrize(("fill", "value"), [("linear", 3), ("previous", 2), ("zero", 0)])
def test_fills(read, fill, value):
    assert list(read(hourly("t,v", 2, "-", 4), fill=fill, **BERLIN).over(edges("01:00", 2, 60))) == [value, 4]


def test_zeros_reach_beyond_the_file_only_if_the_run_meets_it(read):
    found = read(rows("t,v", "2024-01-15 ", "01:00-02:00,5"), fill="zero", **BERLIN)
    assert list(found.over(edges("00:00", 3, 60))) == [0, 5, 0]
    with pytest.raises(InputError, match="covers"):
        found.over(edges("02:00", 3, 60))


def test_the_command(command, tmp_path):
    (tmp_path / "s.csv").write_text(hourly("t,site,p_kw", "A,1", "A,", "A,4", "B,9"))
    code, out, _ = command("series", "s.csv", "--timezone", "Europe/Berlin", "--where", "site=A", "--json")
    facts = {"start": "2024-01-15T00:00:00+01:00", "end": "2024-01-15T03:00:00+01:00", "count": 2, "gaps": 1}
    assert code == 0
    assert json.loads(out).items() >= (facts | {"mean": 2.5, "unit": "kW"}).items()
    assert "Times are in UTC" in command("series", "s.csv", "--timezone", "UTC")[1]
    code, _, error = command("series", "s.csv", "--timezone", "Europe/Berln")
    assert (code, error) == (2, "Error: --timezone: 'Europe/Berln' is no time zone. Did you mean 'Europe/Berlin'?\n")


def test_milliwatts_are_not_taken_for_megawatts(read):
    with pytest.raises(InputError, match="mW, whose m may mean milli or mega"):
        read(hourly("time,P [mW]", 2, 1), **UTC).in_mw()
    assert list(read(hourly("time,P [mW]", 2, 1), unit="MW", **UTC).in_mw().values) == [2, 1]
    with pytest.raises(InputError, match="mixes the units"):
        read(hourly("time,P", "2 mW", "1 MW"), **UTC)


def test_the_century_of_a_short_year_is_noted(read):
    notes = read(rows("time,p", "01.07.70 ", "00:00,2", "01:00,1"), **UTC).notes
    assert "Years of two digits stand for 1970 to 2069, so '01.07.70' is in 1970." in notes


@pytest.mark.parametrize(
    ("days", "line"), [(["1850-07-01"] * 2, 2), (["01.07.0024", "01.07.2024"], 2), (["1 Jul 2024", "1 Jul 2204"], 3)]
)
def test_a_year_out_of_range_is_named(read, days, line):
    with pytest.raises(InputError, match=f"line {line}: the year of '{days[line - 2]}' lies outside 1900 to 2199"):
        read(f"time;p\n{days[0]} 00:00;2\n{days[1]} 01:00;1\n", **UTC)


def test_an_open_end_in_another_column_is_passed_over(read):
    assert list(read(hourly("time,p,valid to", "2,9999-12-31", "1,9999-12-31"), **UTC).values) == [2, 1]


@pytest.mark.parametrize(
    ("name", "meant"), [("CEST", "'Europe/Berlin' or 'CET'"), ("bst", "'Europe/London'"), ("EDT", "'America/New_York'")]
)
def test_the_abbreviation_of_a_zone_points_to_its_place(name, meant):
    with pytest.raises(ValueError, match=f"Did you mean {meant}"):
        SeriesFile(file="s.csv", timezone=name)


def test_a_zone_in_any_case():
    assert SeriesFile(file="s.csv", timezone="europe/berlin").timezone == "Europe/Berlin"
