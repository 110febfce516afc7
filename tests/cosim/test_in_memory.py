"""Nets, DataFrames and numpy values in place of files, and what the calls return."""

import copy
import pickle
import shutil

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import cosim
from cosim.results.recorder import Recorder
from cosim.results.schema import COLUMNS
from tests.cosim.test_run import assert_same_tables
from tests.grids import chain, substation

TIMES = pd.date_range("2025-06-16 11:00", periods=4, freq="15min", tz="Europe/Berlin")
TIME = {"start": TIMES[0], "timezone": "Europe/Berlin", "steps": 4}
NO_MARKET = {"fleet": {"grid_units": []}, "tso": {"region_every_minutes": 0}}


@pytest.fixture
def net():
    net = substation()
    net.load["name"] = ["Mill", "Bakery"]
    net.load["scaling"] = [1.0, 0.5]
    pp.create_sgen(net, 3, 1.0, index=7, name="PV 5 kW")
    pp.create_storage(net, 2, 0.0, 2.0, sn_mva=1.0)
    pp.create_gen(net, 2, 0.5, vm_pu=1.0)
    return net


@pytest.fixture
def scenario(net):
    loads = pd.DataFrame({"Mill": [2.0, 9.0, 9.5, 3.0]}, TIMES)
    pump = {"name": "pump", "kind": "load", "bus": np.int64(3), "p_mw": np.float32(0.1), "profile": np.ones(24)}
    return {
        "grid": net,
        "seed": np.int32(3),
        "time": TIME,
        "limits": {"max_loading_percent": 60},
        "series": {"load": {"p_mw": loads}},
        "market": {"energy_price_eur_per_mwh": pd.Series([40.0, -5.0, 0.0, 75.0], TIMES)},
        "devices": (pump,),
    }


def test_element_series_give_the_states_of_pandapowers_own_time_series(net):
    rng = np.random.default_rng(0)
    ranges = {
        ("load", "p_mw"): (1, 3),
        ("load", "q_mvar"): (-1, 1),
        ("sgen", "p_mw"): (0, 2),
        ("sgen", "q_mvar"): (-0.2, 0.2),
        ("storage", "p_mw"): (-1, 1),
        ("gen", "p_mw"): (0, 1),
        ("gen", "vm_pu"): (0.99, 1.01),
        ("ext_grid", "vm_pu"): (0.98, 1.04),
    }
    theirs = copy.deepcopy(net)
    series = {}
    for (element, column), (low, high) in ranges.items():
        index = net[element].index
        frame = pd.DataFrame(rng.uniform(low, high, (4, len(index))), columns=index)
        ConstControl(theirs, element, column, index, profile_name=index, data_source=DFData(frame))
        series.setdefault(element, {})[column] = frame.set_index(TIMES)
    written = OutputWriter(theirs, range(4), log_variables=[("res_bus", "vm_pu"), ("res_ext_grid", "q_mvar")])
    run_timeseries(theirs, range(4), verbose=False, numba=False, recycle=False)

    results = cosim.run({"grid": net, "time": TIME, "series": series} | NO_MARKET)
    np.testing.assert_allclose(
        results.buses.vm_pu.to_numpy().reshape(4, -1), written.output["res_bus.vm_pu"], atol=1e-7
    )
    np.testing.assert_allclose(results.steps.interface_q_mvar, written.output["res_ext_grid.q_mvar"][0], atol=1e-5)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("heading", "factor"), [("Mill", 1), ("0", 1), ("Mill [kW]", 1000), ("0_kw", 1000), ("Mill (kWh)", 250)]
)
def test_a_file_names_its_elements_by_index_or_name_and_the_rest_keep_their_profile(net, tmp_path, heading, factor):
    pd.DataFrame({heading: factor * np.array([1.0, 2.0, 4.0, 6.0])}, TIMES).to_csv(tmp_path / "loads.csv")
    stated = {"grid": net, "series": {"load": {"p_mw": tmp_path / "loads.csv"}}, "profiles": {"load": [0.5]}}
    results = cosim.run(stated | {"time": TIME | {"steps": 2, "step_minutes": 30}} | NO_MARKET)
    assert results.setpoints.query("element == 'load'").p_mw.tolist() == pytest.approx([1.5, 0.5, 5.0, 0.5])


def test_a_name_may_look_like_a_unit(net):
    pv = pd.DataFrame({"PV 5 kW": 0.004}, TIMES)
    results = cosim.run({"grid": net, "time": TIME, "series": {"sgen": {"p_mw": pv}}} | NO_MARKET)
    assert results.setpoints.query("element == 'sgen'").p_mw.tolist() == pytest.approx([0.004] * 4)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"Mil": 1.0}, TIMES), "the column 'Mil' matches no load by index or name. Did you mean 'Mill'"),
        (pd.DataFrame({5: 1.0}, TIMES), "the column '5' matches no load"),
        (pd.DataFrame({0: 1.0, "Mill": 2.0}, TIMES), "'0' and 'Mill' are both load 0"),
        (pd.DataFrame({0: [1.0, np.nan, 1.0, 1.0]}, TIMES), "'0' has no value for 2025-06-16 11:15"),
        (pd.DataFrame({0: 1.0}, TIMES[:2]), "the run lasts from"),
        (pd.DataFrame({0: [1.0] * 4}), "time"),
    ],
)
def test_a_faulty_table_is_named(scenario, frame, message):
    with pytest.raises(cosim.InputError, match=rf"series\.load\.p_mw: .*{message}"):
        cosim.run(scenario, overrides={"series.load.p_mw": frame})


def test_no_call_changes_what_it_is_given(scenario, net):
    net.sgen[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 1.0, -0.3, 0.3
    bids = pd.DataFrame({"bus": [3], "direction": "up", "quantity_mw": 1.0, "price_eur_per_mwh": -1.0})
    before = pp.to_json(net), bids.to_json(), scenario["series"]["load"]["p_mw"].to_json()
    cosim.run(scenario, overrides={"market.model": "ac", "series.load.q_mvar": pd.DataFrame({0: 0.0}, TIMES)})
    assert cosim.clear(net, bids).bids.accepted_mw.tolist() == [1.0]
    assert cosim.grid(net)["buses"] == 4
    assert cosim.region(net).summary["confirmed"]
    assert before == (pp.to_json(net), bids.to_json(), scenario["series"]["load"]["p_mw"].to_json())
    assert (list(scenario["series"]["load"]), list(scenario["market"])) == (["p_mw"], ["energy_price_eur_per_mwh"])


def test_a_run_from_memory_saves_verifies_and_runs_again(scenario, tmp_path):
    results = cosim.run(scenario)
    assert results.bids.accepted_mw.sum() > 0
    results.save(tmp_path / "saved", report=False)
    shutil.move(tmp_path / "saved", tmp_path / "moved")
    assert cosim.verify(tmp_path / "moved").agrees.all()
    assert_same_tables(results, cosim.load(tmp_path / "moved"))
    assert_same_tables(results, cosim.run(tmp_path / "moved/scenario.toml"))
    assert_same_tables(results, pickle.loads(pickle.dumps(results)))


@pytest.mark.slow
@pytest.mark.parametrize("from_its_files", [False, True])
def test_it_resumes(scenario, tmp_path, monkeypatch, from_its_files):
    add = Recorder.add
    with monkeypatch.context() as patched:
        patched.setattr(Recorder, "add", lambda recorder, record: add(recorder, record) if record.step < 2 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cosim.run(scenario, out=tmp_path)
    other = {"series.load.p_mw": scenario["series"]["load"]["p_mw"] * 2}
    with pytest.raises(cosim.InputError, match="that run had another input-1-series-load-p_mw"):
        cosim.run(scenario, overrides=other, out=tmp_path, resume=True)
    source = tmp_path / "scenario.toml" if from_its_files else scenario
    assert_same_tables(cosim.run(scenario), cosim.run(source, out=tmp_path, resume=True, report=False))


def test_a_sweep_varies_objects_under_their_labels(scenario, tmp_path):
    loads = scenario["series"]["load"]["p_mw"]
    swept = cosim.sweep(scenario, {"series.load.p_mw": {"low": loads / 10, "high": loads}}, out=tmp_path, report=False)
    assert swept.runs[["series.load.p_mw", "without_market_secure_steps"]].values.tolist() == [["low", 4], ["high", 2]]
    assert cosim.load(tmp_path).runs.equals(swept.runs)


def test_every_table_is_an_attribute_and_a_notebook_shows_the_summary(scenario):
    results = cosim.run(scenario | NO_MARKET | {"devices": []})
    for name, columns in COLUMNS.items():
        assert set(columns) <= set(getattr(results, name).columns), name
    assert (results.bids.empty, results.front.empty, len(results.steps)) == (True, True, 4)
    assert "Was the grid kept secure?" in results._repr_html_()


def test_a_region_saves_and_loads(tmp_path):
    net = chain(ohms=[1e-3], loads_mw=[1.0])
    pp.create_sgen(net, 1, 0.5, controllable=True, min_p_mw=0.0, max_p_mw=2.0, min_q_mvar=-1.0, max_q_mvar=1.0)
    found = cosim.region(net, ["certified", "linear"], out=tmp_path, report=False)
    assert found.vertices.groupby("method").p_mw.agg(["min", "max"]).to_numpy() == pytest.approx(
        np.array([[-1, 1]] * 2), abs=1e-3
    )
    assert cosim.load(tmp_path).vertices.equals(found.vertices)
    assert "certified" in found._repr_html_()
