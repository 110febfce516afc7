"""Events, communication, other processes and other people's simulators."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cosim
from agents.communication import Channel, Link
from agents.devices.events import availability
from cosim.results.recorder import Recorder
from cosim.simulation.simulators import roles
from tests.cosim.test_run import assert_same_tables

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_vehicles_yield_to_a_congestion_and_still_leave_charged(small_scenario):
    # 8 MWh are due in 8 hours from 14:00. For the first 4 the line has no room, and then the charger's 2 MW just do it.
    mill = {
        "name": "mill",
        "kind": "load",
        "bus": 2,
        "p_mw": 2.0,
        "flexible_share": 0.0,
        "profile": [0.0] * 14 + [1.0] * 4 + [0.0] * 6,
    }
    depot = {
        "name": "depot",
        "kind": "ev",
        "bus": 2,
        "p_mw": 2.0,
        "e_mwh": 7.9,
        "arrival_hour": 14.0,
        "stay_hours": 8.0,
        "spread_hours": 0.0,
    }
    results = cosim.run(
        small_scenario | {"devices": [mill, depot]}, overrides={"time.steps": 12, "time.step_minutes": 60}
    )
    charger = results.setpoints.query("element == 'load' and `index` == 3")
    assert list(charger.p_mw) == pytest.approx([0] * 6 + [1.975] * 4 + [0] * 2, abs=2e-3)
    assert (charger.energy_mwh.iloc[-1], results.steps.secure.all()) == (pytest.approx(0, abs=1e-9), True)


@pytest.mark.slow
@pytest.mark.parametrize("longest_sleep", [2, 100])
def test_a_tso_that_sleeps_asks_and_orders_as_one_that_wakes_in_every_step(small_scenario, monkeypatch, longest_sleep):
    small_scenario["time"]["steps"] = 12
    small_scenario["tso"] = {"region_every_minutes": 140, "orders": "random"}
    monkeypatch.setattr(roles, "LONGEST_SLEEP", longest_sleep)
    asleep = cosim.run(small_scenario)
    assert list(np.flatnonzero(asleep.steps.ordered_p_mw.notna())) == [0, 5, 10]
    monkeypatch.delattr(roles.TsoSimulator, "step")
    assert_same_tables(asleep, cosim.run(small_scenario))


def test_outages_take_their_share_of_the_time():
    assert availability(9.0, 1.0, 100_000, 0.25, np.random.default_rng(0)).mean() == pytest.approx(0.9, abs=0.01)


def test_an_outage_is_known_only_afterwards(small_scenario):
    outages = {"mean_hours_between": 2.0, "mean_repair_hours": 2.0, "devices": ["pv"]}
    results = cosim.run(small_scenario | {"outages": outages}, overrides={"time.steps": 24})
    works = (results.setpoints.query("element == 'sgen'").baseline_p_mw > 0).to_numpy()
    bids = results.steps.time.isin(results.bids.query("agent == 'pv'").time).to_numpy()
    assert 0 < works.sum() < 24
    np.testing.assert_array_equal(bids[1:], works[:-1])


def test_a_link_loses_and_delays_as_stated():
    link = Link("a", {"bids": Channel(latency_seconds=20, jitter_seconds=40, loss=0.2, gate_seconds=60)}, 0)
    fates = [link.carry("bids", step).fate for step in range(4000)]
    assert (fates.count("lost") / 4000, fates.count("late") / 4000) == pytest.approx((0.2, 0.8 / np.e), abs=0.02)


def test_a_late_bid_misses_the_auction(small_scenario, tmp_path):
    slow = {"bids": {"latency_seconds": 61.0}, "requests": {"loss": 1.0}, "agents": ["battery", "TSO"]}
    results = cosim.run(small_scenario | {"communication": slow}, out=tmp_path / "out")
    assert (set(results.bids.agent), results.regions.empty, results.steps.secure.all()) == ({"pv"}, True, True)
    assert results.tables["messages"].groupby("agent").fate.unique().to_dict() == {"TSO": ["lost"], "battery": ["late"]}


def test_a_lost_award_is_not_delivered_and_the_power_flow_shows_it(small_scenario):
    results = cosim.run(small_scenario | {"communication": {"awards": {"loss": 1.0}, "agents": ["pv"]}})
    assert (results.steps.cleared_secure.all(), results.steps.secure.any()) == (True, False)
    assert list(results.steps.loading_max_percent) == pytest.approx([130, 140, 150, 150], abs=0.1)
    assert results.bids.query("agent == 'pv'").delivered_mw.abs().max() < 1e-9


@pytest.mark.slow
def test_the_dso_in_another_process_gives_the_same_day():
    day = {"time.steps": 24, "time.step_minutes": 60, "tso.region_every_minutes": 360}
    assert_same_tables(
        cosim.run("ieee33-day", overrides=day), cosim.run("ieee33-day", overrides=day | {"processes.separate": ["dso"]})
    )


@pytest.mark.slow
def test_the_other_roles_too(small_scenario):
    small_scenario["communication"] = {"awards": {"loss": 0.3}}
    apart = {"processes.separate": ["profile", "device", "aggregator", "link", "tso", "grid"]}
    assert_same_tables(cosim.run(small_scenario), cosim.run(small_scenario, overrides=apart))


@pytest.mark.slow
def test_if_that_process_dies_the_run_ends_and_keeps_its_steps(small_scenario, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = [sys.executable, "-c", "from cosim.cli import main; main()", "serve", "dso", "--port", str(port)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=os.environ) as server:
        try:
            assert "Waiting" in server.stdout.readline()
            add = Recorder.add

            def add_and_end_the_dso(recorder, record):
                add(recorder, record)
                if record.step == 1:
                    server.kill()
                    server.wait()

            monkeypatch.setattr(Recorder, "add", add_and_end_the_dso)
            with pytest.raises(cosim.RunError, match="Dso") as ended:
                cosim.run(
                    small_scenario | {"processes": {"connect": {"dso": f"127.0.0.1:{port}"}}}, out=tmp_path / "out"
                )
        finally:
            server.kill()
    kept = cosim.load(tmp_path / "out")
    assert (kept.summary["status"], len(kept.steps), cosim.verify(kept).agrees.all()) == ("failed", 2, True)
    assert "The first 2 of 4 steps are kept" in ended.value.__notes__[0]


def test_mosaik_csv_and_an_own_simulator_feed_devices():
    results = cosim.run(EXAMPLES / "own_simulator.toml")
    assert list(results.setpoints.query("element == 'sgen'").p_mw) == pytest.approx(
        [1.8, 1.8, 2.9, 2.9, 0.9, 0.9, 1.6, 1.6]
    )
    demand = results.setpoints.query("element == 'load' and `index` == 32").p_mw.to_numpy()
    np.testing.assert_allclose(demand[1:], np.clip(demand[:-1] - results.steps.interface_p_mw[:-1], 0, 1))
    assert demand.max() == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("simulators.0.feeds", {"solar": "p_mw"}, "simulators.0.feeds: there is no 'solar'. Did you mean 'solar-park'"),
        ("simulators.0.model", "Date", "'weather'. cannot join"),
        ("simulators.0.python", "no_such_module:CSV", "cannot join"),
        ("simulators.1.python", "own_simulator.py:Electrolizer", "Did you mean 'Electrolyser'"),
    ],
)
def test_bad_external_simulators(key, value, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(EXAMPLES / "own_simulator.toml", overrides={key: value})


def test_lost_bids_do_not_hide_a_vehicle(small_scenario):
    depot = {
        "name": "depot",
        "kind": "ev",
        "bus": 2,
        "p_mw": 3.0,
        "e_mwh": 50.0,
        "arrival_hour": 0.0,
        "stay_hours": 20.0,
    }
    devices = [depot | {"spread_hours": 0.0}, {"name": "engine", "kind": "generator", "bus": 2, "p_mw": 1.0}]
    lost = {"bids": {"loss": 1.0}, "agents": ["depot"]}
    results = cosim.run(small_scenario | {"devices": devices, "communication": lost})
    assert (results.steps.baseline_secure.any(), results.steps.secure.all()) == (False, True)
    assert set(results.bids.agent) == {"engine"}


@pytest.mark.slow
def test_a_fault_in_another_process_is_no_complete_run(small_scenario, tmp_path):
    code = (
        "import cosim\nclass Late(cosim.Strategy):\n    def bid(self, s):\n        return [] if s.step < 2 else 1 / 0\n"
    )
    (tmp_path / "late.py").write_text(code)
    overrides = {"fleet.strategy": f"{tmp_path / 'late.py'}:Late", "processes.separate": ["aggregator"]}
    with pytest.raises(cosim.RunError, match=r"'Aggregator' failed in step 2.*ZeroDivisionError"):
        cosim.run(small_scenario, overrides=overrides, out=tmp_path / "out")
    kept = cosim.load(tmp_path / "out")
    assert (kept.summary["status"], len(kept.steps)) == ("failed", 2)


def test_an_external_simulator_without_data_is_named():
    with pytest.raises(cosim.RunError, match="'weather' failed in step 0"):
        cosim.run(EXAMPLES / "own_simulator.toml", overrides={"simulators.0.params.sim_start": "2025-06-16 09:00"})


def test_a_fed_load_keeps_its_reactive_power_and_another_grid_its_files():
    overrides = {"devices.1.q_mvar": 0.1, "time.steps": 2, "grid": "pandapower:case33bw"}
    results = cosim.run(EXAMPLES / "own_simulator.toml", overrides=overrides)
    assert list(results.setpoints.query("element == 'load' and `index` == 32").q_mvar) == pytest.approx([0.1, 0.1])
