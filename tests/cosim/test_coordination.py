"""A TSO and its DSOs in one market, against the common clearing and plain pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import cosim
from agents.coordination import market
from agents.coordination.cost_curve import CostCurve
from cosim.results.verify import apply_setpoints
from tests.cosim.coupled import BIDS, CABLE, coupled, hung
from tests.cosim.operated import substation

slow = pytest.mark.slow


def cleared(scheme):
    return cosim.clear(coupled(), BIDS, interface="fixed", coordination=scheme)


@pytest.fixture(scope="module")
def common():
    return cleared("common")


def test_aggregated_reaches_the_common_optimum_and_its_prices(common):
    results = cleared("aggregated")
    assert cosim.verify(results)[["secure", "agrees"]].all(axis=None)
    assert results.summary["total_cost_eur"] == pytest.approx(common.summary["total_cost_eur"], rel=2e-3)
    assert results.steps.interface_p_mw[0] == pytest.approx(results.steps.baseline_interface_p_mw[0], abs=1e-3)
    np.testing.assert_allclose(results.bids.payment_eur, common.bids.payment_eur, rtol=0.02, atol=1)
    ours, theirs = (
        one.limits.set_index(["element", "index", "limit"]).shadow_price_eur_per_h for one in (results, common)
    )
    assert ours.to_dict() == pytest.approx(theirs.to_dict(), rel=0.1)
    assert len(ours) == 2


@slow
def test_a_dso_sells_the_reactive_power_that_relieves_the_tsos_line():
    net = coupled()
    net.load.loc[0, ["p_mw", "q_mvar"]] = 14.0, 8.0
    reactive = {"bid": "var", "bus": 6, "direction": "up", "quantity_mvar": 3.0, "price_eur_per_mvarh": 2.0}
    bids = pd.concat([BIDS, pd.DataFrame([reactive])])
    common, aggregated = (
        cosim.clear(net, bids, interface="fixed", coordination=name) for name in ("common", "aggregated")
    )
    without = cosim.clear(net, BIDS, interface="fixed", coordination="aggregated")
    assert aggregated.steps.secure.all()
    assert aggregated.summary["total_cost_eur"] == pytest.approx(common.summary["total_cost_eur"], rel=0.01)
    assert aggregated.summary["total_cost_eur"] < 0.8 * without.summary["total_cost_eur"]


@slow
def test_rounds_that_do_not_settle_say_so(monkeypatch, command, tmp_path):
    monkeypatch.setattr(market, "MOST_ROUNDS", 1)
    cosim.clear(coupled(), BIDS, interface="fixed", coordination="aggregated", out=tmp_path / "out")
    page = " ".join((tmp_path / "out" / "report.html").read_text(encoding="utf-8").split())
    assert "the offers and orders still differed in round 1, the last" in page


def test_a_cost_curve_is_close_to_a_parabola_near_the_present_exchange_and_never_under_it():
    def point_at(price):
        exchange = float(np.clip(-price / 20, -4, 6))  # the least of 10 x^2 + price x
        return exchange, 10 * exchange**2

    start, steps = CostCurve(point_at, 1000.0, 100.0).steps_from(1.0, reactive=False)
    up, down = ([step for step in steps if step.direction == side] for side in ("up", "down"))
    assert start == 1.0
    assert [sum(step.quantity for step in side) for side in (up, down)] == pytest.approx([5, 5])
    assert [up[-1].price, down[0].price] == pytest.approx([-20, -20], abs=0.5)
    ends = start + np.cumsum([step.quantity for step in down])
    costs = 10 - np.cumsum([step.quantity * step.price for step in down])
    np.testing.assert_allclose(costs, 10 * ends**2, atol=2e-3)


@pytest.mark.parametrize("scheme", ["sequential", pytest.param("separate", marks=slow)])
def test_the_simpler_schemes_are_secure_and_dearer(common, scheme):
    results = cleared(scheme)
    accepted = results.bids.set_index("bid").accepted_mw
    assert results.steps.secure.all()
    assert results.summary["total_cost_eur"] > common.summary["total_cost_eur"] + 1
    assert (accepted["far"] > 1) == (scheme == "sequential")


def open_tie(net):
    pp.create_switch(net, 5, pp.create_line(net, 8, 5, 15.0, CABLE), "l", closed=False)


def standby_transformers(net):
    for open_at in (0, 6):
        pp.create_switch(net, open_at, pp.create_transformer(net, 0, 6, "25 MVA 110/20 kV"), "t", closed=False)
    pp.create_switch(net, 6, pp.create_transformer(net, 2, 6, "25 MVA 110/20 kV"), "t", closed=False)


@slow
@pytest.mark.parametrize("add", [open_tie, standby_transformers])
def test_an_open_branch_between_zones_counts_once_at_its_closed_end(add):
    add(net := coupled())
    common, aggregated = (
        cosim.clear(net, BIDS, interface="fixed", coordination=name) for name in ("common", "aggregated")
    )
    assert aggregated.steps[["secure", "shortfall"]].values.tolist() == [[True, False]]
    assert aggregated.summary["total_cost_eur"] == pytest.approx(common.summary["total_cost_eur"], rel=1e-3)


@slow
def test_a_block_that_a_dso_cannot_divide_leaves_the_tso_its_own_bids():
    block = BIDS[BIDS.bid == "near"].assign(quantity_mw=14.0, min_acceptance_ratio=1.0)
    bids = pd.concat([BIDS[:1].assign(min_acceptance_ratio=0.0), block])
    common, aggregated = (cosim.clear(coupled(), bids, coordination=name) for name in ("common", "aggregated"))
    assert aggregated.steps.secure.all()
    assert aggregated.summary["total_cost_eur"] == pytest.approx(common.summary["total_cost_eur"], rel=1e-3)


@slow
def test_a_zones_shortfall_is_the_steps_and_costs_the_tso_nothing_of_a_dsos_own_relief():
    net = coupled()
    net.load.loc[[0, 2], "p_mw"] = 45.0, 5.5
    own = [("lift", 5, "up", 5.0, 100.0), ("sink", 3, "down", 5.0, 10.0)]
    results = cosim.clear(net, pd.DataFrame(own, columns=BIDS.columns), coordination="separate")
    step = results.steps.iloc[0]
    assert (step.shortfall, step.shortfall_limit, step.tso_to_dsos_eur) == (True, "loading limit of line 1", 0.0)
    assert results.interfaces.dso_to_providers_eur[0] > 0


@slow
def test_limits_give_way_to_a_fixed_interface_in_every_scheme():
    for scheme in ("common", "aggregated"):
        step = cosim.clear(coupled(), BIDS[BIDS.direction == "up"], interface="fixed", coordination=scheme).steps.iloc[
            0
        ]
        assert step.interface_p_mw == pytest.approx(step.baseline_interface_p_mw, abs=1e-3)


def test_the_interfaces_are_what_pandapower_finds_at_the_transformers():
    results = cleared("separate")
    net = copy.deepcopy(results.net)
    apply_setpoints(net, results.setpoints)
    pp.runpp(net, numba=False)
    assert results.interfaces.zone.tolist() == ["north", "south"]
    np.testing.assert_allclose(
        results.interfaces[["p_mw", "q_mvar"]], net.res_trafo[["p_hv_mw", "q_hv_mvar"]], atol=1e-4
    )


@slow
def test_forwarded_bids_keep_their_units_inside_their_ratings():
    scenario = hung(market={"coordination": "sequential"}, costs={"reactive_eur_per_mvarh": 1.0})
    scenario["devices"] = [{"name": "store", "kind": "battery", "bus": 4, "p_mw": 2.0, "e_mwh": 20.0}]
    scenario["grid"].load["p_mw"] = 5.0
    scenario["feeders"][0]["grid"].load["q_mvar"] = 1.2
    bids = cosim.run(scenario | {"tso": {"orders": "change", "order_p_mw": [-6.0]}}).bids
    by_step = bids.groupby("time")[["accepted_mw", "accepted_mvar"]].sum()
    assert by_step.min(axis=None) > 0.1
    assert np.hypot(*by_step.to_numpy().T) == pytest.approx(2.0, abs=2e-3)


def test_a_blind_tso_breaks_the_feeder_that_it_cannot_see(common):
    results = cleared("blind")
    assert results.steps.violated_limit[0] == "upper voltage limit at bus 8"
    assert results.summary["total_cost_eur"] < common.summary["total_cost_eur"]


def test_a_feeder_hangs_where_its_external_grid_was(tmp_path):
    results = cosim.run(hung(market={"model": "none"}) | {"devices": []}, out=tmp_path, report=False)
    buses = results.net.bus
    vm_pu = results.buses.groupby("bus").vm_pu.first()
    alone = substation()
    alone.ext_grid["vm_pu"] = vm_pu[1]
    pp.runpp(alone, numba=False)
    own = buses.feeder_bus.dropna().sort_values()
    np.testing.assert_allclose(vm_pu[own.index], alone.res_bus.vm_pu, atol=1e-8)
    assert buses.zone[own.index].tolist() == ["tso", "town", "town", "town", "town"]
    pd.testing.assert_frame_equal(cosim.run(tmp_path / "scenario.toml").buses, results.buses)


@slow
def test_compare_sets_the_schemes_side_by_side_with_strategic_bidders():
    scenario = hung(market={"coordination": "aggregated"}, fleet={"strategy": "markup"})
    models = cosim.compare(scenario, ["common", "sequential", "blind"]).summary["models"]
    assert {name: one["secure_steps"] for name, one in models.items()} == {
        "aggregated": 2,
        "common": 2,
        "sequential": 2,
        "blind": 1,
    }
    assert models["aggregated"]["total_cost_eur"] == pytest.approx(models["common"]["total_cost_eur"], rel=2e-3)
    assert models["aggregated"]["numbers_exchanged"] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.update(bus=net.bus.assign(zone="all")), "only one zone"),
        (lambda net: net.update(bus=net.bus.assign(zone=net.bus.zone.drop(4))), "no zone is given for bus 4"),
        (lambda net: pp.create_line(net, 5, 8, 1.0, CABLE), "line 6 joins the zones north and south"),
        (
            lambda net: pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV"),
            "the zone north meets the TSO's grid at 2 buses",
        ),
    ],
)
def test_zones_that_cannot_be_cleared_apart_are_refused(change, message):
    change(net := copy.deepcopy(coupled()))
    with pytest.raises(cosim.InputError, match=message):
        cosim.clear(net, BIDS, coordination="aggregated")


@slow
def test_a_scheme_that_is_cheap_because_it_misses_the_order_is_no_reference():
    scenario = hung(tso={"orders": "change", "order_p_mw": [-0.5]})
    scenario["devices"] = [{"name": "store", "kind": "battery", "bus": 4, "p_mw": 2.0, "e_mwh": 20.0}]
    scenario["grid"].load["p_mw"] = 5.0
    summary = cosim.compare(scenario, ["separate"], report=False).summary
    driving, separate = summary["models"].values()
    assert (driving["missed_import_steps"], separate["missed_import_steps"]) == (0, 2)
    assert separate["total_cost_eur"] < driving["total_cost_eur"]
    assert summary["reference_model"] == summary["model"]
