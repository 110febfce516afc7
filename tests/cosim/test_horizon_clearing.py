"""Auctions over several steps, against hand calculations, IPOPT, finite differences and brute force."""

import copy
from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pytest

import cosim
from agents.look_ahead import dso
from agents.market.horizon.problem import clear_horizon
from agents.market.models import MODELS
from tests.cosim.horizons import offering, on_a_copper_plate, on_a_weak_feeder, power_of, with_every_device
from tests.grids import chain, with_injection

slow = pytest.mark.slow
EVERY_MODEL = ["ac", *(pytest.param(model, marks=slow) for model in ("lp", "socp", "acopf"))]
BATTERY = {"kind": "battery", "p_mw": 1.0, "e_mwh": 1.35, "efficiency_percent": 90, "soc_percent": 0}


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_a_battery_buys_low_and_sells_high(model):
    """It fills with 1.5 MWh at 10 and 20, and sells 1.215 MWh at 200 and 150. It pays 30 and asks 70 itself."""
    results = cosim.run(on_a_copper_plate([20, 10, 200, 150], [BATTERY], model=model))
    assert power_of(results, "storage") == pytest.approx([0.5, 1.0, -1.0, -0.215], abs=1e-5)
    assert results.summary["total_cost_eur"] == pytest.approx(-(0.5 * 10 + 20) - (130 + 0.215 * 80), abs=1e-3)
    assert results.storage.planned_mwh.tolist() == pytest.approx([0.45, 1.35, 0.215 / 0.9, 0.0], abs=1e-5)
    # A MWh that it held early would displace a purchase that gains 10, and one held late would be sold for 80.
    assert results.storage.value_eur_per_mwh.tolist() == pytest.approx([-10 / 0.9] * 2 + [80 * 0.9] * 2, abs=1e-2)


def test_start_energy_is_not_free():
    full = BATTERY | {"soc_percent": 100}
    results = cosim.run(on_a_copper_plate([100, 100], [full], step_by_step_twin=True))
    assert power_of(results, "storage") == pytest.approx([0, 0], abs=1e-7)
    assert results.summary["step_by_step_drained_mwh"] == pytest.approx(1.35)


@pytest.mark.parametrize("model", ["ac", pytest.param("lp", marks=slow), pytest.param("acopf", marks=slow)])
def test_no_battery_charges_and_discharges_at_once_at_a_negative_price(model):
    """Full, it could earn by burning energy in both steps. It may only discharge in one, and charge in the next."""
    free = BATTERY | {"soc_percent": 100, "up_eur_per_mwh": 1.0, "down_eur_per_mwh": 0.0}
    results = cosim.run(on_a_copper_plate([-100, -100], [free], model=model))
    assert (results.bids.groupby("time").accepted_mw.min() < 1e-6).all()
    assert power_of(results, "storage") == pytest.approx([-0.81, 1.0], abs=1e-5)
    assert results.summary["total_cost_eur"] == pytest.approx(0.81 * 101 - 100, abs=1e-3)


def test_a_rebound_is_kept_out_of_the_next_congestion():
    """The line carries 1 MW. Shedding 0.2 MW in step 0 returns in step 1, where 0.1 MW must then be shed as well."""
    mill = {"kind": "load", "p_mw": 1.0, "profile": [1.2, 0.9] + [0.5] * 22, "flexible_share": 0.5, "rebound_hours": 1}
    results = cosim.run(on_a_copper_plate([50] * 3, [mill], rating_mva=1.0))
    assert power_of(results, "load") == pytest.approx([1.0, 1.0, 0.6], abs=1e-5)
    assert results.summary["total_cost_eur"] == pytest.approx(0.3 * (100 - 55), abs=1e-3)
    assert results.bids.delivered_mw.tolist() == pytest.approx(results.bids.accepted_mw.tolist(), abs=1e-7)


def test_a_generator_ramps_up_before_the_dear_hour():
    """Each MW in the dear hour gains 210, and needs one in the hours beside it, which loses 10."""
    engine = {"kind": "generator", "p_mw": 1.0, "ramp_mw_per_hour": 0.4}
    results = cosim.run(on_a_copper_plate([80, 80, 80, 300, 80], [engine]))
    assert power_of(results, "sgen") == pytest.approx([0.0, 0.2, 0.6, 1.0, 0.6], abs=1e-6)


def test_a_vehicle_charges_in_the_cheapest_hours_before_it_leaves():
    car = {"kind": "ev", "p_mw": 0.1, "e_mwh": 0.15, "arrival_hour": 1, "stay_hours": 4, "spread_hours": 0}
    car |= {"charging": "immediate", "up_eur_per_mwh": 1.0, "down_eur_per_mwh": -1.0}
    results = cosim.run(on_a_copper_plate([0, 90, 80, 20, 30, 0], [car]))
    assert power_of(results, "load", column="without_market_p_mw") == pytest.approx([0, 0.1, 0.05, 0, 0, 0])
    assert power_of(results, "load") == pytest.approx([0, 0, 0, 0.1, 0.05, 0], abs=1e-7)
    assert results.summary["unmet_mwh"] == pytest.approx(0, abs=1e-9)


def horizon_of(scenario, monkeypatch):
    """The first that the run's operator clears."""
    found = []
    monkeypatch.setattr(dso, "clear_horizon", lambda model, own: found.append(own) or clear_horizon(model, own))
    cosim.run(scenario)
    return found[0]


def cleared(horizon, model="ac"):
    return clear_horizon(MODELS[model].make_for_horizon(horizon.periods[0].grid), horizon)


def random_day(seed):
    rng = np.random.default_rng(seed)
    scenario = with_every_device(on_a_weak_feeder(energy_price_eur_per_mwh=rng.uniform(5, 150, 12).tolist()))
    scenario["grid"].load[["p_mw", "q_mvar"]] *= rng.uniform(0.7, 1.6)
    return scenario | {"seed": seed, "costs": {"reactive_eur_per_mvarh": 8.0} if seed % 2 else {}}


@slow
@pytest.mark.parametrize("seed", range(8))
def test_ac_reaches_the_optimum_of_ipopt_with_or_without_a_shortfall(seed, monkeypatch):
    horizon = horizon_of(random_day(seed), monkeypatch)
    ours, theirs = (cleared(horizon, model) for model in ("ac", "acopf"))
    assert [period.status for period in ours] == [period.status for period in theirs]
    assert horizon.merit(ours) == pytest.approx(horizon.merit(theirs), rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_prices_are_the_finite_differences_of_the_whole_days_cost(model, monkeypatch):
    horizon = horizon_of(on_a_weak_feeder(), monkeypatch)
    periods = cleared(horizon, model)
    assert sum(bool(period.prices.binding) for period in periods) >= 2 or model == "socp"
    node = horizon.periods[0].grid.node_of[3]
    for step in (5, 9) if model == "ac" else (9,):
        costs = []
        for load_mw in (1e-3, -1e-3):
            auctions = list(horizon.periods)
            injection = auctions[step].injection - load_mw * (np.arange(4) == node)
            auctions[step] = with_injection(auctions[step], injection)
            costs.append(horizon.merit(cleared(replace(horizon, periods=auctions), model)))
        assert periods[step].nodal_prices()[node] == pytest.approx((costs[0] - costs[1]) / 2e-3, abs=0.05)


def test_the_value_of_stored_energy_is_a_finite_difference(monkeypatch):
    horizon = horizon_of(on_a_weak_feeder(), monkeypatch)
    rows = horizon.rows
    periods = cleared(horizon)
    for step in (5, 9):
        gift = 1e-3 * (np.arange(len(rows.bound)) == rows.accounts["storage:0"].balances[step])
        less, more = (
            2 * horizon.merit(cleared(replace(horizon, rows=replace(rows, bound=rows.bound + side * gift))))
            for side in (-1, 1)
        )
        assert periods[step].stored["storage:0"].value_eur_per_mwh == pytest.approx((less - more) / 2e-3, abs=0.05)


def secure_cost(net, loads_mw, engine_mw, prices):
    """By pandapower alone: the cost of the import, or infinity if a voltage is too low."""
    cost = 0.0
    for load_mw, p_mw, price in zip(loads_mw, engine_mw, prices, strict=True):
        net.load.p_mw = [0.0, load_mw - p_mw]
        pp.runpp(net, numba=False)
        cost += np.inf if net.res_bus.vm_pu.min() < 0.95 else price * net.res_ext_grid.p_mw.sum()
    return cost


@pytest.mark.parametrize(
    ("seed", "model"), [(0, "ac"), *(pytest.param(s, m, marks=slow) for s in range(1, 5) for m in ("ac", "acopf"))]
)
def test_linked_and_exclusive_blocks_agree_with_brute_force(seed, model):
    rng = np.random.default_rng(seed)
    profiles = rng.uniform(0.1, 0.4, (4, 3)).round(3)
    asks = rng.uniform(40, 110, 4).round(1)
    prices = rng.uniform(40, 100, 3).round(1).tolist()
    loads_mw = [1.0, 1.38, 1.1]
    net = chain(ohms=[2 + 1j] * 2, loads_mw=[0.0, 1.0], min_vm_pu=0.95)

    def blocks(periods):
        bids = [
            cosim.Bid(f"b{k}", "", 2, "up", profiles[k, t], asks[k], unit="sgen:0", period=t)
            for k, t in product(range(4), range(3))
        ]
        couplings = [cosim.Coupling.block(f"b{k}") for k in range(4)]
        return [*bids, *couplings, cosim.Coupling.parent_child("b0", "b1"), cosim.Coupling.exclusive(["b2", "b3"])]

    scenario = on_a_copper_plate(prices, [{"kind": "generator", "p_mw": 2.0, "bus": 2}], model=model)
    scenario |= {"grid": net, "fleet": {"strategy": offering(blocks)}, "profiles": {"load": [*loads_mw, *[1] * 21]}}
    results = cosim.run(scenario)

    trial = copy.deepcopy(net)
    costs = {
        taken: secure_cost(trial, loads_mw, taken @ profiles, prices) + (asks * taken) @ profiles.sum(axis=1)
        for taken in product((0, 1), repeat=4)
        if taken[1] <= taken[0] and taken[2] + taken[3] <= 1
    }
    assert costs[0, 0, 0, 0] == np.inf
    assert power_of(results, "sgen") == pytest.approx(min(costs, key=costs.get) @ profiles, abs=1e-5)
    assert results.agents.payment_eur.sum() >= results.summary["cost_eur"] - 1e-6


@pytest.mark.parametrize("model", ["ac", pytest.param("lp", marks=slow), pytest.param("socp", marks=slow)])
def test_a_block_that_is_taken_in_part_keeps_its_profile_and_its_minimum(model):
    """The line needs a quarter of it, and its minimum is half."""

    def block(periods):
        bids = [cosim.Bid("run", "", 1, "up", mw, 90.0, unit="sgen:0", period=t) for t, mw in enumerate((0.4, 0.8))]
        return [*bids, cosim.Coupling.block("run", 0.5)]

    devices = [{"kind": "generator", "p_mw": 1.0}, {"kind": "load", "p_mw": 1.1, "flexible_share": 0}]
    scenario = on_a_copper_plate([50, 50], devices, rating_mva=1.0, model=model)
    results = cosim.run(scenario | {"fleet": {"strategy": offering(block)}})
    assert power_of(results, "sgen") == pytest.approx([0.2, 0.4], abs=1e-5)
    assert results.steps.make_whole_eur.tolist() == pytest.approx([0, 0.6 * 40], abs=1e-2)


@pytest.mark.parametrize(
    ("coupling", "drawn_mw"),
    [
        (cosim.Coupling.deadline("load:1", 0.3, 1), [0.5, 0.8, 0.5]),
        (cosim.Coupling.storage("load:1", 0.0, 0.2, final_mwh=0.1, retention_per_hour=0.5), [0.5, 0.5, 0.6]),
    ],
)
def test_a_strategy_states_its_own_coupling(coupling, drawn_mw):
    def offer(periods):
        return [*(cosim.Bid("more", "", 1, "down", 0.5, 0.0, unit="load:1", period=t) for t in range(3)), coupling]

    load = {"kind": "load", "p_mw": 0.5, "flexible_share": 1.0, "rebound_ratio": 0}
    results = cosim.run(on_a_copper_plate([30, 20, 10], [load]) | {"fleet": {"strategy": offering(offer)}})
    assert power_of(results, "load") == pytest.approx(drawn_mw, abs=1e-7)


def up(name="a", period=0):
    return cosim.Bid(name, "", 1, "up", 0.1, 0.0, unit="storage:0", period=period)


@pytest.mark.parametrize(
    ("offer", "message"),
    [
        (lambda periods: [up(period=2)], "period of bid 'a' is 2, but this auction's are 0 to 1"),
        (lambda periods: [up(), cosim.Coupling.block("b")], "names 'b', which is no bid's id"),
        (
            lambda periods: [cosim.Coupling.storage("storage:7", 0, 1)],
            "'storage:7', which is no unit of this aggregator. Did you mean 'storage:0'",
        ),
        (lambda periods: [*periods[0].couplings, cosim.Coupling.deadline("storage:0", 0, 1)], "has two couplings"),
        (lambda periods: [cosim.Coupling.storage("storage:0", 2, 1)], "energy_mwh of storage:0 is 2"),
        (lambda periods: [[up()]], "must return a list of Bid and Coupling"),
    ],
)
def test_a_wrong_offer_is_named(offer, message):
    with pytest.raises(cosim.InputError, match=f"failed in step 0: .*{message}"):
        cosim.run(on_a_copper_plate([50, 50], [BATTERY]) | {"fleet": {"strategy": offering(offer)}})
