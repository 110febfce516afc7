import re
import tomllib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

from network.errors import InputError
from scenarios.build.case import build_case
from scenarios.input_files import input_files
from scenarios.loading import TEMPLATE, built_in_names, load_scenario, parse_overrides
from scenarios.series import Timeline
from tests.grids import chain


def case_of(scenario, **overrides):
    return build_case(load_scenario(scenario, overrides))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("market.modle", "lp", "market.modle: unknown key. Did you mean 'model'?"),
        ("steps", 3, "steps: unknown key. Did you mean 'time.steps'?"),
        ("market.model", "scop", "market.model: 'scop' is no choice here. Did you mean 'socp'?"),
        ("time.steps", "many", "time.steps: got 'many', but it must be a whole number"),
        ("time.steps", 0, "time.steps: got 0, but it must be greater than or equal to 1"),
        ("time.timezone", "Europe/Berlim", "Did you mean 'Europe/Berlin'?"),
        ("time.start", "01.06.2025", "time.start: '01.06.2025' is no date and time"),
        ("time.start", "2025-03-30T02:30", "time.start: 2025-03-30 02:30 is skipped or repeated"),
        ("devices.0.bus", 7, "devices.0.bus: the grid has no bus 7; its buses run from 0 to 2. Did you mean 2?"),
        ("devices.0.kind", "batery", "devices.0.kind: 'batery' is no kind of device. Did you mean 'battery'?"),
        ("devices.1.e_mhw", 1, "devices.1.e_mhw: unknown key. Did you mean 'e_mwh'?"),
        ("devices.1.name", "pv", "devices.1.name: 'pv' is used twice"),
        ("devices.0.profile", "sun", "devices.0.profile: there is no shape 'sun'"),
        ("devices.0.profile", [1.0] * 7, "devices.0.profile: 7 values do not divide a day"),
        ("devices.5.bus", 1, "devices.5.bus cannot be set"),
        ("aggregators", [{"name": "a", "devices": ["batter"]}], "aggregators.0.devices: there is no flexible device"),
        ("aggregators", [{"name": "a", "buses": [1]}], "aggregators.0: it has no device"),
        ("fleet.strategy", "truthfull", "fleet.strategy: there is no strategy 'truthfull'. Did you mean 'truthful'?"),
        ("fleet.parameters.markup", 1, "fleet.parameters.markup: 'truthful' has no such parameter"),
        ("limits.min_vm_pu", 1.2, "min_vm_pu is above max_vm_pu"),
        ("grid", "simbench:1-LV-rural1--2-ws", "grid: SimBench has no grid '1-LV-rural1--2-ws'. Did you mean"),
        ("grid", "pandapower:case33", "Did you mean 'case3"),
        ("grid", "nowhere.json", "grid: there is no grid file nowhere.json"),
        ("format", 2, "Upgrade flexcosim"),
    ],
)
def test_bad_input_names_the_key_and_a_remedy(small_scenario, key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        case_of(small_scenario, **{key: value})


@pytest.mark.parametrize("name", [*built_in_names(), TEMPLATE])
def test_a_scenario_survives_being_written_out(name):
    loaded = load_scenario(name)
    assert load_scenario(tomllib.loads(input_files(loaded)["scenario.toml"].decode())).scenario == loaded.scenario


def test_the_templates_comments_are_valid(tmp_path):
    path = tmp_path / "all.toml"
    path.write_text(re.sub(r"(?m)^# (\[\[|\w+ = )", r"\1", TEMPLATE.read_text()), encoding="utf-16")
    assert "cooperative" in [aggregator.name for aggregator, _ in case_of(path).area.aggregators]


def test_overrides_are_toml_or_text():
    found = parse_overrides(["a.b=3", "c=lp", "d=[1.5]", "e=2016-07-25T12:00"])
    assert (found["a.b"], found["c"], found["d"]) == (3, "lp", [1.5])
    assert str(found["e"]).startswith("2016-07-25")


@pytest.mark.slow
@pytest.mark.parametrize(("day", "rows"), [("27.03.2016", 92), ("20.05.2016", 96), ("30.10.2016", 100)])
def test_simbench_stamps_are_german_local_time(village_net, day, rows):
    mine = village_net.profiles["load"].time.str.startswith(day).to_numpy()
    start = pd.to_datetime(day, dayfirst=True).isoformat()
    case = case_of("village-day", **{"time.start": start, "time.steps": rows})
    assert mine.sum() == rows
    assert case.timeline.edges[-1].tz_convert("Europe/Berlin").hour == 0
    power = np.array([case.area.baselines.at(step) for step in range(rows)])
    for (element, column), table in simbench.get_absolute_values(village_net, True).items():
        ours = power[:, case.area.grid.units.element == element]
        if table.size:
            np.testing.assert_allclose(ours.real if column == "p_mw" else ours.imag, table[mine], atol=1e-12)


@pytest.fixture(scope="module")
def village_net():
    return simbench.get_simbench_net("1-LV-rural1--2-sw")


@pytest.mark.parametrize("minutes", [5, 20, 60])
def test_resampling_keeps_energy(minutes):
    table = pd.DataFrame({"x": np.arange(12.0) ** 2}, pd.date_range("2020-01-01", periods=12, freq="15min", tz="UTC"))
    timeline = Timeline(pd.Timestamp("2020-01-01 01:00", tz="UTC"), 120 // minutes, minutes, "UTC")
    assert timeline.resample(table).sum() * minutes == pytest.approx(table.x[4:].sum() * 15)


def test_a_daily_profile_follows_the_local_clock():
    timeline = Timeline(pd.Timestamp("2025-03-29 23:00", tz="UTC"), 3, 60, "Europe/Berlin")
    assert list(timeline.daily([float(hour) for hour in range(24)])) == [0, 1, 3]


def test_one_aggregator_for_each_feeder():
    case = case_of("rural-day")
    assert [aggregator.name for aggregator, _ in case.area.aggregators] == [
        *(f"feeder-{k}" for k in range(1, 9)),
        "substation",
    ]
    assert sum(len(fleet.devices) for _, fleet in case.area.aggregators) == 102 + 90


def test_a_static_grids_own_columns_set_what_units_offer(tmp_path, small_scenario):
    net = chain(ohms=[1.0], loads_mw=[1.0])
    pp.create_sgen(net, 1, 0.5, controllable=True, min_p_mw=0.2, max_p_mw=0.9)
    pp.create_sgen(net, 1, 0.5, max_p_mw=0.9, scaling=0.5)
    pp.create_storage(net, 1, 0.1, 10.0, sn_mva=0.4)
    pp.create_storage(net, 1, 0.0, 1.0)
    pp.create_load(net, 1, 1.0, controllable=True, min_p_mw=0.8, max_p_mw=1.1)
    pp.to_json(net, small_scenario["grid"])
    case = case_of(small_scenario | {"devices": [], "fleet": {}})
    offers = {o.unit: (o.down_mw, o.up_mw) for o in case.area.aggregators[0][1].forecast(0).devices}
    expected = {"sgen:0": (0.3, 0.4), "sgen:1": (0.25, 0), "storage:0": (0.3, 0.5), "load:1": (0.1, 0.2)}
    assert offers == {unit: pytest.approx(reach) for unit, reach in expected.items()}
    assert "Storage 1 lacks sn_mva or max_e_mwh, so it does not bid." in case.assumptions
