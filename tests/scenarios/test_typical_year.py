"""Typical years whose values spell their own time: 70412 is 4 July at 12:00."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from network.errors import InputError
from scenarios.series_file import SeriesFile, read_series

YEARS = [2018, 2012, 2009, 2016, 2008, 2020, 2020, 2010, 2023, 2006, 2007, 2011]  # February is from a leap year
HOURS = [datetime(2019, 1, 1) + timedelta(hours=k) for k in range(8760)]


def spelt(time):
    return time.month * 10_000 + time.day * 100 + time.hour


def pvgis(hours, years=YEARS, lists_years=True):
    head = ["Latitude (decimal degrees): 45.000", "Irradiance Time Offset (h): 0.1761"]
    if lists_years:
        head += ["month,year", *(f"{month},{year}" for month, year in enumerate(years, 1))]
    body = [f"{years[time.month - 1]}{time:%m%d:%H%M},2.5,{spelt(time)}.0" for time in hours]
    foot = ["", "G(h): Global irradiance on the horizontal plane (W/m2)", "", "PVGIS (c) European Union, 2001-2025"]
    return "\r\n".join([*head, "time(UTC),T2m,G(h)", *body, *foot])


def read(folder, text, **options):
    (folder / "tmy.csv").write_bytes(text.encode())
    return read_series(SeriesFile(file="tmy.csv", column="G(h)", **options), folder)


def edges(start, steps, minutes=60):
    return pd.date_range(start, periods=steps + 1, freq=f"{minutes}min", tz=UTC)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    return read(tmp_path_factory.mktemp("tmy"), pvgis(HOURS), timezone="Europe/Berlin")


def test_it_is_shown_as_one_year_without_gaps(year):
    assert list(year.values) == list(map(spelt, HOURS))
    assert year.start == datetime(2001, 1, 1, tzinfo=UTC)
    assert year.unit == "W/m2"
    assert any("typical year, with months from 2006 to 2023" in note for note in year.notes)
    assert year.guesses == [note for note in year.notes if "typical year" in note]


@pytest.mark.parametrize(
    ("start", "values"),
    [
        ("2025-07-04 12:00", [70412, 70413]),
        ("2040-07-04 12:00", [70412, 70413]),
        ("2025-02-28 23:00", [22823, 30100]),
        ("2040-02-28 23:00", [22823, 22800]),
        ("2040-02-29 23:00", [22823, 30100]),
        ("2040-12-31 23:00", [123123, 10100]),
        ("1999-12-31 23:00", [123123, 10100]),
    ],
)
def test_it_serves_any_year(year, start, values):
    assert list(year.over(edges(start, 2))) == values


def test_steps_of_other_lengths_and_zones(year):
    assert list(year.over(edges("2050-07-04 12:30", 3, 20))) == pytest.approx([70412, 70412.5, 70413])
    local = pd.date_range("2050-07-04 14:00", periods=2, freq="2h", tz=ZoneInfo("Europe/Berlin"))
    assert list(year.over(local)) == pytest.approx([70412.5])


def test_a_run_of_two_years_gets_it_twice_and_a_leap_day(year):
    leap_day = sum(range(22800, 22824))
    assert year.over(edges("2039-01-01", 731 * 24)).sum() == 2 * sum(map(spelt, HOURS)) + leap_day


@pytest.mark.parametrize("lists_years", [True, False])
def test_a_cut_file_serves_its_own_days(tmp_path, lists_years):
    found = read(tmp_path, pvgis(HOURS[740:750], lists_years=lists_years), scale=0.5)
    assert list(found.over(edges("2030-01-31 23:00", 2))) == [13123 / 2, 20100 / 2]
    with pytest.raises(InputError, match="no value for 2030-06-01 00:00"):
        found.over(edges("2030-06-01", 2))


def test_a_file_in_local_standard_time_with_end_stamps(tmp_path):
    lines = [f"{YEARS[time.month - 1]}-{time:%m-%d} {time.hour + 1}:00,{spelt(time)}" for time in HOURS]
    found = read(tmp_path, "\n".join(["time,G(h)", *lines]), timezone="Etc/GMT-1")
    assert list(found.over(edges("2030-12-31 22:00", 2))) == [123123, 10100]
    assert list(found.over(edges("2030-02-28 22:00", 2))) == [22823, 30100]


def test_a_record_over_new_year_is_no_typical_year(tmp_path):
    found = read(tmp_path, pvgis(HOURS[-2:] + HOURS[:2], [2019] + [2018] * 11, lists_years=False))
    assert found.start == datetime(2018, 12, 31, 22, tzinfo=UTC)
    with pytest.raises(InputError, match="covers 2018"):
        found.over(edges("2030-01-01", 1))
