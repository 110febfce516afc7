"""Summer time goes on after 2037. pandas 2 looks a zone's name up in pytz, where it does not."""

import ast
from datetime import UTC, datetime
from pathlib import Path

import matplotlib.dates as dates
import pandapower as pp
import pandas as pd
import pytest

import cosim
from cosim.jobs.region.job import snapshot_of
from cosim.report.charts.clock import Clock
from cosim.report.charts.interactive import plots_of
from cosim.report.charts.layout import Chart
from cosim.report.charts.printed import figure_of
from scenarios.build.case import build_case
from scenarios.hosting.case import _hours
from scenarios.loading import load_scenario
from scenarios.schema import Time
from scenarios.schema.hosting import Hosting
from scenarios.series import Timeline
from tests.grids import chain

ROOT = Path(__file__).parents[1]
DEPOT = {"name": "depot", "kind": "ev", "bus": 2, "p_mw": 1.0, "e_mwh": 1.0, "stay_hours": 2.0, "spread_hours": 0.0}


def timeline(start, zone="Europe/Berlin", steps=3):
    return Timeline.of(Time.model_validate({"start": start, "timezone": zone, "steps": steps, "step_minutes": 60}))


@pytest.mark.parametrize(
    ("start", "zone", "utc_hour"),
    [
        ("2045-07-02T11:00", "Europe/Berlin", 9),
        ("2045-01-02T11:00", "Europe/Berlin", 10),
        ("2050-07-02T11:00", "America/New_York", 15),
        ("2050-07-02T11:00", "Australia/Sydney", 1),
        ("2045-10-29T02:00+01:00", "Europe/Berlin", 1),
    ],
)
def test_a_run_starts_on_the_local_clock(start, zone, utc_hour):
    found = timeline(start, zone)
    assert found.start.hour == utc_hour
    assert found.hour_of_day[0] == int(start[11:13])


@pytest.mark.parametrize("start", ["2045-03-26T02:30", "2045-10-29T02:30"])  # the last Sundays
def test_a_start_inside_a_clock_change_is_refused(start):
    with pytest.raises(cosim.InputError, match="skipped or repeated"):
        timeline(start)


def test_a_daily_profile_skips_the_hour_that_the_clock_skips():
    assert list(timeline("2045-03-26T00:00").daily([float(hour) for hour in range(24)])) == [0, 1, 3]


@pytest.mark.parametrize(("day", "utc_hour"), [("2045-07-02", 16), ("2045-03-26", 16), ("2045-10-29", 17)])
def test_a_vehicle_arrives_at_six_on_the_local_clock(small_scenario, day, utc_hour):
    time = {"time.start": f"{day}T00:00+00:00", "time.steps": 20, "time.step_minutes": 60}
    case = build_case(load_scenario(small_scenario | {"devices": [DEPOT]}, time))
    [vehicle] = case.area.aggregators[0][1].devices
    assert [session.first_step for session in vehicle.sessions if session.end_step > 0] == [utc_hour]


@pytest.mark.parametrize(
    ("start", "zone", "midnight"),
    [
        ("2045-07-02T11:00", "Europe/Berlin", "2045-07-01 22:00"),
        ("2045-03-12T11:00", "America/Havana", "2045-03-12 05:00"),  # that day begins at 01:00
    ],
)
def test_hostings_day_starts_at_local_midnight(start, zone, midnight):
    assert _hours(timeline(start, zone), Hosting()).start == pd.Timestamp(midnight, tz="UTC")


def test_a_region_is_mapped_at_the_local_time(tmp_path):
    net = chain(ohms=[1.0], loads_mw=[1.0])
    pp.create_sgen(net, 1, 0.5, controllable=True, min_p_mw=0.0, max_p_mw=0.5, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.to_json(net, grid := str(tmp_path / "grid.json"))
    moment = snapshot_of(grid, "2045-07-02T13:00", "Europe/Berlin", {})
    assert moment.time == datetime(2045, 7, 2, 11, tzinfo=UTC)


def test_an_axis_over_a_week_shows_hours():
    clock = Clock(pd.date_range("2045-07-02", periods=168, freq="h", tz="Europe/Berlin"), 60, "Europe/Berlin")
    axis = figure_of(Chart([[clock.panel([clock.line(range(168), "Load")], "MW")]])).axes[0].xaxis
    assert "|00:00\n03 Jul|12:00|00:00\n04 Jul|" in "|".join(
        axis.get_major_formatter().format_ticks(axis.get_ticklocs())
    )


def test_the_reports_axis_shows_local_time():
    times = pd.Series(pd.date_range("2045-07-02 09:00", periods=6, freq="h", tz="UTC"))
    clock = Clock(times, 60, "Europe/Berlin")
    chart = Chart([[clock.panel([clock.line(range(6), "Load")], "MW")]])
    axes = figure_of(chart).axes[0]
    ticks = axes.get_xticks()
    assert ticks[0] == pytest.approx(dates.date2num(datetime(2045, 7, 2, 9)), abs=1e-6)
    assert axes.xaxis.get_major_formatter().format_ticks(ticks)[:2] == ["11:00\n02 Jul", "12:00"]
    assert plots_of(chart)["rows"][0][0]["data"][0]["x"][0] == "2045-07-02T11:00:00"
    assert clock.label(times[0]) == "02 Jul 11:00"


def zones_handed_over(source):
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call):
            if getattr(call.func, "attr", "") in ("tz_convert", "tz_localize"):
                yield from call.args[:1]
            yield from (keyword.value for keyword in call.keywords if keyword.arg == "tz")


def is_a_name(zone):
    """In this project `timezone` is a zone's name, and `zone` is a ZoneInfo."""
    if isinstance(zone, ast.Constant):
        return zone.value not in (None, "UTC")
    return "timezone" in ast.unparse(zone) and not ast.unparse(zone).startswith("ZoneInfo(")


def test_no_zone_is_handed_over_by_name():
    files = [file for package in ("network", "agents", "scenarios", "cosim") for file in (ROOT / package).rglob("*.py")]
    named = [
        f"{file.relative_to(ROOT)}:{zone.lineno}"
        for file in files
        for zone in zones_handed_over(file.read_text(encoding="utf-8"))
        if is_a_name(zone)
    ]
    assert named == []


@pytest.mark.slow
def test_no_job_asks_pytz_for_a_zone(command, monkeypatch):
    """This finds a name that reaches pandas in any other way."""
    pytz = pytest.importorskip("pytz")
    monkeypatch.setattr(pytz, "timezone", lambda name: pytz.utc if name == "UTC" else pytest.fail(f"{name} by name"))
    summer = ["--set", "time.start=2045-07-02T00:00", "--set", "time.timezone=Europe/Berlin"]
    assert command("check", "six-bus-mdf", *summer)[0] == 0
    assert command("run", "ieee33-day", *summer, "--set", "time.steps=2", "--out", "day")[0] == 0
    assert "02 July 2045 00:00" in Path("day/report.html").read_text(encoding="utf-8")
    assert command("verify", "day")[0] == 0
    assert (
        command("region", "ieee33-day", *summer, "--at", "2045-07-02T00:00", "--method", "linear", "--out", "at")[0]
        == 0
    )
    assert "02 July 2045 00:00 CEST" in Path("at/report.html").read_text(encoding="utf-8")
