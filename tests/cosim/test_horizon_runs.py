"""A market that looks ahead, with all that a run can have: errors, lost messages, regions, plug-ins and resuming."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cosim
from agents.communication import Link
from agents.market.models import ac_horizon
from network.uncertainty.errors import ErrorGroup
from tests.cosim.horizons import offering, on_a_copper_plate, on_a_weak_feeder, power_of, with_every_device
from tests.cosim.test_resume import assert_same, stop_after

slow = pytest.mark.slow
ERRORS = {"pv": {"std_percent": 20, "autocorrelation": 0.9}, "load": {"std_percent": 5}, "validation_samples": 0}
BATTERY = {"kind": "battery", "p_mw": 1.0, "e_mwh": 2.0, "efficiency_percent": 100}


@slow
def test_looking_ahead_secures_the_evening_and_the_report_says_so(tmp_path):
    results = cosim.run(on_a_weak_feeder(step_by_step_twin=True), out=tmp_path)
    alone = cosim.run(on_a_weak_feeder(horizon_steps=1))
    summary = results.summary
    assert cosim.verify(results).secure.all()
    assert summary["step_by_step_secure_steps"] == alone.summary["secure_steps"] < 12
    assert results.steps.step_by_step_total_cost_eur.tolist() == alone.steps.total_cost_eur.tolist()
    assert summary["true_cost_eur"] == pytest.approx(summary["total_cost_eur"], abs=1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "What looking ahead gained" in page
    assert f"secure in {alone.summary['secure_steps']} of 12 steps" in page


def test_every_device_delivers_its_plan_and_nobody_loses():
    results = cosim.run(with_every_device(on_a_weak_feeder()))
    planned = results.storage.merge(results.setpoints, on=["time", "element", "index"])
    assert results.bids.groupby("unit").accepted_mw.sum().gt(1e-3).sum() == 7
    np.testing.assert_allclose(results.bids.delivered_mw, results.bids.accepted_mw, atol=1e-7)
    np.testing.assert_allclose(planned.planned_mwh, planned.energy_mwh, atol=1e-6)
    assert results.agents.groupby("agent").profit_eur.sum().min() > -1e-5
    assert results.agents.profit_eur.min() < -1  # in single steps some do
    assert results.summary["make_whole_eur"] < 1e-2
    assert results.summary["comfort_lost_kelvin_hours"] == 0


@slow
def test_a_rolling_horizon_to_the_runs_end_keeps_the_first_plan_and_starts_from_it():
    once, rolling = (cosim.run(with_every_device(on_a_weak_feeder(clear_every_steps=every))) for every in (12, 1))
    assert rolling.summary["total_cost_eur"] == pytest.approx(once.summary["total_cost_eur"], abs=1e-3)
    assert rolling.steps.iterations[1:].mean() < once.steps.iterations[0] / 2


def test_a_short_horizon_ends_with_the_energy_that_the_run_began_with():
    results = cosim.run(on_a_copper_plate([300, 10, 10, 300], [BATTERY], horizon_steps=2))
    assert power_of(results, "storage", column="energy_mwh") == pytest.approx([0, 1, 2, 1], abs=1e-7)


@slow
def test_a_later_auction_corrects_an_earlier_one_and_each_is_settled_at_its_own_price():
    scenario = with_every_device(on_a_weak_feeder(horizon_steps=6, clear_every_steps=2))
    results = cosim.run(scenario | {"uncertainty": ERRORS})
    trades = results.trades.assign(sign=lambda rows: np.where(rows.direction == "up", 1, -1))
    trades["due"] = results.steps.time[trades.delivery_step].array
    assert (trades.groupby(["due", "bid"]).price_eur_per_mwh.nunique() > 1).sum() > 5
    trades["eur"] = 2 * trades.sign * trades.change_mw * trades.price_eur_per_mwh
    bids = results.bids.set_index(["time", "bid"])
    traded = trades.groupby(["due", "bid"])[["change_mw", "eur"]].sum().reindex(bids.index, fill_value=0.0)
    missing_mwh = 2 * np.where(bids.direction == "up", 1, -1) * (bids.accepted_mw - bids.delivered_mw)
    np.testing.assert_allclose(traded.change_mw, bids.accepted_mw, atol=1e-6)
    expected_eur = traded.eur - missing_mwh * bids.settled_eur_per_mwh + bids.make_whole_eur
    np.testing.assert_allclose(bids.payment_eur, expected_eur, atol=1e-3)
    assert results.agents.groupby("agent").profit_eur.sum().min() > -1e-5


@pytest.mark.parametrize("every", [pytest.param(1, marks=slow), 3])
def test_changing_the_true_future_changes_no_earlier_award(every, monkeypatch):
    scenario = on_a_weak_feeder(horizon_steps=6, clear_every_steps=every) | {"uncertainty": ERRORS}
    first = cosim.run(scenario)
    drawn = ErrorGroup.trajectory
    monkeypatch.setattr(
        ErrorGroup, "trajectory", lambda group, seed: drawn(group, seed) - 0.3 * (np.arange(12) >= 3)[:, None]
    )
    second = cosim.run(scenario)
    changed_at = first.steps.time[3]
    assert first.steps.interface_p_mw[3] != second.steps.interface_p_mw[3]
    until, after = (
        [run.trades[(run.trades.time <= changed_at) == side] for run in (first, second)] for side in (True, False)
    )
    pd.testing.assert_frame_equal(*until, check_exact=True)
    assert after[0].change_mw.sum() != pytest.approx(after[1].change_mw.sum(), abs=1e-3)


@pytest.mark.parametrize("announced", [False, True])
def test_an_auction_knows_a_vehicles_real_stay_only_if_that_is_announced(announced):
    car = {"kind": "ev", "p_mw": 0.1, "e_mwh": 0.2, "arrival_hour": 6, "stay_hours": 6, "announced": announced}
    scenario = on_a_copper_plate([50] * 16, [car | {"spread_hours": 1.5}])
    runs = [cosim.run(scenario | {"seed": seed}) for seed in (1, 2)]
    real = [power_of(run, "load", column="without_market_p_mw") for run in runs]
    known = [run.storage.planned_mwh.tolist() for run in runs]
    assert real[0].tolist() != real[1].tolist()
    assert (known[0] != known[1]) == announced
    np.testing.assert_allclose(
        [power_of(run, "load") for run in runs], real, atol=1e-9
    )  # with no award, it has its way
    assert [run.summary["unmet_mwh"] for run in runs] == pytest.approx([0, 0], abs=1e-9)
    assert ("announced = true" in " ".join(runs[0].summary["assumptions"])) != announced


@slow
@pytest.mark.parametrize(
    ("every", "stop", "strategy"), [(6, 4, "roth-erev"), (1, 5, "truthful"), (4, 8, "price-following")]
)
def test_a_horizon_run_resumes_to_equal_tables(every, stop, strategy, tmp_path, monkeypatch):
    scenario = with_every_device(on_a_weak_feeder(horizon_steps=6, clear_every_steps=every, step_by_step_twin=True))
    scenario |= {
        "uncertainty": ERRORS | {"validation_samples": 20},
        "communication": {"bids": {"loss": 0.2}, "awards": {"loss": 0.2}},
        "fleet": {"grouping": "device", "strategy": strategy},
        "tso": {"region_every_minutes": 120},
    }
    unbroken = cosim.run(scenario)
    stop_after(monkeypatch, stop)
    with pytest.raises(RuntimeError):
        cosim.run(scenario, out=tmp_path)
    assert len(cosim.load(tmp_path).steps) == stop
    assert_same(cosim.run(scenario, out=tmp_path, resume=True, report=False), unbroken)


@slow
def test_other_processes_give_the_same_tables():
    scenario = with_every_device(on_a_weak_feeder(horizon_steps=6, clear_every_steps=3))
    assert_same(cosim.run(scenario | {"processes": {"separate": ["dso", "aggregator"]}}), cosim.run(scenario))


@pytest.mark.parametrize("lost", ["bids", "awards"])
def test_after_a_lost_message_the_earlier_awards_stand(lost, monkeypatch):
    carry = Link.carry
    monkeypatch.setattr(
        Link,
        "carry",
        lambda link, kind, step: replace(
            carry(link, kind, step), fate="lost" if (kind, step) == (lost, 1) else "arrived"
        ),
    )
    # The first auction sells in step 1. The second would rather wait for step 2.
    scenario = on_a_copper_plate(
        [10, 200, 300], [BATTERY | {"e_mwh": 1.0, "soc_percent": 0}], horizon_steps=2, clear_every_steps=1
    )
    results = cosim.run(scenario | {"communication": {}})
    assert power_of(results, "storage") == pytest.approx([1, -1, 0], abs=1e-7)
    assert results.steps.up_mwh[1] == pytest.approx(float(lost == "bids"), abs=1e-7)


def test_a_region_counts_what_earlier_awards_have_stored():
    """It is filled in step 0, and must hold 1 of its 2 MWh after step 2."""
    scenario = on_a_copper_plate([10, 60, 300], [BATTERY | {"p_mw": 1.5}]) | {"tso": {"region_every_minutes": 60}}
    results = cosim.run(scenario)
    assert power_of(results, "storage") == pytest.approx([1, 0, -1], abs=1e-7)
    ends = results.regions.groupby("time").p_mw.agg(["min", "max"]).to_numpy()
    np.testing.assert_allclose(ends, [[-1, 1], [-1.5, 0], [-1, 0]], atol=1e-4)


@slow
def test_a_risk_level_holds_over_the_horizon():
    errors = {"uncertainty": {"pv": {"std_percent": 8}, "validation_samples": 2000}}
    plain, careful = (cosim.run(on_a_weak_feeder(**risk) | errors) for risk in ({}, {"risk": 0.05}))
    assert plain.steps.worst_limit_risk.max() > 0.4
    assert careful.steps.worst_limit_risk.max() == pytest.approx(0.05, abs=0.02)
    assert careful.summary["total_cost_eur"] > plain.summary["total_cost_eur"]


@slow
def test_compare_clears_the_horizon_with_every_model(tmp_path):
    models = cosim.compare(on_a_weak_feeder(), ["lp", "socp", "acopf"], out=tmp_path).summary["models"]
    assert abs(models["acopf"]["cost_gap_percent"]) < 1e-3
    assert models["acopf"]["cleared_payments_eur"] == pytest.approx(models["ac"]["cleared_payments_eur"], rel=1e-3)
    assert models["lp"]["secure_steps"] < models["ac"]["secure_steps"] == 12


def test_a_solver_that_fails_buys_nothing_and_says_so(monkeypatch):
    monkeypatch.setattr(ac_horizon, "first_point", lambda *arguments: None)
    results = cosim.run(on_a_copper_plate([10, 300], [BATTERY]))
    assert set(results.steps.status) == {"failed"}
    assert not power_of(results, "storage").any()


class SingleSteps(cosim.ClearingModel):
    def solve(self, auction):
        return cosim.Clearing.from_awards({})


def answering(*awards):
    class Fixed(SingleSteps):
        def solve_horizon(self, horizon):
            return [cosim.Clearing.from_awards(own) for own in awards]

    return Fixed


def test_a_users_model_clears_a_horizon():
    model = answering({"storage:0/down": 0.5}, {"storage:0/up": 0.25})
    results = cosim.run(on_a_copper_plate([50, 50], [BATTERY], model=model))
    assert results.storage.planned_mwh.tolist() == pytest.approx([1.5, 1.25])
    assert results.steps.payments_eur.tolist() == pytest.approx([-15, 17.5])


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"model": SingleSteps}, "'SingleSteps' clears single steps only. Give it a method solve_horizon"),
        ({"model": answering({})}, "must return a list of 2 Clearing"),
        ({"model": answering({"storage:0/up": 0.5}, {})}, "break the energy limits of storage:0, by 0.556"),
        ({"model": answering({}, {"storage:0/up": 0.1, "storage:0/down": 1})}, "charges and discharges at once"),
        ({"model": "day-ahead", "energy_price_eur_per_mwh": 50}, "market.horizon_steps: a day-ahead market"),
        ({"clear_every_steps": 3}, r"clear_every_steps \(3\) is above horizon_steps \(2\)"),
    ],
)
def test_what_cannot_clear_a_horizon_is_refused(market, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(on_a_copper_plate([50, 50], [BATTERY | {"efficiency_percent": 90}], **market))


def test_an_order_needs_an_auction_in_its_step():
    tso = {"tso": {"region_every_minutes": 60, "orders": "series", "order_p_mw": [0.5, -0.2] * 12}}
    with pytest.raises(cosim.InputError, match="orders: an order needs an auction in its step"):
        cosim.run(on_a_copper_plate([50, 50], [BATTERY]) | tso)
    results = cosim.run(on_a_copper_plate([50, 50], [BATTERY], clear_every_steps=1) | tso)
    assert results.steps.interface_p_mw.tolist() == pytest.approx([0.5, -0.2], abs=1e-5)


class Tank(cosim.Device):
    element = "storage"
    energy_mwh = 0.0

    def flexibility_range(self, now):
        return min(now.rated_mw, 1.5 - self.energy_mwh), min(now.rated_mw, self.energy_mwh)

    def advance(self, now, p_mw):
        self.energy_mwh -= p_mw * now.hours


class PlanningTank(Tank):
    def look_ahead(self, unit, steps):
        return [(now.rated_mw, now.rated_mw) for now in steps], cosim.Coupling.storage(unit, self.energy_mwh, 1.5)


@pytest.mark.parametrize(("kind", "drawn_mw"), [(Tank, [1, 0, 0]), (PlanningTank, [0.5, 1, -1])])
def test_a_users_device_bids_ahead_if_it_states_its_coupling(kind, drawn_mw):
    results = cosim.run(on_a_copper_plate([20, 10, 200], [{"kind": kind, "p_mw": 1.0}]))
    assert power_of(results, "storage") == pytest.approx(drawn_mw, abs=1e-7)
    assert ("bids only for the first step" in " ".join(results.summary["assumptions"])) == (kind is Tank)


def test_a_late_vehicle_spreads_what_its_plan_leaves_it_short_of():
    """It is expected from 6 to 12, and moved off the dear last hour. It stays from 8 to 12."""
    car = {"kind": "ev", "p_mw": 0.1, "e_mwh": 0.2, "arrival_hour": 6, "stay_hours": 6, "spread_hours": 1.5}
    results = cosim.run(on_a_copper_plate([50] * 8 + [10, 50, 50, 300], [car]) | {"seed": 1})
    planned_mw = np.array([2, 1, 1, 0]) * 0.2 / 6
    assert power_of(results, "load")[8:] == pytest.approx(planned_mw + (0.2 - planned_mw.sum()) / 4, abs=1e-7)


def test_a_block_that_has_begun_is_finished():
    def two_in_a_row(periods):
        ids = ["run"] * min(len(periods), 2)
        bids = [cosim.Bid(name, "", 1, "up", 0.5, 90.0, unit="sgen:0", period=k) for k, name in enumerate(ids)]
        return [*bids, cosim.Coupling.block("run")]

    scenario = on_a_copper_plate([300, 50, 50, 50], [{"kind": "generator", "p_mw": 0.5}], clear_every_steps=1)
    results = cosim.run(scenario | {"fleet": {"strategy": offering(two_in_a_row)}})
    assert power_of(results, "sgen") == pytest.approx([0.5, 0.5, 0, 0], abs=1e-7)
    assert results.summary["payments_eur"] == pytest.approx(0.5 * (300 + 50), abs=0.01)


@pytest.mark.parametrize("again", [[], [1e5]])
def test_a_bidder_cannot_bet_on_the_next_auction_at_the_operators_cost(again):
    """It sells 1 MW that it lacks, at 50. Then it withdraws, or asks too much, as the pricing rule moves to 500."""

    def offer(periods):
        asks = [0.0] if periods[0].step == 0 else again
        return [cosim.Bid("bet", "", 1, "up", 1.0, ask, unit="sgen:0", period=len(periods) - 1) for ask in asks]

    class Rising(cosim.PricingRule):
        def prices(self, auction, clearing):
            return 50.0 if clearing.accepted.any() else 500.0

    scenario = on_a_copper_plate([50, 50], [{"kind": "generator", "p_mw": 0.001}], clear_every_steps=1, pricing=Rising)
    results = cosim.run(scenario | {"fleet": {"strategy": offering(offer)}})
    assert results.summary["payments_eur"] == pytest.approx(-450 * len(again))


def test_overlapping_horizons_make_nobody_whole_who_gains_in_the_end():
    results = cosim.run(
        on_a_copper_plate([60, 60, 300], [BATTERY | {"soc_percent": 0}], horizon_steps=2, clear_every_steps=1)
    )
    assert results.agents.profit_eur.tolist() == pytest.approx([0, -30, 230], abs=0.01)


def test_a_rebound_after_the_horizon_is_not_free():
    """Shedding asks 100 where energy costs 120, but the same energy must be bought again."""
    results = cosim.run(on_a_copper_plate([120] * 4, [{"kind": "load", "p_mw": 1.0}], horizon_steps=2))
    assert power_of(results, "load") == pytest.approx([1.0] * 4, abs=1e-7)


def test_a_loads_schedule_holds_its_own_rebound():
    mill = {"kind": "load", "p_mw": 1.0, "rebound_hours": 1}
    results = cosim.run(on_a_copper_plate([300, 50, 50], [mill]) | {"fleet": {"strategy": "price-following"}})
    assert power_of(results, "load", column="baseline_p_mw") == pytest.approx([0.7, 1.3, 1.0])
    assert [results.summary["up_mwh"], results.summary["down_mwh"]] == pytest.approx([0, 0], abs=1e-7)
    assert results.agents.profit_eur.sum() == pytest.approx(0.3 * (300 - 50 - 45), abs=1e-4)


def test_a_battery_that_planned_to_charge_can_be_made_to_discharge():
    """The cheap hour is the congested one: 1.3 MW of load behind a line of 1 MW."""
    mill = {"kind": "load", "p_mw": 1.0, "profile": [1.3] + [0.0] * 23, "flexible_share": 0}
    scenario = on_a_copper_plate([10, 50, 200], [mill, BATTERY | {"efficiency_percent": 90}], rating_mva=1.0)
    results = cosim.run(scenario | {"fleet": {"strategy": "price-following"}})
    assert results.summary["secure_steps"] == 3
    assert power_of(results, "storage", column="baseline_p_mw")[0] == pytest.approx(1.0)
    assert power_of(results, "storage")[0] == pytest.approx(-0.3, abs=1e-4)
    assert results.storage.planned_mwh.tolist() == pytest.approx(
        power_of(results, "storage", column="energy_mwh"), abs=1e-6
    )


@pytest.mark.slow
def test_steps_that_a_shortfall_fills_to_their_limits_are_not_priced_at_its_penalty():
    """The transformer cannot carry the day's heating and charging, however they are spread."""
    devices = [
        {"kind": "heat_pump", "p_mw": 0.004, "outdoor_celsius": -4},
        {"kind": "ev", "p_mw": 0.011, "e_mwh": 0.025, "charging": "immediate", "announced": True},
    ]
    street = on_a_copper_plate([100] * 12, []) | {
        "grid": "pandapower:create_kerber_landnetz_freileitung_1",
        "time": {"start": "2025-01-20T12:00", "timezone": "UTC", "steps": 12, "step_minutes": 120},
        "limits": {"max_loading_percent": 40},
        "profiles": {"load": "residential"},
        "scaling": {"load": 0.3},
        "placements": [{"share": 1.0, "size_spread_percent": 20, "habit_spread_hours": 1.5, "devices": devices}],
    }
    results = cosim.run(street, overrides={"market.energy_price_eur_per_mwh": 100})
    assert (results.steps.secure & results.steps.shortfall).any()
    assert not (results.buses.price_eur_per_mwh > 10_000).any()
    assert results.bids.payment_eur.abs().max() < 100
