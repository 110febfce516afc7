"""Two- and three-bus auctions whose dispatch, prices and payments are worked out in the comments."""

import numpy as np
import pandapower as pp
import pytest

from agents.market.models import MODELS
from network.capability import Capability
from network.errors import InputError
from network.powerflow.security import check_security
from network.solvers.direct import SolverError
from tests.grids import auction_on, awkward_radial, bid, bus_prices, chain, cleared, model_of, settled

every_model = pytest.mark.parametrize("model", MODELS)
exact_models = pytest.mark.parametrize("model", ["socp", "ac", "acopf"])


def congested():
    """Bus 2 draws 3 MW through a nearly lossless line of 2 MVA: 1 MW must be bought behind it."""
    return chain(ohms=[1e-4, 1e-4], loads_mw=[1.0, 3.0], ratings_mva=[10, 2])


@every_model
def test_congestion_dispatch_prices_and_payments(model):
    bids = [bid("a", 2, "up", 0.6, 60), bid("b", 2, "up", 0.9, 80), bid("c", 1, "up", 1.0, 55)]
    auction = auction_on(congested(), bids, interface_price=50)
    clearing = cleared(model, auction)
    assert clearing.accepted == pytest.approx([0.6, 0.4, 0], abs=1e-4)
    assert bus_prices(auction, clearing) == pytest.approx([50, 50, 80], abs=1e-2)
    assert clearing.prices.active[:, 2] == pytest.approx([50, 0, 30, 0], abs=1e-2)
    assert {str(auction.grid.limits.names[int(row)]) for row in clearing.prices.binding} == {"loading limit of line 1"}
    assert settled(auction, clearing, hours=0.25).payment_eur == pytest.approx([12, 8, 0], abs=1e-2)
    assert settled(auction, clearing, hours=0.25, as_bid=True).payment_eur == pytest.approx([9, 8, 0], abs=1e-2)


def undervoltage():
    return auction_on(
        chain(ohms=[5.0], loads_mw=[2.0], min_vm_pu=0.95), [bid("a", 1, "up", 2.0, 100)], interface_price=50
    )


@exact_models
def test_voltage_limit(model):
    # At V = 0.95 the bus may draw V (1 - V) / r = 0.95 MW. The import (1 - V) / r grows by 1 / (2 V - 1) per MW.
    clearing = cleared(model, undervoltage())
    assert clearing.accepted == pytest.approx([1.05], abs=1e-5)
    assert clearing.interface_p_mw == pytest.approx(1.0, abs=1e-5)
    assert clearing.prices.active[:, 1] == pytest.approx([50, 50 / 0.9 - 50, 0, 100 - 50 / 0.9], abs=1e-2)


def test_lindistflow_buys_too_little_against_under_voltage():
    # 0.95^2 = 1 - 2 r P gives P = 0.975 MW.
    auction = undervoltage()
    clearing = cleared("lp", auction)
    assert clearing.accepted == pytest.approx([1.025], abs=1e-6)
    assert clearing.prices.active[:, 1] == pytest.approx([50, 0, 0, 50], abs=1e-3)
    assert not check_security(auction.grid, auction.injection_with(clearing.accepted)).secure


def test_the_cone_burns_a_surplus_with_the_least_losses_that_do_it():
    # Exporting 2 MW: v = 1 + 4 r - r^2 l, so v = 1.05^2 needs l = 39. Then P = -2 + r l = -0.05, and P^2 is the true l.
    auction = auction_on(chain(ohms=[5.0], loads_mw=[-2.0], max_vm_pu=1.05), [bid("a", 1, "down", 2.0, -30)])
    clearing = cleared("socp", auction)
    assert clearing.accepted == pytest.approx([0], abs=1e-6)
    assert clearing.cone_gap_mva == pytest.approx(0.05 * (39 - 0.05**2), abs=1e-4)
    assert cleared("ac", auction).accepted == pytest.approx([2 - 1.05], abs=1e-6)


def test_costless_losses_are_not_reported_as_model_error():
    auction = auction_on(awkward_radial(), [])
    clearing = cleared("socp", auction)
    verdict = check_security(auction.grid, auction.injection)
    assert clearing.cone_gap_mva < 1e-4
    np.testing.assert_allclose(clearing.vm_pu, verdict.vm_pu, atol=2e-6)
    assert clearing.interface_p_mw == pytest.approx(verdict.interface_p_mw, abs=1e-5)


def test_lindistflow_has_the_true_voltages_of_an_idle_grid():
    net = awkward_radial()
    net.load["scaling"] = net.line["c_nf_per_km"] = net.shunt["q_mvar"] = 0.0
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    auction = auction_on(net, [])
    np.testing.assert_allclose(
        cleared("lp", auction).vm_pu, check_security(auction.grid, auction.injection).vm_pu, atol=1e-7
    )


@exact_models
@pytest.mark.parametrize(("price", "bought"), [(55.4, True), (55.7, False)])
def test_without_congestion_a_bid_must_beat_the_loss_adjusted_price(model, price, bought):
    auction = auction_on(chain(ohms=[5.0], loads_mw=[0.95]), [bid("a", 1, "up", 0.01, price)], interface_price=50)
    assert cleared(model, auction).accepted == pytest.approx([0.01 * bought], abs=1e-6)  # the bus's price is 55.56


@exact_models
def test_an_optimum_between_vertices(model):
    # The bid is taken until 50 / (2 V - 1) = 62.5, that is V = 0.9 and a load of 1.8 MW.
    auction = auction_on(
        chain(ohms=[5.0], loads_mw=[3.0], min_vm_pu=0.5), [bid("a", 1, "up", 3, 62.5)], interface_price=50
    )
    clearing = cleared(model, auction)
    assert clearing.accepted == pytest.approx([1.2], abs=1e-3)
    assert clearing.prices.active[:, 1] == pytest.approx([50, 12.5, 0, 0], abs=1e-2)


@every_model
def test_a_fixed_interface_is_balanced_and_sets_the_energy_price(model):
    auction = auction_on(congested(), [bid("a", 2, "up", 2, 80), bid("b", 1, "down", 2, 20)], fixed_interface=True)
    clearing = cleared(model, auction)
    assert clearing.accepted == pytest.approx([1, 1], abs=1e-4)
    assert bus_prices(auction, clearing) == pytest.approx([20, 20, 80], abs=1e-2)


@every_model
def test_reactive_bids_stay_inside_the_inverter_circle(model):
    # The line carries 4 Mvar and may carry 3. The inverter runs at its 1.25 MVA, so 1 Mvar leaves it 0.75 MW.
    net = chain(ohms=[1e-4], loads_mw=[0.75 + 4j], ratings_mva=[3.0])
    pp.create_sgen(net, 1, 1.25)
    bids = [bid("p", 1, "down", 0.5, -1e-3, unit="pv"), bid("q", 1, "up", 1.25, 5, unit="pv", reactive=True)]
    clearing = cleared(
        model,
        auction_on(
            net, [*bids, bid("r", 1, "up", 1, 99, reactive=True)], capabilities={"pv": Capability(1.25, 0, 1.25)}
        ),
    )
    assert clearing.accepted == pytest.approx([0.5, 1.0, 0.0], abs=1e-2 if model == "lp" else 1e-3)


@every_model
def test_a_shortfall_buys_what_helps_and_pays_as_bid(model):
    auction = auction_on(congested(), [bid("a", 2, "up", 0.6, 60), bid("useless", 0, "up", 1, 55)], interface_price=50)
    clearing = cleared(model, auction)
    assert (clearing.status, clearing.prices) == ("shortfall", None)
    assert clearing.accepted == pytest.approx([0.6, 0], abs=1e-5)
    settlement = settled(auction, clearing)
    assert (settlement.as_bid, settlement.payment_eur.sum()) == (True, pytest.approx(36, abs=1e-3))


@every_model
def test_an_empty_book(model):
    assert cleared(model, auction_on(congested(), [])).status == "shortfall"
    auction = auction_on(chain(ohms=[1e-4], loads_mw=[1.0]), [], interface_price=50)
    assert bus_prices(auction, cleared(model, auction)) == pytest.approx([50, 50], abs=1e-2)


@every_model
@pytest.mark.parametrize("ratio", [0.0, 1.0])
def test_ties_go_to_the_lower_id_in_any_order(model, ratio):
    bids = [bid(name, 2, "up", 0.6, 70, min_acceptance_ratio=ratio) for name in "cab"]
    for order in (bids, bids[::-1]):
        assert cleared(model, auction_on(congested(), order)).accepted == pytest.approx(
            [0.6, 0.6 if ratio else 0.4, 0], abs=1e-4
        )


def test_lp_ties_between_buses_go_to_the_lower_id():
    net = chain(ohms=[1e-4, 1e-4], loads_mw=[1.0, 2.0], ratings_mva=[2, 10])
    for first, second in ((1, 2), (2, 1)):
        auction = auction_on(net, [bid("a", first, "up", 2, 70), bid("b", second, "up", 2, 70)])
        assert cleared("lp", auction).accepted == pytest.approx([1, 0], abs=1e-6)


@every_model
def test_a_block_is_taken_whole_and_made_whole(model):
    # 1 MW is needed. The block and 0.2 MW of b cost 56 + 12 = 68; b and c cost 30 + 50 = 80. Then b sets the price.
    bids = [bid("a", 2, "up", 0.8, 70, min_acceptance_ratio=1.0), bid("b", 2, "up", 0.5, 60), bid("c", 2, "up", 1, 100)]
    auction = auction_on(congested(), bids)
    clearing = cleared(model, auction)
    assert clearing.accepted == pytest.approx([0.8, 0.2, 0], abs=1e-4)
    settlement = settled(auction, clearing)
    assert settlement.make_whole_eur == pytest.approx([8, 0, 0], abs=1e-2)
    assert settlement.payment_eur == pytest.approx([56, 12, 0], abs=1e-2)


@every_model
@pytest.mark.parametrize(("ratio", "expected"), [(0.6, [1.2, 0]), (0.9, [0, 1])])
def test_minimum_acceptance_ratio(model, ratio, expected):
    bids = [bid("a", 2, "up", 2, 60, min_acceptance_ratio=ratio), bid("b", 2, "up", 2, 100)]
    assert cleared(model, auction_on(congested(), bids)).accepted == pytest.approx(expected, abs=1e-4)


def test_ac_rescues_a_baseline_without_a_power_flow():
    net = chain(ohms=[5.0], loads_mw=[6.0], min_vm_pu=0.95)
    assert cleared("ac", auction_on(net, [bid("a", 1, "up", 6, 100)])).accepted == pytest.approx([5.05], abs=1e-6)
    hopeless = cleared("ac", auction_on(net, [bid("a", 1, "up", 0.1, 100)]))
    assert (hopeless.status, hopeless.prices, hopeless.accepted.sum()) == ("diverged", None, 0)


def test_an_iteration_cap_is_no_success(monkeypatch):
    monkeypatch.setattr("agents.market.models.ac_search.MAX_ITERATIONS", 1)
    clearing = cleared("ac", undervoltage())
    assert (clearing.status, clearing.prices) == ("iteration_limit", None)


def test_a_failed_solver_buys_nothing_and_says_so(monkeypatch):
    def fail(solver):
        raise SolverError("HiGHS: out of luck")

    monkeypatch.setattr("network.solvers.direct.LinearSolver.solve", fail)
    clearing = cleared("ac", undervoltage())
    assert (clearing.status, clearing.detail, clearing.accepted.sum()) == ("failed", "HiGHS: out of luck", 0)
    assert np.isnan(clearing.vm_pu).all()


@pytest.mark.parametrize("model", ["lp", "socp"])
def test_radial_models_name_a_loop(model):
    net = awkward_radial()
    net.switch["closed"] = True
    with pytest.raises(InputError, match=r"loop through buses 10, (20, 30, 40|40, 30, 20)\. Use the model 'ac'"):
        MODELS[model].make(model_of(net))


def test_a_missing_extra_gets_one_line(monkeypatch):
    grid = model_of(congested())
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"^The model 'acopf' needs the 'acopf' extra[^\n]*$"):
        MODELS["acopf"].make(grid)


@pytest.mark.parametrize("model", ["lp", "ac", "acopf"])
def test_relief_breaks_no_limit_that_held(model):
    # More load would lower all 24 over-voltages further, but it would overload the first line.
    net = chain(ohms=[5.0] + [0.01] * 23, loads_mw=[0.0] * 24, ratings_mva=[0.5] + [10] * 23, max_vm_pu=1.0)
    net.ext_grid["vm_pu"] = 1.08
    net.bus.loc[0, "max_vm_pu"] = 1.1
    auction = auction_on(net, [bid("a", 24, "down", 3, -10)])
    clearing = cleared(model, auction)
    assert clearing.status == "shortfall"
    assert check_security(auction.grid, auction.injection_with(clearing.accepted)).loading_percent.max() < 100.1


@every_model
def test_a_slack_voltage_within_the_tolerance_is_no_shortfall(model):
    net = chain(ohms=[1.0], loads_mw=[1.0], max_vm_pu=1.0)
    net.ext_grid["vm_pu"] = 1.00005
    assert cleared(model, auction_on(net, [bid("a", 1, "up", 1, 70)])).status == "optimal"


@exact_models
def test_an_unused_backstop_bid_changes_nothing(model):
    bids = [bid("a", 1, "up", 6, 100), bid("backstop", 1, "up", 1000, 10_000)]
    auction = auction_on(chain(ohms=[5.0], loads_mw=[6.0], min_vm_pu=0.95), bids)
    assert cleared(model, auction).accepted == pytest.approx([5.05, 0], abs=1e-4)


@every_model
def test_an_order_is_procured_at_least_cost_and_gives_way_to_the_limits(model):
    net = chain(ohms=[1e-4, 1e-4], loads_mw=[1.0, 1.0], ratings_mva=[10, 2])
    bids = [bid("a", 2, "down", 5, 30), bid("b", 1, "down", 1, 10), bid("q", 1, "up", 1, 4, reactive=True)]
    auction = auction_on(net, bids, order=(3.5, -0.25))
    clearing = cleared(model, auction)
    assert clearing.accepted == pytest.approx([1, 0.5, 0.25], abs=1e-3)
    assert clearing.prices.reactive[0, 0] == pytest.approx(4, abs=1e-2)
    if model != "socp":  # which burns the rest
        too_much = cleared(model, auction_on(net, bids, order=(9.0, None)))
        assert (too_much.shortfall, too_much.accepted[:2]) == (True, pytest.approx([1, 1], abs=1e-3))


def test_radial_models_refuse_an_asymmetric_impedance():
    net = chain(ohms=[1.0], loads_mw=[1.0])
    pp.create_impedance(net, 1, pp.create_bus(net, 10.0), 0.01, 0.01, 1.0, rtf_pu=0.02)
    with pytest.raises(InputError, match="asymmetric impedance at bus 1"):
        MODELS["socp"].make(model_of(net))
