"""Strategies, their measures, and the environments."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import cosim
from cosim.report.text.notes import notes

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def duel(small_scenario):
    """1 MW must be curtailed each hour. "me" can give all of it at 30 EUR/MWh, and a rival `rival_mw` at 35."""

    def build(rival_mw, strategy="truthful", steps=1, **parameters):
        pv = {"kind": "pv", "bus": 2, "profile": "constant"}
        return small_scenario | {
            "time": small_scenario["time"] | {"steps": steps, "step_minutes": 60},
            "tso": {"region_every_minutes": 0},
            "devices": [
                pv | {"name": "me", "p_mw": 3 - rival_mw},
                pv | {"name": "rival", "p_mw": rival_mw, "down_eur_per_mwh": -35.0},
            ],
            "aggregators": [{"name": "me", "devices": ["me"], "strategy": strategy, "parameters": parameters}],
        }

    return build


def mine(results, table="agents"):
    return results.tables[table].query("agent == 'me'")


@pytest.mark.parametrize(("rival_mw", "pivotal", "profit"), [(0.25, True, 0.75 * 40), (1.5, False, 0.0)])
def test_only_a_pivotal_bidder_gains_by_a_markup(duel, rival_mw, pivotal, profit):
    results = cosim.run(duel(rival_mw, "markup", markup_eur_per_mwh=40.0))
    assert (mine(results).profit_eur.item(), mine(results).markup_eur_per_mwh.item()) == pytest.approx(
        (profit, 40), abs=0.01
    )
    power = mine(results, "market_power")
    assert (power.pivotal.item(), power.residual_supply_index.item()) == (pivotal, pytest.approx(rival_mw, abs=1e-3))
    step = results.steps.iloc[0]
    curtailed_mw = results.summary["down_mwh"]
    assert curtailed_mw == pytest.approx(1, abs=1e-3)  # the line's losses take a little
    assert (step.dso_cost_eur, step.truthful_dso_cost_eur) == pytest.approx(
        (curtailed_mw * (50 + (70 if pivotal else 35)), curtailed_mw * (50 + 30)), abs=0.01
    )
    assert step.concentration == pytest.approx(75**2 + 25**2 if pivotal else 100**2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rival_mw", "best"), [(0.25, 80.0), (1.5, 4.0)])
def test_the_learner_finds_both(duel, rival_mw, best):
    scenario = duel(rival_mw, "roth-erev", 200, markups=[0.0, 4.0, 20.0, 80.0])
    results = cosim.run(scenario, overrides={"market.truthful_twin": False})
    assert np.isclose(mine(results).markup_eur_per_mwh[-40:], best).mean() > 0.8


def test_withholding_lets_the_rival_set_the_price(duel):
    scenario = duel(1.5, "withholding", withheld_share=0.5)
    assert mine(cosim.run(scenario)).profit_eur.item() == pytest.approx(0.75 * 5, abs=0.01)
    assert mine(cosim.run(scenario, overrides={"market.pricing": "pay-as-bid"})).profit_eur.item() == pytest.approx(0)


@pytest.mark.slow
def test_the_price_cap_bounds_markups_and_random_bids(duel):
    cap = {"market.price_cap_eur_per_mwh": 60.0}
    assert (
        mine(cosim.run(duel(0.25, "markup", markup_eur_per_mwh=500.0), overrides=cap), "bids").price_eur_per_mwh.item()
        == -60
    )
    asks = -mine(cosim.run(duel(0.25, "zero-intelligence", 30), overrides=cap), "bids").price_eur_per_mwh
    assert (30 <= asks.min() < 35, 55 < asks.max() <= 60) == (True, True)


@pytest.mark.slow
def test_the_inc_dec_game_by_hand(small_scenario, tmp_path):
    # The battery schedules 0.4 MW more for half an hour, sells that at 50, and is paid 30 to take it back.
    gamer = {"name": "me", "devices": ["battery"], "strategy": "baseline-inflation"}
    results = cosim.run(small_scenario | {"aggregators": [gamer]}, overrides={"time.steps": 2}, out=tmp_path / "out")
    first = mine(results).iloc[0]
    battery = results.setpoints.query("element == 'storage'")
    assert battery.baseline_p_mw.iloc[0] == pytest.approx(-0.4)
    # It then charges 0.4 MW as well, for which it is paid 30 and which is worth 30 to it.
    assert (first.schedule_eur, first.payment_eur, first.true_cost_eur) == pytest.approx((10, 6 + 6, -6), abs=0.01)
    assert results.steps.secure.all()
    assert results.steps.baseline_loading_max_percent[0] == pytest.approx(170, abs=0.1)


@pytest.mark.parametrize(
    ("device", "direction", "markup"),
    [
        ({"kind": "generator"}, "up", 25 + 90),  # the way back also saves the fuel
        ({"kind": "pv", "profile": "constant"}, "down", 50 + 25 + 30),  # and here, the cost of curtailing
    ],
)
def test_the_markup_counts_from_the_schedule(small_scenario, device, direction, markup):
    gamer = {"name": "me", "devices": ["d"], "strategy": "baseline-inflation", "parameters": {"direction": direction}}
    changes = {"devices": [device | {"name": "d", "bus": 2, "p_mw": 1.0}], "aggregators": [gamer]}
    results = cosim.run(small_scenario | changes, overrides={"time.steps": 1})
    assert mine(results).markup_eur_per_mwh.item() == pytest.approx(markup)


STRATEGY = "import dataclasses, cosim\nclass Mine(cosim.Strategy):\n    def bid(self, s):\n        b = next(s.truthful_bids())\n"


@pytest.fixture
def with_strategy(duel, tmp_path):
    def build(in_step_2):
        (tmp_path / "mine.py").write_text(f"{STRATEGY}        return {in_step_2} if s.step == 2 else [b]\n")
        return duel(1.5, f"{tmp_path / 'mine.py'}:Mine", 4)

    return build


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("exec('raise SystemExit')", "it raised SystemExit"),
        ("1 / 0", "it raised ZeroDivisionError: division by zero"),
        ("(1 / 0 for _ in [b])", "it raised ZeroDivisionError: division by zero"),
        ("None", "must return a list of Bid"),
        ("[b, b]", "two bids have the id"),
        ("[dataclasses.replace(b, price=float('nan'))]", "the price of 'sgen:0/down' is nan"),
        ("[dataclasses.replace(b, quantity=-1)]", "the quantity of 'sgen:0/down' is -1"),
        ("[dataclasses.replace(b, unit='sgen:1')]", "no device of this aggregator"),
    ],
)
def test_a_faulty_strategy_is_named_and_stops_or_is_dropped(with_strategy, code, message, tmp_path):
    scenario = with_strategy(code)
    with pytest.raises(cosim.InputError, match=f"Mine of 'me' failed in step 2: .*{re.escape(message)}"):
        cosim.run(scenario, out=tmp_path / "out")
    kept = cosim.load(tmp_path / "out")
    assert (kept.summary["status"], len(kept.steps)) == ("failed", 2)
    results = cosim.run(scenario, overrides={"aggregators.0.on_error": "drop"})
    assert list(mine(results).accepted_mw > 0) == [True, True, False, True]
    assert message in " ".join(notes(results))


def test_a_strategy_may_return_the_truthful_bids_as_they_come(with_strategy):
    assert list(mine(cosim.run(with_strategy("s.truthful_bids()"))).accepted_mw) == pytest.approx([1] * 4, abs=1e-3)


def test_overbidding_is_metered_and_penalised(with_strategy, tmp_path):
    scenario = with_strategy("[dataclasses.replace(b, direction='up', quantity=0.5, price=-100)]")
    results = cosim.run(scenario, overrides={"market.penalty_eur_per_mwh": 200.0}, out=tmp_path / "out", report=False)
    lie = mine(results, "bids").iloc[2]
    assert (lie.accepted_mw, lie.delivered_mw, lie.penalty_eur, lie.payment_eur) == pytest.approx(
        (0.5, 0, 100, -100), abs=0.1
    )
    (tmp_path / "mine.py").unlink()
    pd.testing.assert_frame_equal(cosim.run(tmp_path / "out" / "scenario.toml").bids, results.bids)


def test_a_strategy_from_an_entry_point(duel, tmp_path, monkeypatch):
    (tmp_path / "plugin.py").write_text(f"{STRATEGY}        return [cosim.marked_up(b, 3.0)]\n")
    (info := tmp_path / "plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[flexcosim.strategies]\nthree-more = plugin:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert mine(cosim.run(duel(1.5, "three-more"))).profit_eur.item() == pytest.approx(3, abs=0.01)


@pytest.mark.slow
def test_the_same_actions_give_the_same_payments():
    noisy = {"time.start": "2025-06-16T18:00", "time.steps": 4, "uncertainty.load.std_percent": 5.0, "seed": 3}
    noisy |= {"communication.awards.loss": 0.3, "uncertainty.validation_samples": 0, "market.truthful_twin": False}
    marked = {"aggregators.0.strategy": "markup", "aggregators.0.parameters.markup_eur_per_mwh": 25.0}
    accounts = cosim.run("ieee33-day", overrides=noisy | marked).tables["agents"]
    env = cosim.market_env("ieee33-day", overrides=noisy)
    env.reset()
    for _, expected in accounts.groupby("time"):
        _, rewards, _, _, infos = env.step({name: [0.25 * (name == "main-line"), 1.0] for name in env.agents})
        assert {name: info["payment_eur"] for name, info in infos.items()} == dict(
            zip(expected.agent, expected.payment_eur, strict=True)
        )
        assert rewards == dict(zip(expected.agent, expected.profit_eur, strict=True))
    assert (accounts.payment_eur.sum() > 1, env.agents) == (True, [])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")  # their advice on symmetric spaces and registration
def test_the_libraries_own_api_tests(duel):
    scenario = duel(1.5, steps=5) | {"uncertainty": {"pv": {"std_percent": 5.0}, "validation_samples": 0}}
    parallel_api_test(cosim.market_env(scenario), num_cycles=10)
    parallel_seed_test(lambda: cosim.market_env(scenario), num_cycles=3)
    check_env(cosim.bidder_env(scenario, "me"))


@pytest.mark.slow
def test_the_example_strategy_and_learner(tmp_path):
    results = cosim.run(EXAMPLES / "own_strategy.toml", overrides={"time.steps": 4}, out=tmp_path)
    assert list(results.tables["agents"].query("agent == 'wind-farm'").markup_eur_per_mwh) == pytest.approx(
        [0, 3, 6, 9]
    )
    assert "Who is pivotal" in (tmp_path / "report.html").read_text(encoding="utf-8")
    profits = runpy.run_path(str(EXAMPLES / "learning_agent.py"))["train"](6)
    assert profits[100] > profits[0] + 1


@pytest.mark.slow
def test_the_quick_study(command):
    assert command("study", "gaming", "--quick", "--out", "out")[0] == 0
    costs = pd.read_csv("out/runs.csv").set_index(["strategy", "competitors", "pricing"]).dso_cost_eur_per_h
    assert len(costs) == 24
    assert costs.idxmin()[0] == "truthful"
