"""Scenarios as people type them, and TOML that is too big to read."""

import re
import tomllib
from datetime import time

import pytest

import cosim
from cosim.jobs.sweep.axes import parse_axes
from cosim.jobs.sweep.plan import plan_sweep
from scenarios.input_files import input_files
from scenarios.loading import load_scenario, parse_overrides
from scenarios.toml_text import parse_toml

SCENARIO = {
    "grid": "pandapower:case33bw",
    "time": {"start": "2025-06-16T00:00", "timezone": "UTC"},
    "devices": [{"name": "007", "kind": "pv", "bus": 2, "p_mw": 3.0}],
}


def stored(key, value):
    found = tomllib.loads(input_files(load_scenario(SCENARIO, {key: value}))["scenario.toml"].decode())
    for part in key.split("."):
        found = found[int(part) if isinstance(found, list) else part]
    return found


@pytest.mark.parametrize(
    ("key", "typed", "plain"),
    [
        ("market.model", "LP", "lp"),
        ("market.pricing", " Pay as Bid", "pay-as-bid"),
        ("market.truthful_twin", "False", False),
        ("devices.0.kind", "Wind", "wind"),
        ("devices.0.profile", "Residential", "residential"),
        ("devices.0.profile", ["0.5", "1"], [0.5, 1.0]),
        ("devices.0.pv_type", "2", 2),
        ("devices.0.p_mw", "1.25", 1.25),
        ("devices.0.p_mw", "1,25", 1.25),
        ("devices.0.p_mw", "0,125", 0.125),
        ("devices.0.down_eur_per_mwh", "\N{MINUS SIGN}3e1", -30.0),
        ("devices.0.name", "007", "007"),
        ("seed", str(2**63 - 1), 2**63 - 1),
        ("fleet.grid_units", ["SGEN"], ["sgen"]),
        ("fleet.strategy", "Roth-Erev", "roth-erev"),
        ("scaling", {"Load": "2"}, {"load": 2.0}),
        ("processes.separate", ["DSO"], ["dso"]),
        ("uncertainty.pv.std_percent", "5", 5.0),
        ("time.steps", "96", 96),
        ("time.timezone", "america/new_york", "America/New_York"),
        ("time.start", "16.06.2025", "2025-06-16T00:00:00"),
        ("time.start", "16.6.2025 12:00", "2025-06-16T12:00:00"),
        ("time.start", "06/06/2025", "2025-06-06T00:00:00"),
        ("time.start", "6/16/2025 1:30 PM", "2025-06-16T13:30:00"),
        ("time.start", "2025/02/01 9:00", "2025-02-01T09:00:00"),
        ("time.start", "1 February 2025", "2025-02-01T00:00:00"),
        ("time.start", "Feb 1, 2025, 09:00", "2025-02-01T09:00:00"),
        ("time.start", "26.10.2025 02:30 +01:00", "2025-10-26T02:30:00+01:00"),
    ],
)
def test_the_stored_scenario_has_the_plain_spelling(key, typed, plain):
    assert repr(stored(key, typed)) == repr(plain)


def test_tables_within_keys_are_respelled_too():
    series = {"file": "pv.csv", "stamps": "End", "interval_minutes": "15", "timezone": "utc", "where": {"meter": "01"}}
    bids = [{"name": "a", "start": "9:00", "end": time(17)}]
    scenario = load_scenario(SCENARIO, {"profiles.pv": series, "day_ahead.bids": bids}).scenario
    plain = series | {"stamps": "end", "interval_minutes": 15, "timezone": "UTC"}
    assert scenario.profiles.pv.model_dump(exclude_none=True) == plain
    assert (scenario.day_ahead.bids[0].start, scenario.day_ahead.bids[0].end) == ("09:00", "17:00")


def test_only_a_built_in_strategys_parameters_are_respelled():
    typed = {"direction": "Down", "share": "0.5"}
    built_in = stored("fleet", {"strategy": "baseline-inflation", "parameters": typed})
    assert built_in["parameters"] == {"direction": "down", "share": 0.5}
    assert stored("fleet", {"strategy": "Mine", "parameters": typed})["parameters"] == typed


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        (
            "time.start",
            "01/02/2025",
            'can be 02 January or 01 February. Write "2025-01-02T00:00" or "2025-02-01T00:00"',
        ),
        ("time.start", "16.06.25", "is no date and time"),
        ("time.start", "31.06.2025", "is no date and time"),
        ("time.start", "16.06.2025 12:00 EST", "is no date and time"),
        ("time.start", "2025-06-16+02:00", "is no date and time"),
        ("devices.0.p_mw", "1,250", "p_mw: got '1,250', but it must be a number, written like 1250 or 1.25"),
        ("devices.0.p_mw", "nan", "finite"),
        ("devices.0.profile", ["1,250"], "'1,250' is no clear number"),
        ("time.steps", "1.000", "must be a whole number"),
        ("time.steps", "1,000", "must be a whole number"),
        ("time.steps", "1.5", "must be a whole number"),
        ("uncertainty.pv.std_percent", "5,10", "give a percentage"),
        ("scaling", {"load": 1.0, "Load": 2.0}, "'Load' is no choice here"),
    ],
)
def test_what_has_no_single_meaning_is_refused(key, typed, message):
    with pytest.raises(cosim.InputError, match=re.escape(message)):
        load_scenario(SCENARIO, {key: typed})


def test_a_sweep_labels_its_points_plainly(small_scenario):
    plan = plan_sweep(small_scenario, parse_axes(["market.model=LP,Ac", 'time.steps="1","2"']), 1, {})
    assert [tuple(point.labels.values()) for point in plan.points] == [("lp", 1), ("lp", 2), ("ac", 1), ("ac", 2)]
    with pytest.raises(cosim.InputError, match="listed twice"):
        plan_sweep(small_scenario, parse_axes(["market.model=LP,lp"]), 1, {})


def test_options_take_any_case(command, small_scenario, tmp_path):
    (tmp_path / "bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh\na,1,up,1,10\n")
    options = ["--model", "AC", "--pricing", "Pay-As-Bid", "--interface", "Free", "--no-report"]
    assert command("clear", small_scenario["grid"], "bids.csv", *options)[0] == 0
    summary = cosim.load("results/bids-ac").summary
    assert (summary["model"], summary["pricing"], summary["interface"]) == ("ac", "pay-as-bid", "free")
    assert set(cosim.compare(small_scenario, ["LP"], overrides={"time.steps": 1}).summary["models"]) == {"ac", "lp"}


TOO_BIG = {
    "lists": "a = " + "[" * 5000 + "]" * 5000,
    "tables": "a = " + "{a = " * 5000 + "1" + "}" * 5000,
    "key": "a." * 5000 + "a = 1",
    "quoted key": '"a" . ' * 5000 + "a = 1",
    "header": "[" + "a." * 5000 + "a]",
    "keys in tables": "a = " + ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30,
    "digits": "time.steps = " + "9" * 5000,
    "beyond a float": "profiles.load = [" + "9" * 400 + "]",
    "entries": "a = [" + "[]," * 500_000 + "]",
}


@pytest.mark.parametrize("kind", TOO_BIG)
def test_toml_beyond_the_limits_is_refused(command, tmp_path, kind):
    (tmp_path / "big.toml").write_text(TOO_BIG[kind])
    code, _, error = command("check", "big.toml")
    assert code == 2
    assert re.match(r"Error: big.toml: .*(nested more than 32 deep|too many digits|more than 500,000)", error)


@pytest.mark.parametrize("option", ["--set", "--vary"])
@pytest.mark.parametrize("kind", ["lists", "tables", "key", "keys in tables", "digits"])
def test_so_it_is_on_the_command_line(command, option, kind):
    code, _, error = command("sweep", "ieee33-day", "--serial", option, TOO_BIG[kind])
    assert code == 2
    assert re.search("nested more than 32 deep|too many digits", error)


def test_a_dict_that_holds_itself_is_refused():
    tables = {}
    tables["fleet"] = tables
    with pytest.raises(cosim.InputError, match="nested more than 32 deep"):
        load_scenario(tables)


def test_text_and_comments_may_hold_anything():
    odd = "[{a." * 100
    text = f'# it\'s {odd}\na = "\\"{odd}"\nb = \'{odd}\'\nc = \'\'\'\n\'{odd}\'\'\'\nd = """\n"{odd}""""\ne = {[0.5] * 100}'
    assert parse_toml(text) == tomllib.loads(text)


def test_a_second_line_of_a_setting_is_not_dropped():
    assert parse_overrides(["seed=1\ngrid='x'"]) == {"seed": "1\ngrid='x'"}
