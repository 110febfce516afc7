"""The figures that a run is judged by: what it is set against, what it costs, and what it leaves owed."""

import re

import numpy as np
import pandapower as pp
import pytest

import cosim
from cosim.report.text import narrative
from cosim.report.text.notes import notes
from network.powerflow.security import PlainPowerFlow
from scenarios.loading import load_scenario
from tests.grids import chain

DAY = {"start": "2025-06-16T12:00", "timezone": "Europe/Berlin", "steps": 24, "step_minutes": 60}
NO_REGIONS = {"region_every_minutes": 0}


@pytest.fixture
def evening(tmp_path):
    """A 1 MVA line, and behind it a load that asks 1.2 MW in the first two hours and 0.9 MW after."""
    pp.to_json(chain(ohms=[1e-3], loads_mw=[0.0], ratings_mva=[1.0]), str(tmp_path / "line.json"))
    load = {"name": "works", "kind": "load", "bus": 1, "p_mw": 1.0, "profile": [0.9] * 12 + [1.2] * 2 + [0.9] * 10}
    return {"grid": str(tmp_path / "line.json"), "time": DAY | {"steps": 4}, "tso": NO_REGIONS, "devices": [load]}


def test_without_the_market_holds_none_of_its_rebound(evening):
    results = cosim.run(evening)
    # 0.2 MW is shed and returns over two hours, so the second hour sheds 0.3 MW, and the third would draw 1.15.
    np.testing.assert_allclose(results.steps.baseline_interface_p_mw[:3], [1.2, 1.3, 1.15], atol=1e-3)
    np.testing.assert_allclose(results.steps.without_market_interface_p_mw, [1.2, 1.2, 0.9, 0.9], atol=1e-3)
    assert (results.summary["baseline_secure_steps"], results.summary["without_market_secure_steps"]) == (0, 2)
    assert narrative.answers(results)[0].detail.startswith(
        "Without the market: 2 of 4, with limits passed by up to 20.0"
    )
    shed_mwh = 4.2 - results.steps.interface_p_mw.sum()
    assert results.summary["deferred_mwh"] == pytest.approx(shed_mwh, abs=1e-3)


def test_without_the_market_is_a_run_in_which_nobody_bids_on_the_same_draws(evening):
    evening["devices"] += [
        {"name": "car", "kind": "ev", "bus": 1, "p_mw": 0.2, "e_mwh": 0.5, "arrival_hour": 12.0, "stay_hours": 7.0},
        {"name": "engine", "kind": "generator", "bus": 1, "p_mw": 0.3, "ramp_mw_per_hour": 0.05},
        {"name": "battery", "kind": "battery", "bus": 1, "p_mw": 0.05, "e_mwh": 0.1},
    ]
    evening["time"]["steps"] = 10
    evening["uncertainty"] = {"load": {"std_percent": 5.0}, "validation_samples": 0}
    evening["outages"] = {"mean_hours_between": 5.0, "mean_repair_hours": 1.0}
    gamed = cosim.run(evening, overrides={"fleet.strategy": "baseline-inflation", "market.truthful_twin": False})
    silent = cosim.run(evening, overrides={"communication.bids.loss": 1.0})
    assert silent.bids.empty
    assert (gamed.setpoints.baseline_p_mw - silent.setpoints.p_mw).abs().max() > 0.05
    np.testing.assert_allclose(gamed.setpoints.without_market_p_mw, silent.setpoints.p_mw, atol=1e-12)
    np.testing.assert_allclose(
        gamed.branches.without_market_loading_percent, silent.branches.loading_percent, atol=1e-6
    )


def test_no_further_power_flow_is_solved_where_nothing_carries_over(small_scenario, monkeypatch):
    solved = []
    check = PlainPowerFlow.check
    monkeypatch.setattr(PlainPowerFlow, "check", lambda *case: solved.append(case) or check(*case))
    steps = cosim.run(small_scenario).steps
    assert len(solved) == 2 * len(steps)  # with the awards and without
    assert steps.without_market_loading_max_percent.equals(steps.baseline_loading_max_percent)


def test_a_vehicle_that_cannot_fill_up_is_reported(evening):
    car = {"name": "van", "kind": "ev", "bus": 0, "p_mw": 0.1, "e_mwh": 0.29, "spread_hours": 0.0}
    evening["devices"] = [car | {"arrival_hour": 12.5, "stay_hours": 3.0}]  # two whole steps
    results = cosim.run(evening)
    assert results.summary["unmet_mwh"] == pytest.approx(0.09)
    assert "Unmet: load 1 (van) 0.09 MWh" in " ".join(notes(results))
    evening["devices"] = [car | {"arrival_hour": 12.2, "stay_hours": 0.5, "e_mwh": 0.04}]  # none
    assert cosim.run(evening).summary["unmet_mwh"] == pytest.approx(0.04)


def test_what_an_outage_keeps_from_a_vehicle_is_reported(evening):
    car = {"name": "van", "kind": "ev", "bus": 0, "p_mw": 0.1, "e_mwh": 0.3, "spread_hours": 0.0}
    evening["devices"] = [car | {"arrival_hour": 12.0, "stay_hours": 3.0}]
    results = cosim.run(evening | {"outages": {"mean_hours_between": 0.5, "mean_repair_hours": 5.0}})
    assert results.summary["unmet_mwh"] > 0.05
    assert results.summary["unmet_mwh"] + results.setpoints.p_mw.sum() == pytest.approx(0.3)


def test_a_battery_that_ends_drained_is_reported(evening):
    evening["devices"][0]["flexible_share"] = 0.0
    evening["devices"].append(
        {"name": "b", "kind": "battery", "bus": 1, "p_mw": 0.5, "e_mwh": 2.0, "efficiency_percent": 80}
    )
    results = cosim.run(evening)
    assert results.summary["drained_mwh"] == pytest.approx(2 * 0.2 / 0.8, abs=1e-3)
    assert "Batteries were drained of 0.5 MWh by the end" in " ".join(notes(results))


def test_a_feed_above_a_devices_rating_stands_beside_the_verdict(small_scenario, tmp_path):
    (tmp_path / "pv.csv").write_text("Time,p\n" + "".join(f"2025-06-01 {12 + k}:00:00,3.5\n" for k in range(4)))
    feeder = {"name": "meter", "python": "mosaik_csv:CSV", "model": "Data", "feeds": {"pv": "p"}}
    feeder["params"] = {"sim_start": "2025-06-01 12:00:00", "datafile": str(tmp_path / "pv.csv")}
    [caveat] = cosim.run(small_scenario | {"simulators": [feeder]}).summary["caveats"]
    assert "above its device's rating: sgen 0 (pv), by up to 0.5 MW" in caveat
    assert cosim.run(small_scenario).summary["caveats"] == []


@pytest.mark.slow
def test_run_compare_and_sweep_show_one_cost_under_one_name(command):
    short = "ieee33-day", "--set", "time.start=2025-06-16T19:00", "--set", "time.steps=2", "--no-report"
    printed = command("run", *short, "--out", "run")[1]
    summary = cosim.load("run").summary
    total, payments = (f"{summary[name]:,.2f}" for name in ("total_cost_eur", "payments_eur"))
    assert abs(summary["total_cost_eur"] - summary["cost_eur"]) > 1
    assert f"At what total cost? {total} EUR" in printed
    assert f"The DSO paid providers {payments} EUR" in printed
    compared = command("compare", *short, "--models", "lp")[1]
    assert f"Total cost, EUR {total} " in compared
    assert f"Net payments to providers, EUR {payments} " in compared
    assert re.search(
        f"Total cost, EUR .* The DSO pays providers, EUR .* {total} \\S+ {payments} ",
        command("sweep", *short, "--serial")[1],
    )


def test_a_region_says_whether_pandapower_has_confirmed_it(small_scenario, tmp_path):
    pp.to_json(chain(ohms=[1 + 1j, 1 + 1j], loads_mw=[1.0, 0.0], ratings_mva=[10, 2]), small_scenario["grid"])
    small_scenario["time"]["steps"] = 1
    linear = cosim.run(small_scenario)
    assert not linear.regions.confirmed.any()
    assert not linear.steps.region_confirmed[0]
    assert linear.steps.region_miss_mva[0] > 1e-3  # the losses bend the true region away from the line
    assert "has not confirmed the 1 region" in " ".join(notes(linear))
    certified = cosim.run(small_scenario, overrides={"tso.region_method": "certified"})
    assert certified.regions.confirmed.tolist() == [True] * len(certified.regions) != []
    assert "has not confirmed" not in " ".join(notes(certified))


def test_a_day_ahead_market_serves_devices_that_are_in_no_bid():
    fleet = {
        "name": "buses",
        "kind": "ev",
        "bus": 4,
        "p_mw": 5.0,
        "e_mwh": 20.0,
        "arrival_hour": 2.0,
        "stay_hours": 5.0,
    }
    plain = cosim.run("six-bus-mdf", overrides={"uncertainty.validation_samples": 0})
    devices = [
        *(spec.model_dump() for spec in load_scenario("six-bus-mdf").scenario.devices),
        fleet | {"spread_hours": 0.0},
    ]
    results = cosim.run("six-bus-mdf", overrides={"devices": devices, "uncertainty.validation_samples": 0})
    drawn = results.setpoints.query("element == 'load' and index == 3").p_mw
    assert drawn.tolist() == pytest.approx([0] * 2 + [4] * 5 + [0] * 17)
    scheduled = [one.tables["schedule"].groupby("time").scheduled_mw.sum() for one in (results, plain)]
    np.testing.assert_allclose(scheduled[0] - scheduled[1], drawn, atol=1e-4)
    assert (results.summary["strategies"], results.summary["interface"]) == ({}, None)
