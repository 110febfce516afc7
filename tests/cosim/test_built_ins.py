"""The built-in days, judged by plain pandapower."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.report.text.comparison_narrative import comparison_verdict


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rural-day", "village-day", "ieee33-day"])
def test_the_day_is_secure_in_a_replay_and_its_payments_add_up(name):
    results = cosim.run(name)
    steps = results.steps
    buses = results.buses
    bids = results.bids
    replay = cosim.verify(results)
    assert (len(replay), replay.secure.all(), replay.agrees.all()) == (96, True, True)
    assert (steps.status == "optimal").all()
    assert results.regions.time.nunique() == 24
    np.testing.assert_allclose(bids.groupby("time").payment_eur.sum(), steps.payments_eur, atol=1e-9)
    active = bids[bids.quantity_mw > 0].merge(buses, on=["time", "bus"], suffixes=("", "_bus"))
    revenue = np.where(active.direction == "up", 0.25, -0.25) * active.delivered_mw * active.price_eur_per_mwh_bus
    np.testing.assert_allclose(active.payment_eur - active.make_whole_eur, revenue, atol=1e-9)
    parts = buses[[f"{part}_eur_per_mwh" for part in ("energy", "losses", "congestion", "voltage")]]
    np.testing.assert_allclose(parts.sum(axis=1), buses.price_eur_per_mwh)
    assert (steps.cost_eur[steps.baseline_secure] == 0).all()
    stress = {
        "rural-day": not steps.baseline_secure.any(),
        "village-day": round(steps.baseline_loading_max_percent.max()) == 209,
        "ieee33-day": steps.baseline_vm_max_pu[48] > 1.05 and steps.baseline_vm_min_pu[78] < 0.95,
    }
    assert stress[name]


@pytest.mark.slow
def test_on_the_demo_day_the_controls_hold_the_voltage_and_leave_the_lines_to_the_market():
    noon = {"time.start": "2016-07-25T12:00", "time.steps": 2}
    table = cosim.alternatives("operated-day", ["controls", "controls+market"], overrides=noon).alternatives
    assert table.secure_steps.tolist() == [0, 0, 2]
    assert table.voltage_excess_pu[0] > 0.01
    assert table.voltage_excess_pu[1] < 1e-4 < table.loading_excess_percent[1]


NOON = {"time.start": "2016-07-25T13:00", "time.steps": 2, "tso.region_every_minutes": 0}


@pytest.mark.slow
def test_the_cone_leaves_the_rural_grid_insecure_and_the_report_says_why(tmp_path):
    results = cosim.run("rural-day", overrides=NOON | {"market.model": "socp"}, out=tmp_path)
    assert not results.steps.secure.any()
    assert "burning power in losses that do not exist" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_compare_says_which_models_were_safe():
    summary = cosim.compare("rural-day", ["lp", "socp"], overrides=NOON).summary
    assert summary["reference_model"] == "ac"
    assert summary["models"]["lp"]["cost_gap_percent"] < -5
    assert comparison_verdict(summary) == (
        "On this grid and day, only 'ac' was safe; limits were broken by 'lp' in 2 steps and 'socp' in 2 steps."
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid", ["case33bw", "create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein", "lv_schutterwald"]
)
def test_a_grid_without_profiles_gets_a_market_from_a_few_lines(grid):
    evening = {
        "grid": f"pandapower:{grid}",
        "time.start": "2025-06-02T16:00",
        "time.steps": 2,
        "time.step_minutes": 120,
    }
    results = cosim.run(
        Path(__file__).parents[2] / "examples" / "any_grid.toml", overrides=evening | {"limits.min_vm_pu": 0.99}
    )
    steps = results.steps
    worst = results.steps.iloc[-1]
    assert cosim.verify(results).agrees.all()
    assert (steps.secure != steps.shortfall).all()
    assert worst.up_mwh > 0
    assert (
        worst.voltage_excess_pu + worst.loading_excess_percent
        < worst.baseline_voltage_excess_pu + worst.baseline_loading_excess_percent
    )
    assert (results.net.sgen.p_mw > 0).all()
