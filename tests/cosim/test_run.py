import asyncio
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cosim
from agents.strategies import Truthful
from cosim.report.text.causes import causes
from cosim.simulation.simulators.base import PhasedSimulator


def assert_same_tables(one, other):
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


@pytest.mark.parametrize("model", ["ac", "lp"])
def test_a_day_by_hand(small_scenario, model):
    # 1 MW too much in each half hour. The battery has room for 0.27 / 0.9 = 0.3 MWh: 0.4 MW, then 0.2 MW.
    # PV curtails the rest and sets the price of -30, so both are paid 30 EUR/MWh. The import rises by 1 MW at 50.
    results = cosim.run(small_scenario, overrides={"market.model": model})
    bids = results.bids.pivot(index="time", columns="bid", values="accepted_mw").fillna(0)
    assert list(bids["storage:0/down"]) == pytest.approx([0.4, 0.2, 0, 0], abs=1e-3)
    assert list(bids["sgen:0/down"]) == pytest.approx([0.6, 0.8, 1, 1], abs=1e-3)
    assert list(results.buses.price_eur_per_mwh[:3]) == pytest.approx([50, 50, -30], abs=1e-2)
    assert list(results.steps.cost_eur) == pytest.approx([9 - 6, 12 - 3, 15, 15], abs=1e-2)
    assert list(results.steps.payments_eur) == pytest.approx([15] * 4, abs=1e-2)
    assert list(results.steps.dso_cost_eur) == pytest.approx([40] * 4, abs=2e-2)
    battery = results.setpoints[results.setpoints.element == "storage"]
    assert list(battery.p_mw) == pytest.approx([0.4, 0.2, 0, 0])  # pandapower's sign
    assert list(battery.energy_mwh) == pytest.approx([0.45, 0.54, 0.54, 0.54])
    assert results.steps.time[0] == pd.Timestamp("2025-06-01 10:00", tz="UTC")
    assert results.steps.secure.all()
    assert not results.steps.baseline_secure.any()
    first = results.regions[results.regions.time == results.steps.time[0]]
    assert (first.p_mw.min(), first.p_mw.max()) == pytest.approx((-1, 1.4), abs=1e-3)
    assert list(results.steps.region_status) == ["found", "", "found", ""]


def test_pay_as_bid_pays_the_cost(small_scenario):
    steps = cosim.run(small_scenario, overrides={"market.pricing": "pay-as-bid"}).steps
    np.testing.assert_allclose(steps.payments_eur, steps.cost_eur)


def test_a_shortfall_is_named_and_the_run_goes_on(small_scenario):
    small_scenario["devices"][0] = {"name": "mill", "kind": "load", "bus": 2, "p_mw": 3.0, "flexible_share": 0.0}
    results = cosim.run(small_scenario)
    step = results.steps.iloc[0]
    assert (step.secure, step.shortfall, step.pricing) == (False, True, "pay-as-bid")
    assert (step.shortfall_limit, step.region_status) == ("loading limit of line 1", "empty")
    assert (step.shortfall_mw, step.payments_eur) == pytest.approx((0.6, 0.4 * 0.5 * 70), abs=1e-3)
    assert results.buses.price_eur_per_mwh.isna().all()
    assert results.buses.shortfall.all()
    assert "could not relieve the grid" in causes(results)[0]


@pytest.mark.slow
def test_a_diverged_step_is_recorded_as_such(small_scenario, tmp_path):
    profile = [1.0] * 25 + [1e6] + [1.0] * 22
    results = cosim.run(small_scenario, overrides={"profiles.load": profile}, out=tmp_path / "out")
    assert list(results.steps.status) == ["optimal", "diverged", "optimal", "optimal"]
    assert list(results.steps.secure) == [True, False, True, True]
    assert (
        results.buses[results.buses.time == results.steps.time[1]][["vm_pu", "price_eur_per_mwh"]].isna().all(axis=None)
    )
    assert cosim.verify(tmp_path / "out").agrees.all()


def test_model_error_and_failed_delivery_are_told_apart(small_scenario, monkeypatch):
    monkeypatch.setattr("agents.aggregator.Aggregator.dispatch", lambda self, awards: {})
    results = cosim.run(small_scenario)
    assert results.steps.cleared_secure.all()
    assert not results.steps.secure.any()
    assert results.bids.payment_eur.abs().max() < 1e-9


@pytest.mark.slow
def test_the_seed_fixes_a_run_and_agents_draw_apart(small_scenario):
    small_scenario["fleet"] |= {"strategy": "markup", "parameters": {"jitter_eur_per_mwh": 5.0}}
    first = cosim.run(small_scenario)
    assert_same_tables(first, cosim.run(small_scenario))
    assert not first.bids.equals(cosim.run(small_scenario, overrides={"seed": 1}).bids)
    small_scenario["devices"].append({"name": "another", "kind": "wind", "bus": 1, "p_mw": 0.1})
    prices = [list(run.bids.query("agent == 'pv'").price_eur_per_mwh) for run in (first, cosim.run(small_scenario))]
    assert prices[0] == prices[1]


def test_agents_learn_their_own_outcome_before_they_bid_again(small_scenario, monkeypatch):
    events = []
    bid = Truthful.bid
    monkeypatch.setattr(Truthful, "bid", lambda self, situation: events.append(situation.step) or bid(self, situation))
    monkeypatch.setattr(Truthful, "learn", lambda self, feedback: events.append([o.bid for o in feedback.outcomes]))
    cosim.run(small_scenario, overrides={"time.steps": 2})
    outcomes = [["storage:0/down"], ["sgen:0/down"]]
    assert events == [0, 0, *outcomes, 1, 1, *outcomes]


def test_every_message_survives_strict_json(small_scenario, monkeypatch):
    small_scenario["profiles"] = {"load": [1.0] * 25 + [1e6] + [1.0] * 22}
    direct = cosim.run(small_scenario)
    get_data = PhasedSimulator.get_data
    init = PhasedSimulator.init
    monkeypatch.setattr(
        PhasedSimulator,
        "init",
        lambda self, sid, time_resolution=1.0, **rest: init(self, sid, **rest | {"as_json": True}),
    )
    monkeypatch.setattr(
        PhasedSimulator,
        "get_data",
        lambda self, outputs: json.loads(json.dumps(get_data(self, outputs), allow_nan=False)),
    )
    assert_same_tables(direct, cosim.run(small_scenario))


def test_it_runs_inside_a_running_event_loop(small_scenario):
    async def notebook_cell():
        return cosim.run(small_scenario)

    assert len(asyncio.run(notebook_cell()).steps) == 4


def test_stored_results_open_whole_and_repeat_the_run(small_scenario, tmp_path):
    results = cosim.run(small_scenario, out=tmp_path / "a", report=False)
    (tmp_path / "small.json").unlink()
    (tmp_path / "a").rename(tmp_path / "b")
    assert_same_tables(results, cosim.load(tmp_path / "b"))
    assert_same_tables(results, cosim.run(tmp_path / "b" / "scenario.toml"))


def test_shadows_change_no_state(small_scenario):
    compared = cosim.compare(small_scenario, ["lp", "socp", "acopf"])
    alone = cosim.run(small_scenario)
    for name, table in alone.tables.items():
        pd.testing.assert_frame_equal(table, compared.tables[name], check_exact=True)
    assert compared.summary["models"]["acopf"]["cost_gap_percent"] == pytest.approx(0, abs=0.05)


def test_a_users_own_module_that_hides_ours_is_named(tmp_path):
    (tmp_path / "agents.py").touch()
    done = subprocess.run([sys.executable, "-c", "import cosim"], cwd=tmp_path, capture_output=True, text=True)
    assert "agents.py hides flexcosim's own package 'agents'" in done.stderr
