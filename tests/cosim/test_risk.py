"""Markets under forecast errors."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosim
from agents.assessment import true_uncertain_dispatch
from agents.messages import Dispatch
from cosim.report.text.notes import notes
from cosim.report.text.risk_narrative import pooled_risk
from scenarios.build.case import build_case
from scenarios.loading import load_scenario


@pytest.fixture
def uncertain(small_scenario):
    """3 MW of PV with a standard deviation of 0.3 MW, behind a line of 2 MVA."""
    small_scenario["devices"] = [small_scenario["devices"][0] | {"sn_mva": 9.0}]
    small_scenario["time"]["steps"] = 1
    return small_scenario | {
        "uncertainty": {"pv": {"std_percent": 10.0}, "validation_samples": 4000},
        "tso": {"region_every_minutes": 0},
    }


@pytest.mark.parametrize("model", ["lp", "socp", "ac"])
@pytest.mark.parametrize(
    ("margin", "factor"), [("gaussian", 1.645), ("empirical", 1.645), ("distribution-free", 19**0.5)]
)
def test_margins_by_hand(uncertain, model, margin, factor):
    uncertain["devices"][0] |= {"kind": "load", "flexible_share": 1.0}  # a load, for which the cone is exact
    del uncertain["devices"][0]["sn_mva"]
    uncertain["uncertainty"]["load"] = uncertain["uncertainty"].pop("pv")
    uncertain["market"] = {"model": model, "risk": 0.05, "risk_margin": margin, "risk_samples": 20_000}
    step = cosim.run(uncertain).steps.iloc[0]
    assert step.up_mwh / 0.5 == pytest.approx(1 + 0.3 * factor, abs=0.015)
    assert step.worst_limit_risk == pytest.approx(stats.norm.sf(factor), abs=0.012)
    assert step.worst_limit_risk_low <= step.worst_limit_risk <= step.joint_risk <= step.joint_risk_high


def test_only_the_empirical_margin_knows_the_laws_shape(uncertain):
    uncertain["uncertainty"]["pv"]["distribution"] = "uniform"
    for margin, factor in (("gaussian", 0.8416), ("empirical", 0.6 * 3**0.5)):
        steps = cosim.run(uncertain | {"market": {"risk": 0.2, "risk_margin": margin, "risk_samples": 20_000}}).steps
        assert steps.down_mwh[0] / 0.5 == pytest.approx(1 + 0.3 * factor, abs=0.01)


def test_agents_see_only_forecasts_and_awards_are_changes(uncertain):
    results = cosim.run(uncertain, overrides={"time.steps": 6})
    pv = results.setpoints[results.setpoints.element == "sgen"]
    assert (results.bids.quantity_mw == 3).all()
    assert pv.baseline_p_mw.std() > 0.05
    np.testing.assert_allclose(pv.baseline_p_mw - pv.p_mw, 1, atol=1e-3)
    assert results.steps.cleared_secure.all()
    assert list(results.steps.secure) == list(pv.p_mw < 2.002)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize("name", ["ieee33-day", "ieee33-two-stage"])
def test_the_sampler_does_what_the_devices_do(name, monkeypatch):
    errors = {f"uncertainty.{group}.std_percent": 40.0 for group in ("pv", "load", "delivery")}
    case = build_case(load_scenario(name, errors | {"time.start": "2025-06-16T11:00", "time.steps": 1}))
    grid = case.area.grid
    fleets = [fleet for _, fleet in case.area.aggregators]
    rng = np.random.default_rng(0)
    outlooks = [outlook for fleet in fleets for outlook in fleet.forecast(0).devices]
    awards = {}
    for o in outlooks:
        awards[o.unit] = Dispatch(rng.uniform(-o.down_mw, o.up_mw), 0.5 * rng.uniform(-o.down_mvar, o.up_mvar))
    uncertain = true_uncertain_dispatch(grid, case.area.uncertainty, 0, case.area.baselines.at(0), outlooks)
    uncertain.award[[grid.unit_position[unit] for unit in awards]] = [
        complex(award.p_mw, award.q_mvar) for award in awards.values()
    ]
    monkeypatch.setattr(
        "network.uncertainty.errors.ErrorGroup.draw", lambda group, law, count, rng: group.trajectory(0)
    )
    delivered = {d.unit: complex(d.p_mw, d.q_mvar) for fleet in fleets for d in fleet.deliver(0, awards)}
    actual = case.area.baselines.with_errors(0, case.area.baselines.at(0))
    expected = grid.injection(grid.with_injections(actual, delivered))
    np.testing.assert_allclose(uncertain.sample(1, rng)[0], expected, atol=1e-9)


EVENING = {"time.start": "2025-06-16T18:15", "time.steps": 2, "tso.region_every_minutes": 0}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lp", "socp", "ac"])
@pytest.mark.parametrize("margin", ["gaussian", "empirical"])
def test_without_variance_each_model_is_its_twin(model, margin):
    twin = cosim.run("ieee33-day", overrides=EVENING | {"market.model": model})
    risky = {
        "market.model": model,
        "market.risk": 0.05,
        "market.risk_margin": margin,
        "uncertainty.load.std_percent": 0.0,
    }
    results = cosim.run("ieee33-day", overrides=EVENING | risky)
    assert twin.steps.cost_eur.min() > 0
    for table in ("bids", "buses", "setpoints"):
        pd.testing.assert_frame_equal(results.tables[table], twin.tables[table])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lp", "socp"])
@pytest.mark.parametrize("margin", ["gaussian", "empirical", "distribution-free"])
def test_cost_never_falls_as_epsilon_tightens(model, margin):
    market = {
        "market.model": model,
        "market.risk": 0.01,
        "market.risk_margin": margin,
        "market.risk_ladder": [0.3, 0.1, 0.03],
    }
    errors = {
        "uncertainty.load.std_percent": 8.0,
        "uncertainty.delivery.std_percent": 20.0,
        "uncertainty.validation_samples": 0,
    }
    levels = cosim.run("ieee33-day", overrides=EVENING | market | errors | {"time.steps": 1}).tables["risk_steps"]
    assert not levels.shortfall.any()
    assert (np.diff(levels.sort_values("epsilon").total_cost_eur) < 0).all()


@pytest.mark.slow
def test_the_rural_day_keeps_its_promise(tmp_path):
    results = cosim.run(
        "rural-day-chance",
        overrides={"market.risk_ladder": [], "time.steps": 32, "time.step_minutes": 45},
        out=tmp_path,
    )
    risks = results.tables["risks"]
    tests = 32 * (2 * 99 + 103)
    assert stats.binom.sf(round(1000 * risks.risk.max()) - 1, 1000, 0.05) > 0.01 / tests
    assert 0.035 <= pooled_risk(results) <= 0.06
    levels = results.tables["risk_steps"]
    assert levels.worst_limit_risk[levels.epsilon.isna()].mean() == pytest.approx(0.5, abs=0.05)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Promised and measured risk", "Cost against risk", "Forecast errors"))


def test_errors_from_a_history_of_forecasts(uncertain, tmp_path):
    times = pd.date_range("2024-01-01", periods=500, freq="h", tz="UTC")
    errors = np.random.default_rng(0).exponential(0.1, 500)
    pd.DataFrame({"time": times, "forecast": 2.0, "actual": 2 * (1 + errors)}).to_csv(
        tmp_path / "past.csv", index=False
    )
    uncertain["uncertainty"]["pv"] = {
        "history": {"file": str(tmp_path / "past.csv"), "column": "actual"},
        "forecast_column": "forecast",
    }
    results = cosim.run(uncertain | {"market": {"risk": 0.1, "risk_margin": "empirical"}}, out=tmp_path / "out")
    assert results.steps.down_mwh[0] / 0.5 == pytest.approx(1 + 3 * np.quantile(errors, 0.9), abs=0.06)
    assert results.summary["errors"]["pv"]["normality_p_value"] < 0.001


@pytest.mark.slow
def test_a_risk_that_no_bids_can_meet_is_named(uncertain):
    results = cosim.run(uncertain | {"market": {"risk": 0.01, "risk_margin": "distribution-free"}})
    message = "no bids can meet the risk level of 0.01: the margin does not fit inside the loading limit of line 1"
    assert message in " ".join(notes(results))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"market.risk": 5}, "market.risk: 5.0 is out of range"),
        ({"market.risk": 0.05, "uncertainty": {}}, "market.risk: it needs forecast errors"),
        ({"market.risk": 0.001, "market.risk_margin": "empirical"}, "needs risk_samples of 10000"),
        ({"uncertainty.wind.std_percent": 5}, "uncertainty.wind: there is no wind in this grid"),
        ({"uncertainty.pv.std": 5}, "uncertainty.pv.std: unknown key"),
        (
            {"uncertainty.load": {"std_percent": 5, "correlation": [[1]]}},
            "uncertainty.load.correlation: it must be 2 by 2",
        ),
        ({"market.model": "two-stage", "market.risk": 0.1}, "has its risk in [two_stage]"),
    ],
)
def test_bad_input(uncertain, overrides, message):
    with pytest.raises(cosim.InputError, match=re.escape(message)):
        cosim.run(uncertain, overrides=overrides)


def test_an_impossible_covariance_is_named():
    matrix = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    with pytest.raises(cosim.InputError, match=r"uncertainty.wind.correlation: it is not positive semidefinite"):
        cosim.run("nine-bus-wind", overrides={"uncertainty.wind.correlation": matrix})
