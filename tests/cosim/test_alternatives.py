"""A market beside its alternatives."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.controller.DERController import DERController, QModelConstQ
from pandapower.timeseries import DFData

import cosim
from cosim.jobs.alternatives import job, narrative
from cosim.jobs.alternatives.figures import gini
from tests.cosim.operated import on, substation
from tests.cosim.test_rules import RATED_MW, fed_mw, sunny

DAY = sunny("ac", [0.2, 1.0, 0.8])


@pytest.fixture(scope="module")
def results():
    return cosim.alternatives(DAY | {"costs": {"reactive_eur_per_mvarh": 400.0}})


@pytest.fixture(scope="module")
def table(results):
    return results.alternatives.set_index("alternative")


@pytest.mark.slow
def test_every_alternative_has_a_row_and_replays(results, table):
    secure = set(table.index[table.secure_steps == 3])
    assert secure >= {"pro-rata", "last-in-first-out", "envelopes", "reinforcement", "market", "controls+market"}
    assert set(table.index) - secure >= {"none", "feed-in-cap", "dimming"}
    replay = cosim.verify(results)
    assert replay.agrees.all()
    assert replay.groupby("alternative").secure.sum().to_dict() == table.secure_steps.to_dict()


@pytest.mark.slow
def test_the_true_cost_is_counted_alike_for_all(results, table):
    """By hand: 30 EUR for each MWh that is not made, 400 for each Mvarh, 50 for each MWh imported and 0.5 a tap move."""
    idle = results.by_alternative["none"]
    for name, run in results.by_alternative.items():
        lost_mwh = fed_mw(idle).sum() - fed_mw(run).sum()
        reactive_mvarh = run.setpoints.query("element == 'sgen'").q_mvar.abs().sum()
        imported_mwh = run.steps.interface_p_mw.sum() - idle.steps.interface_p_mw.sum()
        is_untouched = np.allclose(*(one.setpoints.query("element == 'load'").p_mw for one in (run, idle)))
        if is_untouched:
            cost_eur = 30 * lost_mwh + 400 * reactive_mvarh + 50 * imported_mwh + 0.5 * table.tap_moves[name]
            assert table.operating_cost_eur[name] == pytest.approx(cost_eur, abs=1e-6), name
        assert table.curtailed_mwh[name] == pytest.approx(lost_mwh, abs=1e-9)
    assert table.curtailed_mwh["feed-in-cap"] == pytest.approx((0.4 + 0.2) * RATED_MW.sum())
    assert table.true_cost_eur["none"] == 0
    assert (
        table.true_cost_eur["market"] < table.true_cost_eur[["pro-rata", "last-in-first-out", "envelopes"]].min() + 0.1
    )
    assert table.burden_gini["pro-rata"] == pytest.approx(0, abs=1e-9)
    assert table.burden_gini["last-in-first-out"] > 0.3


@pytest.mark.slow
def test_the_cable_breaks_even_where_the_two_years_cost_the_same(results, table):
    built = results.reinforcements.query("alternative == 'reinforcement'")
    cable = table.loc["reinforcement"]
    assert cable.investment_eur == 80_000 * 5 * built.added.sum()
    assert cable.annuity_eur_per_year == pytest.approx(0.058278 * cable.investment_eur, rel=1e-5)
    rival_eur = table.query("secure_steps == 3 and investment_eur == 0").true_cost_eur.min()
    runs = cable.break_even_days_per_year
    assert runs * rival_eur == pytest.approx(cable.annuity_eur_per_year + runs * cable.operating_cost_eur)
    assert "days with the congestion of these 3 hours" in narrative.verdict(results)
    assert "Only these 3 hours were simulated" in " ".join(narrative.notes(results))


@pytest.mark.slow
def test_the_cost_of_a_shift_does_not_depend_on_whether_the_run_sees_its_rebound():
    scenario = on(substation(), [0.0] * 6, profiles={"load": [3.0] + [0.5] * 23}, fleet={"flexible_load_share": 0.5})
    costs = [cosim.alternatives(scenario, "market", overrides={"time.steps": steps}).alternatives for steps in (1, 6)]
    assert costs[0].shifted_mwh[1] > 0.1
    assert costs[0].true_cost_eur[1] == pytest.approx(
        costs[1].true_cost_eur[1], rel=0.05
    )  # the rebound has its own losses


@pytest.mark.slow
def test_a_new_transformer_has_iron_losses_all_year():
    net = substation()
    net.trafo["max_loading_percent"] = 4.0
    table = cosim.alternatives(on(net, p_mw=3.5), ["market", "reinforcement"]).alternatives.set_index("alternative")
    built = table.loc["reinforcement"]
    assert built.investment_eur == 1e6
    assert built.iron_losses_eur_per_year == pytest.approx(0.014 * 8760 * 50)
    hours = built.break_even_days_per_year
    with_it_eur = built.annuity_eur_per_year + hours * built.operating_cost_eur + (8760 - hours) * 0.014 * 50
    assert hours * table.true_cost_eur["market"] == pytest.approx(with_it_eur)


@pytest.mark.slow
def test_all_alternatives_follow_a_der_controllers_profile():
    net = substation()
    pp.create_sgen(net, 4, 1.0, sn_mva=9.0, type="PV")
    profile = DFData(pd.DataFrame({"sun": [8.0]}))
    DERController(net, 0, q_model=QModelConstQ(-0.1), data_source=profile, p_profile="sun")
    results = cosim.alternatives(on(net, controls={"der_controllers": True}) | {"devices": []}, ["inverter-curves"])
    powers = [run.setpoints.query("element == 'sgen'")[["p_mw", "q_mvar"]] for run in results.by_alternative.values()]
    np.testing.assert_allclose(pd.concat(powers), [[8.0, 0.0], [8.0, -0.9]])


def test_gini_by_hand():
    assert gini(np.array([0.0, 0.0, 0.0, 2.0])) == 0.75
    assert gini(np.array([1.0, 3.0])) == 0.25


@pytest.mark.slow
def test_all_see_the_same_draws_and_a_users_rule_takes_part():
    class Nothing(cosim.ClearingModel):
        def solve(self, auction):
            return cosim.Clearing.from_awards({})

    scenario = DAY | {"uncertainty": {"pv": {"std_percent": 10}}, "seed": 3}
    results = cosim.alternatives(scenario, ["Pro rata", Nothing, "market"])
    assert results.alternatives.alternative.tolist() == ["none", "pro-rata", "Nothing", "market"]
    assert results.alternatives.true_cost_eur[2] == 0
    for run in results.by_alternative.values():
        np.testing.assert_array_equal(run.setpoints.without_market_p_mw, results.by_alternative["none"].setpoints.p_mw)


def test_a_measure_that_the_grid_cannot_take_says_so():
    net = substation()
    net.trafo[["tap_min", "tap_max"]] = 0
    results = cosim.alternatives(on(net, p_mw=1.0), ["taps", "reinforcement"])
    assert results.alternatives.same_as.tolist() == ["", "none", "none"]
    assert "no tap changer" in results.alternatives.note[1]
    assert "without any measure" in narrative.verdict(results)


@pytest.mark.slow
def test_a_comparison_is_stored_resumed_and_each_run_stands_alone(command, tmp_path, monkeypatch):
    only = ["pro-rata", "reinforcement", "market"]
    unbroken = cosim.alternatives(DAY, only)
    with monkeypatch.context() as patch:
        patch.setattr(job, "plan_reinforcement", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cosim.alternatives(DAY, only, out="day")
    with pytest.raises(cosim.InputError, match="not finished"):
        cosim.load("day")
    with pytest.raises(cosim.InputError, match="holds an earlier run"):
        cosim.alternatives(DAY, only, out="day")
    cosim.alternatives(DAY, only, out="day", resume=True)
    with pytest.raises(cosim.InputError, match=r"Resume with its own scenario, day.scenario\.toml"):
        cosim.alternatives(DAY | {"seed": 1}, only, out="day", resume=True)
    unbroken.save("saved", report=False)
    for folder in ("day", "saved"):
        pd.testing.assert_frame_equal(cosim.load(folder).alternatives, unbroken.alternatives)
        assert command("verify", folder)[0] == command("report", folder)[0] == 0
    assert narrative.verdict(unbroken) in (tmp_path / "day/report.html").read_text()
    assert command("run", "day/runs/reinforcement/scenario.toml", "--strict", "--no-report")[0] == 0
    code, printed, _ = command("alternatives", "day/scenario.toml", "--only", "dimming", "--strict", "--no-report")
    assert code == 1
    assert "No alternative keeps the grid secure; doing nothing comes closest" in printed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alternatives": {"compared": ["prorata"]}}, "'prorata' is no measure. Did you mean 'pro-rata'"),
        ({"alternatives": {"compared": ["pro-rata+market"]}}, "Keep one rule or the market"),
        ({"alternatives": {"parameters": {"cap": {}}}}, "'cap' is no rule"),
        (
            {"alternatives": {"parameters": {"feed-in-cap": {"cap_percent": -1}}}},
            "the alternative 'feed-in-cap'.*cap_percent",
        ),
        ({"market": {"parameters": {"cap_percent": 30}}}, "A rule's go in alternatives.parameters"),
        ({"market": {"interface": "fixed"}}, "the rules do not balance"),
        ({"reinforcements": [{"element": "line", "index": 9}]}, "it has no line 9, which reinforcements.0 names"),
    ],
)
def test_what_cannot_be_compared_is_refused(changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.alternatives(DAY | changes)
