import json
import re
from dataclasses import astuple, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandapower.networks
import pandas as pd
import pytest

import cosim
from agents.market.horizon.problem import clear_horizon
from cosim.studies.liu.experiments import cleared, cost_eur
from network.formulations.dc import ShiftFactors
from scenarios.build.case import build_case
from scenarios.loading import load_scenario


def schedule_of(operator):
    """The periods' policies and awards, as arrays over the day."""
    policies = [clearing.recourse for clearing in operator.periods]
    awards = [policies[bid.terms.first_step].awards[bid.bid] for bid in operator.bids]
    return SimpleNamespace(
        power_mw=np.array([policy.power_mw for policy in policies]),
        share=np.array([policy.share for policy in policies]),
        accepted=np.array([astuple(award.accepted)[1:] for award in awards]),
        reward_eur=np.array([award.reward_eur for award in awards]),
        cost_eur=cost_eur(operator.periods),
    )


# From an independent model of the same day; the paper's Table IV has 12.9, 17.9, 15.6 and 9.5, 13.4, 8.5.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("reward", "cost", "discharge_mw"), [(0.5, 65_165.46, [12.9, 17.7, 15.5]), (5.0, 66_131.78, [9.1, 12.2, 8.4])]
)
def test_the_six_bus_day(reward, cost, discharge_mw, tmp_path):
    rewards = {"day_ahead.power_reward_eur_per_mw": reward, "day_ahead.energy_reward_eur_per_mwh": reward}
    results = cosim.run("six-bus-mdf", overrides=rewards, out=tmp_path)
    awards = pd.read_parquet(tmp_path / "awards.parquet").set_index("bus").sort_index()
    assert (results.steps.cost_eur.sum(), results.summary["cost_without_bids_eur"]) == pytest.approx(
        (cost, 69_675.97), abs=0.01
    )
    assert list(awards.discharge_mw) == pytest.approx(discharge_mw, abs=0.05)
    assert list(awards.release_mwh) == pytest.approx([50] * 3)
    assert awards.reward_eur.sum() == pytest.approx(results.steps.payments_eur.sum())
    assert cosim.verify(tmp_path).agrees.all()


def test_lmps_are_the_slopes_of_the_cost():
    area, operator = cleared("nine-bus-wind")
    for bus in (2, 5, 7):
        node = area.grid.node_of[bus]
        at_bus = area.grid.units.index == area.grid.units.index[area.grid.units.bus == bus][0]
        costs = []
        for more_mw in (0.05, -0.05):
            periods = list(operator.horizon.periods)
            periods[12] = replace(
                periods[12], unit_power=periods[12].unit_power - more_mw * area.grid.unit_sign * at_bus
            )
            costs.append(cost_eur(clear_horizon(operator.model, replace(operator.horizon, periods=periods))))
        prices = operator.market(12).plans["day-ahead"].clearing.prices
        assert prices.binding
        assert prices.active[:, node].sum() == pytest.approx((costs[0] - costs[1]) / 0.1, abs=0.01)


@pytest.mark.slow
def test_every_family_holds_at_its_own_epsilon_in_simulated_days():
    risks = {"day_ahead.power_risk": 0.15, "day_ahead.energy_risk": 0.05, "day_ahead.generator_risk": 0.1}
    free = {
        "day_ahead.power_reward_eur_per_mw": 0.01,
        "day_ahead.energy_reward_eur_per_mwh": 0.01,
        "day_ahead.payback": True,
    }
    tight = [{"unit": unit, "max_p_mw": 95.0} for unit in ("ext_grid:0", "gen:0", "gen:1")]
    errors = {
        "uncertainty.wind.autocorrelation": 0.7,
        "uncertainty.wind.correlation": 0.4,
        "day_ahead.generators": tight,
    }
    area, operator = cleared("nine-bus-wind", **risks, **free, **errors)
    schedule = schedule_of(operator)
    factors = ShiftFactors(area.grid)
    grid = area.grid
    wind = area.uncertainty.positions["wind"]
    error_mw = (
        np.array([area.uncertainty.groups["wind"].trajectory(seed) for seed in range(4000)])
        * area.baselines.forecasts().real[:, wind]
    )
    power = schedule.power_mw - error_mw.sum(axis=2, keepdims=True) * schedule.share
    flows = (
        factors.flows_mw(np.real([auction.injection for auction in operator.horizon.periods]))
        + power @ factors.matrix[:, operator.auction.nodes(operator.bids)].T
    )
    flows += error_mw @ factors.matrix[:, grid.units.node.iloc[wind]].T
    batteries = power[..., 3:]
    released = power[..., 3:].cumsum(axis=1)
    broken = {
        0.2: np.abs(flows) > factors.rating_mw + 1e-4,
        0.1: power[..., :3] > 95 + 1e-4,
        0.15: batteries > schedule.accepted[:, 1] + 1e-4,
        0.05: released > schedule.accepted[:, 3] + 1e-4,
    }
    assert {epsilon: events.mean(axis=0).max() for epsilon, events in broken.items()} == pytest.approx(
        {e: e for e in broken}, abs=0.02
    )


@pytest.mark.slow
def test_the_policy_responds_to_the_wind(tmp_path):
    results = cosim.run("nine-bus-wind", out=tmp_path)
    schedule = results.tables["schedule"]
    setpoints = results.setpoints
    wind_mw = setpoints[setpoints.element == "sgen"].groupby("time").p_mw.sum()
    load_mw = setpoints[setpoints.element == "load"].groupby("time").p_mw.sum()
    np.testing.assert_allclose(schedule.groupby("time").steered_mw.sum(), load_mw - wind_mw, atol=1e-6)
    assert (schedule.steered_mw - schedule.scheduled_mw).abs().max() > 3
    slack = schedule[schedule.name == "ext_grid:0"].steered_mw.to_numpy()
    np.testing.assert_allclose(
        results.steps.interface_p_mw - results.steps.losses_mw, slack, atol=2.0
    )  # batteries may clip
    assert results.steps.model_loading_error_percent.min() > 0
    assert cosim.verify(results).agrees.all()


@pytest.mark.slow
def test_without_variance_it_is_the_deterministic_dispatch():
    certain, plain = (
        schedule_of(cleared("nine-bus-wind", **o)[1])
        for o in ({"uncertainty.wind.std_percent": 0.0}, {"uncertainty": {}})
    )
    assert certain.cost_eur == pytest.approx(plain.cost_eur)
    assert schedule_of(cleared("nine-bus-wind")[1]).cost_eur > plain.cost_eur + 1


def test_payback_and_a_convex_reward():
    returned = schedule_of(cleared("six-bus-mdf", **{"day_ahead.payback": True})[1])
    assert returned.power_mw[:, 3:].sum(axis=0) == pytest.approx([0] * 3, abs=1e-6)
    assert 65_165.46 < returned.cost_eur < 69_675.97
    convex = schedule_of(cleared("six-bus-mdf", **{"day_ahead.reward_exponent": 2.0})[1])
    assert convex.reward_eur == pytest.approx(0.5 * (convex.accepted**2 / [10, 30, 30, 50]).sum(axis=1), abs=1e-5)


def test_an_aggregator_derives_its_bid_from_its_devices():
    devices = [
        {"name": "long", "kind": "battery", "bus": 4, "p_mw": 10.0, "e_mwh": 80.0, "efficiency_percent": 100},
        {"name": "short", "kind": "battery", "bus": 4, "p_mw": 5.0, "e_mwh": 20.0, "efficiency_percent": 100},
    ]
    overrides = {
        "devices": devices,
        "aggregators": [{"name": "pool", "buses": [4]}],
        "day_ahead.bids": [{"name": "pool", "start": "12:00"}],
    }
    results = cosim.run("six-bus-mdf", overrides=overrides)
    award = results.tables["awards"].iloc[0]
    assert (award.offered_discharge_mw, award.offered_release_mwh) == pytest.approx(
        (15, 30)
    )  # two hours, as the short one
    delivered = -results.setpoints.query("element == 'storage'").groupby("time").p_mw.sum()
    np.testing.assert_allclose(delivered, results.tables["schedule"].query("name == 'pool/4'").steered_mw, atol=1e-6)


def test_a_load_gives_what_it_sold_and_rebounds_after_its_window():
    load = {"name": "mill", "kind": "load", "bus": 4, "p_mw": 10.0, "flexible_share": 0.5}
    bid = {"name": "mill", "start": "15:00", "end": "20:00"}
    results = cosim.run(
        "six-bus-mdf",
        overrides={"devices": [load], "aggregators": [{"name": "mill", "devices": ["mill"]}], "day_ahead.bids": [bid]},
    )
    loads = results.setpoints.query("element == 'load'")
    relief = 10 - loads[loads["index"] == loads["index"].max()].p_mw.to_numpy()
    sold = results.tables["schedule"].query("name == 'mill/4'").steered_mw.to_numpy()
    np.testing.assert_allclose(relief[:20], sold[:20], atol=1e-5)
    assert (relief[:20].sum(), relief[20:].sum()) == pytest.approx((10, -10), abs=1e-3)


def test_a_plant_among_an_aggregators_buses_follows_the_tso_alone():
    scenario = {
        "grid": "pandapower:case5",
        "time": {"start": "2025-06-16T00:00", "timezone": "UTC", "steps": 2, "step_minutes": 60},
        "profiles": {"load": [0.2, 0.3]},
        "market": {"model": "day-ahead"},
        "devices": [{"name": "store", "kind": "battery", "bus": 0, "p_mw": 1.0, "e_mwh": 4.0}],
        "aggregators": [{"name": "pool", "buses": [0]}],
        "day_ahead": {"bids": [{"name": "pool"}]},
    }
    fleets = {bidder.name: fleet for bidder, fleet in build_case(load_scenario(scenario)).area.aggregators}
    assert [device.kind for device in fleets["pool"].devices] == ["battery"]


def test_controllable_sgens_are_dispatched_as_in_pandapowers_dc_opf():
    net = pandapower.networks.case5()
    pandapower.rundcopp(net)
    time = {"start": "2025-06-16T00:00", "timezone": "UTC", "steps": 1, "step_minutes": 60}
    results = cosim.run({"grid": "pandapower:case5", "time": time, "market": {"model": "day-ahead"}})
    assert results.summary["total_cost_eur"] == pytest.approx(net.res_cost, rel=1e-5)
    assert results.setpoints.query("element == 'sgen'").p_mw.item() == pytest.approx(net.res_sgen.p_mw.item(), abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"profiles.load": [3.0]}, "even without errors, the grid cannot serve the load: the generators lack"),
        ({"profiles.load": [0.01]}, "has a surplus of"),
        ({"uncertainty.delivery.std_percent": 10.0, "fleet.flexible_load_share": 0.1}, "takes bids as firm"),
        (
            {"day_ahead.margin": "distribution-free", "day_ahead.line_risk": 0.001},
            "day_ahead.line_risk: no schedule meets",
        ),
        ({"day_ahead.bids.0.bus": 77}, "day_ahead.bids.0.bus: the grid has no bus 77"),
        ({"day_ahead.bids.0.end": "01:00"}, "is not one stretch"),
        ({"day_ahead.bids": [{"name": "nobody"}]}, "it must name an aggregator"),
        ({"time.steps": 48}, "clears one day"),
    ],
)
def test_bad_input(overrides, message):
    with pytest.raises(cosim.InputError, match=re.escape(message)):
        cosim.run("nine-bus-wind", overrides=overrides)


@pytest.mark.slow
def test_the_quick_study(command):
    assert command("study", "liu", "--quick", "--out", "out")[0] == 0
    assert json.loads(Path("out/study.json").read_text())["claims"][0]["holds"]
    assert pd.read_csv("out/line_risk.csv").set_index("distribution").dc["normal"] == pytest.approx(0.2, abs=0.02)
    claims = json.loads(Path("out/study.json").read_text())["claims"]
    assert all(Path(f"out/{claim['experiment']}.csv").exists() for claim in claims if not claim["holds"])
    binding, slack = pd.read_csv("out/risk_by_rating.csv").itertuples()
    # A binding line lies 0.8416 standard deviations from its rating, which is the logistic law's scale here.
    assert binding.unmatched_logistic == pytest.approx(1 / (1 + np.exp(0.8416)), abs=0.025)
    assert slack.normal < 0.01


@pytest.mark.slow
def test_the_ac_network_makes_the_six_bus_day_secure_and_pays_for_the_losses():
    on_dc, on_ac = (cosim.run("six-bus-mdf", overrides={"day_ahead.network": one}) for one in ("dc", "ac"))
    assert not on_dc.steps.secure.all()
    assert cosim.verify(on_ac)[["secure", "agrees"]].all(axis=None)
    assert on_ac.steps.loading_max_percent.max() == pytest.approx(100, abs=0.1)
    slack = on_ac.tables["schedule"].query("name == 'ext_grid:0'").steered_mw
    np.testing.assert_allclose(on_ac.steps.interface_p_mw, slack, atol=0.01)
    returned = cosim.run("six-bus-mdf", overrides={"day_ahead.payback": True})
    assert on_dc.summary["cost_with_payback_eur"] == pytest.approx(returned.steps.cost_eur.sum())


@pytest.mark.slow
def test_on_the_ac_network_a_binding_line_is_overloaded_as_often_as_its_epsilon_says():
    def mean_risk(network):
        risks = cosim.run("nine-bus-wind", overrides={"day_ahead.network": network}).tables["risks"]
        return risks[risks.binding & (risks.element == "line")].risk.mean()

    assert mean_risk("ac") == pytest.approx(0.2, abs=0.03)
    assert mean_risk("dc") > 0.5
