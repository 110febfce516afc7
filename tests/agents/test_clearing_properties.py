"""Seeded properties on random feeders."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from agents.market.clearing import clear
from agents.market.models import MODELS
from network.powerflow.security import check_security
from tests.grids import cleared, random_auction, settled, with_injection

KINDS = {
    "active": {},
    "reactive": {"reactive": True},
    "fixed": {"reactive": True, "fixed_interface": True},
    "meshed": {"reactive": True, "meshed": True, "second_source": True},
    "zip": {"reactive": True, "zip_loads": True},
    "generator": {"reactive": True, "generator": True},
}


def cost(auction, clearing):
    return auction.cost @ clearing.accepted + auction.interface_price * clearing.interface_p_mw


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_ac_is_secure_and_optimal_wherever_ipopt_finds_a_solution(kind):
    compared = 0
    for seed in range(12):
        auction = random_auction(seed, **KINDS[kind])
        reference = cleared("acopf", auction)
        clearing = cleared("ac", auction)
        if reference.status == "optimal":
            assert clearing.status == "optimal"
            assert check_security(auction.grid, auction.injection_with(clearing.accepted)).secure
            assert cost(auction, clearing) == pytest.approx(cost(auction, reference), rel=1e-5, abs=1e-5)
            compared += bool(reference.prices.binding)
    assert compared >= 6


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_prices_lie_between_the_finite_differences_of_the_cost(model, seed):
    auction = random_auction(seed, reactive=True)
    market = MODELS[model].make(auction.grid)
    clearing = clear(market, auction)
    step = 1e-3
    for node, part in itertools.product((1, auction.grid.size // 2, auction.grid.size - 1), (1, 1j)):
        load = step * part * (np.arange(auction.grid.size) == node)
        less, more = (
            cost(auction, clear(market, with_injection(auction, auction.injection + k * load))) for k in (1, -1)
        )
        low, high = sorted([(cost(auction, clearing) - less) / step, (more - cost(auction, clearing)) / step])
        price = (clearing.prices.active if part == 1 else clearing.prices.reactive)[:, node].sum()
        assert low - 0.01 <= price <= high + 0.01


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_at_nodal_prices_no_divisible_bid_loses(model):
    accepted = 0
    for seed, kind in itertools.product(range(6), ("active", "fixed")):
        auction = random_auction(seed, **KINDS[kind])
        clearing = cleared(model, auction)
        settlement = settled(auction, clearing)
        if kind == "active":
            assert settlement.make_whole_eur.max() < 1e-4
        else:  # bids that share an inverter gain together: one may make room for the other
            for unit in auction.capabilities:
                own = np.array([bid.unit == unit for bid in auction.bids])
                assert (settlement.payment_eur - settlement.make_whole_eur - auction.cost * clearing.accepted)[
                    own
                ].sum() > -1e-3
        accepted += np.count_nonzero(clearing.accepted)
    assert accepted > 30


@pytest.mark.slow
def test_an_exact_socp_agrees_with_the_power_flow_and_with_ac():
    exact = 0
    for seed in range(0, 16, 2):
        auction = random_auction(seed)
        auction.grid.limits.bound[~auction.grid.limits.is_voltage] *= 10  # the two limit current differently
        cone = cleared("socp", auction)
        ac = cleared("ac", auction)
        if cone.status == "optimal" and cone.cone_gap_mva < 1e-5:
            verdict = check_security(auction.grid, auction.injection_with(cone.accepted))
            np.testing.assert_allclose(cone.vm_pu, verdict.vm_pu, atol=1e-6)
            np.testing.assert_allclose(cone.prices.active, ac.prices.active, atol=0.05)
            np.testing.assert_allclose(cone.prices.reactive, ac.prices.reactive, atol=0.05)
            exact += 1
    assert exact >= 6


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_blocks_match_brute_force(model, seed):
    auction = random_auction(seed, blocks=2)
    market = MODELS[model].make(auction.grid)
    costs = []
    for taken in itertools.product((0.0, 1.0), repeat=len(auction.indivisible)):
        bounds = auction.committed(np.array(taken))
        rest = [
            replace(b, quantity=q, min_acceptance_ratio=0.0)
            for b, q in zip(auction.bids, bounds.upper - bounds.lower, strict=True)
        ]
        clearing = clear(market, with_injection(auction, auction.injection_with(bounds.lower), bids=rest))
        if clearing.status == "optimal":
            costs.append(cost(auction, clearing) + auction.cost @ bounds.lower)
    clearing = clear(market, auction)
    assert cost(auction, clearing) == pytest.approx(min(costs), abs=1e-3)
    assert ((clearing.accepted == 0) | (clearing.accepted >= auction.minimum - 1e-7)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_shortcuts_for_large_grids_change_no_clearing(seed, monkeypatch):
    """Every third auction is cut short of bids, so that limits are given up."""
    auction = random_auction(seed, reactive=seed % 2 == 1)
    if seed % 3 == 0:
        auction = replace(auction, margin=1.0, bids=[replace(bid, quantity=bid.quantity / 20) for bid in auction.bids])
    plain = cleared("ac", auction)
    for name in (
        "network.solvers.direct.WORKING_SET_FROM",
        "agents.market.models.ac_search.WORKING_SET_FROM",
        "agents.market.models.ac_step.MANY_ROWS",
    ):
        monkeypatch.setattr(name, 0)
    monkeypatch.setattr("agents.market.models.ac_step.FIRST_ROWS", 1)
    quick = cleared("ac", auction)
    assert (quick.status, plain.shortfall or seed % 3 > 0) == (plain.status, True)
    assert quick.merit(auction) == pytest.approx(plain.merit(auction), rel=1e-6, abs=1e-4)
    np.testing.assert_allclose(quick.vm_pu, plain.vm_pu, atol=1e-5)
