"""Profiles that a saved net holds, in SimBench's layout."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

import cosim
from network.errors import InputError
from network.sources import grid_source, load_grid
from network.sources.profiles import profile_table
from tests.grids import chain
from tests.network.test_grid_files import workbook

JUNE = [f"01.06.2016 12:{minute:02}" for minute in (0, 15, 30, 45)]


def profiled(stamps=JUNE):
    net = chain(ohms=[0.01 + 0.01j, 0.01 + 0.01j], loads_mw=[1.0 + 0.5j, 2.0 + 0j])
    net.load["profile"] = ["H0", "G1"]
    pp.create_sgen(net, 2, 0.5, profile="PV1")
    ramp = np.arange(1, len(stamps) + 1) / 10
    net["profiles"] = {
        "load": pd.DataFrame({"time": stamps, "H0_pload": ramp, "H0_qload": 0.2, "G1_pload": 0.5, "G1_qload": 0.5}),
        "renewables": pd.DataFrame({"time": stamps, "PV1": 2 * ramp}),
        "powerplants": pd.DataFrame({"time": stamps}),
        "storage": pd.DataFrame(),
    }
    return net


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_run_follows_the_profiles_of_a_file(tmp_path, suffix):
    path = str(tmp_path / f"grid.{suffix}")
    if suffix == "json":
        pp.to_json(profiled(), path)
    else:
        workbook(path, to_dict_of_dfs(profiled(), include_std_types=False, include_empty_tables=False))
    time = {"start": "2016-06-01T10:00", "timezone": "UTC", "steps": 2, "step_minutes": 30}
    results = cosim.run({"grid": path, "time": time})
    assert list(results.steps.interface_p_mw) == pytest.approx([0.15 + 1 - 0.15, 0.35 + 1 - 0.35], abs=1e-3)
    assert list(results.steps.interface_q_mvar) == pytest.approx([0.1, 0.1], abs=1e-3)
    assert "profiles cover 2016-06-01 12:00 to 2016-06-01 13:00" in " ".join(results.summary["assumptions"])
    with pytest.raises(InputError, match="profiles cover 2016-06-01 10:00 to 2016-06-01 11:00"):
        cosim.run({"grid": path, "time": time | {"steps": 3}})


@pytest.mark.parametrize(
    ("stamps", "first_utc", "minutes"),
    [
        (["27.03.2016 01:30", "27.03.2016 01:45", "27.03.2016 03:00"], "2016-03-27 00:30", 15),
        (["27.03.2016 01:45", "27.03.2016 03:00"], "2016-03-27 00:45", 15),
        (["30.10.2016 02:30", "30.10.2016 02:45", "30.10.2016 02:00"], "2016-10-30 00:30", 15),
        (["30.10.2016 02:30", "30.10.2016 02:45", "30.10.2016 03:00"], "2016-10-30 01:30", 15),
        (["01.07.2045 11:00", "01.07.2045 12:00"], "2045-07-01 09:00", 60),
        (pd.date_range("2016-06-01 12:00", periods=3, freq="h"), "2016-06-01 10:00", 60),
        (pd.date_range("2016-06-01 12:00Z", periods=3, freq="h"), "2016-06-01 12:00", 60),
    ],
)
def test_stamps_are_german_local_time(stamps, first_utc, minutes):
    expected = pd.date_range(f"{first_utc}Z", periods=len(stamps), freq=f"{minutes}min")
    net = profiled(stamps)
    assert list(profile_table(net).index) == list(expected)
    net["profiles"] = {key: net.profiles[key].set_index("time") for key in ("load", "renewables")}
    assert list(profile_table(net).index) == list(expected)


@pytest.mark.parametrize(
    ("stamps", "change", "reason"),
    [
        ([*JUNE, "08.06.2016 12:00"], None, "equal steps of German local time at row 5, 08.06.2016 12:00"),
        (JUNE[::-1], None, "equal steps"),
        (JUNE[:1], None, "has one row"),
        ([JUNE[0], "noon"], None, "row 2 of the table load of net.profiles has no time"),
        (JUNE, lambda net: net.profiles["renewables"].drop(index=0, inplace=True), "have different times"),
        (JUNE, lambda net: net.profiles["powerplants"].insert(1, "PV1", 1.0), "sgen/PV1 twice"),
        (JUNE, lambda net: net.update(profiles={"mine": net.profiles["load"]}), "none of SimBench's tables"),
        (JUNE, lambda net: net.update(profiles=[1, 2]), "no dictionary of tables"),
        (JUNE, lambda net: (net.load.pop("profile"), net.sgen.pop("profile")), "no unit names one"),
    ],
)
def test_profiles_that_cannot_be_used_are_a_caveat(stamps, change, reason):
    net = profiled(stamps)
    if change:
        change(net)
    source = grid_source(net, "grid")
    assert source.profiles is None
    [caveat] = source.net["caveats"]
    assert caveat.startswith("The grid's profiles are not used")
    assert reason in caveat


def test_a_unit_without_its_profile_is_named_and_the_others_keep_theirs():
    net = profiled()
    pp.create_load(net, 1, 0.1, profile="H7")
    pp.create_load(net, 1, 0.1, profile="")
    net.profiles["renewables"].loc[2, "PV1"] = np.nan
    source = grid_source(net, "grid")
    assert list(source.net.load.profile.dropna()) == ["H0", "G1"]
    assert source.net.sgen.profile.isna().all()
    [caveat] = source.net["caveats"]
    assert "The profile of load 2 (H7), sgen 0 (PV1) is not used" in caveat


@pytest.mark.slow
def test_a_saved_simbench_net_runs_as_its_code_does(tmp_path):
    import simbench

    code = "1-LV-rural1--2-sw"
    pp.to_json(simbench.get_simbench_net(code), path := str(tmp_path / "grid.json"))
    pd.testing.assert_frame_equal(load_grid(path).profiles, load_grid(f"simbench:{code}").profiles, check_freq=False)
    time = {"start": "2016-06-01T11:00", "timezone": "Europe/Berlin", "steps": 4}
    saved, by_code = (cosim.run({"grid": grid, "time": time}) for grid in (path, f"simbench:{code}"))
    for table in ("setpoints", "buses", "branches"):
        pd.testing.assert_frame_equal(saved.tables[table], by_code.tables[table])
    assert saved.summary["assumptions"] == by_code.summary["assumptions"]
