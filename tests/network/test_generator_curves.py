"""A gen's enforced reactive limits follow its curve as a region or a market moves its active power."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from scipy.optimize import brentq

from agents.market.auction import NodalAuction
from agents.market.clearing import clear
from agents.market.models import MODELS
from network.hosting.linear import LinearGrid
from network.hosting.problem import Draw, HostingPlan, Problem, Site
from network.hosting.replay import Replayer
from network.powerflow.batch import BatchPowerFlow
from network.regions import methods
from network.regions.linear import Settings
from network.regions.methods import map_region
from network.regions.problem import static_problem
from network.uncertainty.dispatch import UncertainDispatch
from network.uncertainty.errors import Uncertainty
from tests.grids import bid, give_curve, model_of, substation

FALLING = [0.0, 6.0], [3.0, 0.5]  # MW, and the most Mvar either way
KNEE = [0.0, 1.0, 2.0, 4.0], [1.0, 1.0, 1.0, 0.0]
CLIFF = [0.0, 1.0, 1.5], [1.0, 1.0, 0.0]  # past 1 MW, more power lowers the voltage


def with_gen(curve, load_mw, p_mw=0.5, vm_pu=1.05):
    net = substation(load_mw)
    pp.create_gen(net, 3, p_mw, vm_pu, min_p_mw=0.0, max_p_mw=6.0, controllable=True)
    give_curve(net, "gen", 0, curve[0], [-q for q in curve[1]], curve[1])
    create_q_capability_characteristics_object(net)
    net.user_pf_options = {"enforce_q_lims": True}
    return net


def solved(net, gen_mw, shed_mw=0.0):
    """The import and the lowest voltage, by plain pandapower."""
    net.gen["p_mw"] = gen_mw
    net.load.loc[1, "p_mw"] = net.load.p_mw[0] - shed_mw
    pp.runpp(net, numba=False)
    return complex(net.res_ext_grid.p_mw[0], net.res_ext_grid.q_mvar[0]), net.res_bus.vm_pu.min()


def misses(net, problem, mapped):
    gen_mw = problem.unit_powers(mapped.outline.dispatch)[:, problem.grid.unit_position["gen:0"]].real
    return np.abs([solved(net, p_mw)[0] for p_mw in gen_mw] - mapped.points)


def test_many_power_flows_each_read_the_curve_at_their_own_power():
    net = with_gen(KNEE, 1.0, vm_pu=1.0)
    grid = model_of(net)
    gen_mw = [0.0, 1.5, 3.0, 3.5, 6.0]  # at the upper limit, at its voltage, and at the lower limit
    powers = np.array([grid.with_injections(grid.stored_power(), {"gen:0": p_mw}) for p_mw in gen_mw])
    voltages = BatchPowerFlow(grid).solve(grid.injection(powers), unit_powers=powers)
    for p_mw, voltage in zip(gen_mw, voltages, strict=True):
        solved(net, p_mw)
        np.testing.assert_allclose(np.abs(voltage), net.res_bus.vm_pu, atol=1e-7)


def test_draws_read_the_curve_at_the_awarded_power():
    net = with_gen(FALLING, 3.0)
    grid = model_of(net)
    baseline = grid.unit_sign * grid.stored_power()
    award = 3.0 * (grid.units.element == "gen").to_numpy(complex)
    unbounded = np.full(len(award), np.inf)
    certain = Uncertainty({}, {}, unbounded)
    dispatch = UncertainDispatch(
        grid, certain, 0, baseline, baseline, award, award, award, unbounded, np.nan * unbounded
    )
    [(_, voltages)] = dispatch.flows(1, np.random.default_rng(0), BatchPowerFlow(grid))
    assert np.abs(voltages).min() == pytest.approx(solved(net, 3.5)[1], abs=1e-7)


@pytest.mark.parametrize("verdict", [False, True])
def test_a_hosting_plan_is_replayed_at_the_power_of_its_period(verdict):
    net = with_gen(FALLING, 3.0)
    grid = model_of(net)
    draw = Draw(1.0, grid.with_injections(grid.stored_power(), {"gen:0": 3.5})[None], np.zeros((1, 1)))
    linear = LinearGrid(problem := Problem(grid, [Site(2, "wind")], [], [draw], 0), draw)
    plan = HostingPlan(np.zeros(1), np.zeros((1, 0)))
    replay = Replayer(problem).replay(plan, [linear], [linear.layout.settings(plan)], verdict)
    assert np.abs(replay.voltage).min() == pytest.approx(solved(net, 3.5)[1], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("curve", [KNEE, CLIFF])
@pytest.mark.parametrize("method", ["certified", "opf", "montecarlo"])
def test_runpp_reaches_the_vertices_of_an_exact_region(method, curve):
    net = with_gen(curve, 4.0)
    problem = static_problem(model_of(net))
    mapped = map_region(problem, method, Settings(0.01, points=12, samples=20), confirm=True)
    assert misses(net, problem, mapped).max() < 1e-5
    assert mapped.confirmed
    assert mapped.points.real.min() == pytest.approx(solved(net, 6.0)[0].real, abs=0.5)


def test_a_linear_region_has_the_slope_of_the_curve():
    net = with_gen(FALLING, 3.0, p_mw=1.0)
    net.gen[["min_p_mw", "max_p_mw"]] = 0.9, 1.1
    problem = static_problem(model_of(net))
    mapped = map_region(problem, "linear", Settings(), confirm=True)
    assert misses(net, problem, mapped).max() < 1e-3  # a level curve would miss by 0.04 Mvar
    assert mapped.confirmed


def test_a_secure_region_that_runpp_does_not_reach_is_not_confirmed():
    net = with_gen(KNEE, 2.0)
    problem = static_problem(model_of(net))
    mapped = map_region(problem, "linear", Settings(), confirm=True)
    assert all(verdict.secure for verdict in mapped.verdicts)
    assert mapped.miss_mva == pytest.approx(misses(net, problem, mapped).max(), abs=1e-6)
    assert mapped.miss_mva > 0.5
    assert not mapped.confirmed


def test_a_certified_region_that_runpp_does_not_reach_fails(monkeypatch):
    def certified(problem, settings):
        outline = methods.simple.montecarlo(problem, Settings(samples=3))
        return replace(outline, points=outline.points + 0.002)

    monkeypatch.setattr(methods, "certified", certified)
    mapped = map_region(static_problem(model_of(with_gen(KNEE, 2.0))), "certified", Settings())
    assert (mapped.status, mapped.detail) == ("failed", "pandapower misses a vertex by 0.002 MVA")


def test_each_interface_is_confirmed_by_its_own_import():
    net = substation()
    net.trafo["shift_degree"] = 0.0
    pp.create_ext_grid(net, 3)
    pp.create_storage(net, 2, 0.0, 1.0, sn_mva=0.5, controllable=True)
    problem = static_problem(model_of(net))
    mapped = map_region(replace(problem, slack=problem.slack[:1]), "montecarlo", Settings(samples=5), confirm=True)
    power = -mapped.outline.dispatch[0, 0]
    net.storage[["p_mw", "q_mvar"]] = power.real, power.imag
    pp.runpp(net, numba=False)
    assert mapped.reached[0] == pytest.approx(complex(*net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]]), abs=1e-6)
    assert mapped.confirmed


def awards(net, model, *bids, grid=None):
    grid = grid or model_of(net)
    clearing = clear(MODELS[model].make(grid), NodalAuction(grid, grid.power_at_range, bids))
    return clearing.status, clearing.accepted


def of_gen(name, direction, quantity, price, **more):
    return replace(bid(name, 3, direction, quantity, price), unit="gen:0", **more)


@pytest.mark.parametrize("model", ["ac", "acopf"])
@pytest.mark.parametrize(("curve", "load_mw"), [(FALLING, 5.5), (KNEE, 5.2)])
def test_the_market_buys_what_runpp_needs_to_mend_the_voltage(model, curve, load_mw):
    net = with_gen(curve, load_mw)
    status, [up_mw] = awards(net, model, of_gen("a", "up", 5.0, 50))
    assert status == "optimal"
    assert 0.5 + up_mw == pytest.approx(
        brentq(lambda p: solved(net, p)[1] - 0.9, 0.5, 0.5 + up_mw + 0.1, xtol=1e-6), abs=1e-4
    )


@pytest.mark.parametrize("model", ["ac", "acopf"])
def test_the_market_stops_at_the_corner_past_which_power_does_harm(model):
    net = with_gen(CLIFF, 5.0)
    status, [up_mw, shed_mw] = awards(net, model, of_gen("a", "up", 0.9, 10), bid("b", 3, "up", 5.0, 100))
    assert (status, up_mw) == ("optimal", pytest.approx(0.5, abs=1e-6))
    assert solved(net, 0.5 + up_mw, shed_mw)[1] == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("model", ["ac", "acopf"])
def test_a_gen_that_cannot_mend_the_voltage_is_a_shortfall(model):
    net = with_gen(CLIFF, 4.7)
    assert solved(net, 1.0)[1] < 0.9
    assert awards(net, model, of_gen("a", "up", 0.9, 10))[0] == "shortfall"


@pytest.mark.parametrize("model", ["ac", "acopf"])
def test_a_gen_is_no_twin_of_another_bid_at_its_bus_and_price(model):
    net = with_gen(FALLING, 6.5)
    status, [up_mw, shed_mw] = awards(net, model, of_gen("a", "up", 5.0, 50), bid("b", 3, "up", 5.0, 50))
    assert (status, up_mw) == ("optimal", pytest.approx(0.0, abs=1e-5))
    assert solved(net, 0.5, shed_mw)[1] == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("model", ["ac", "acopf"])
def test_a_block_is_judged_with_the_reactive_power_that_it_takes_away(model):
    net = with_gen(CLIFF, 5.0)
    block = of_gen("a", "up", 1.0, 10, min_acceptance_ratio=1.0)
    status, [up_mw, shed_mw] = awards(net, model, block, bid("b", 3, "up", 5.0, 100))
    assert (status, up_mw) == ("optimal", 0.0)
    assert solved(net, 0.5, shed_mw)[1] == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("model", ["ac", "acopf"])
def test_the_market_buys_no_power_that_runpp_would_cut_back(model):
    net = with_gen(FALLING, 5.5)
    net.gen["max_p_mw"] = 2.0
    net.user_pf_options["enforce_p_lims"] = True
    status, [up_mw, shed_mw] = awards(net, model, of_gen("a", "up", 5.0, 10), bid("b", 3, "up", 5.0, 100))
    assert (status, up_mw) == ("optimal", pytest.approx(1.5, abs=1e-6))
    assert solved(net, 0.5 + up_mw, shed_mw)[1] == pytest.approx(0.9, abs=1e-6)


def test_a_baseline_on_the_level_part_of_a_curve_counts():
    net = with_gen(KNEE, 5.2)
    grid = model_of(net)
    later = grid.with_generation(grid.with_injections(grid.stored_power(), {"gen:0": 1.5}))
    _, [up_mw] = awards(net, "ac", of_gen("a", "up", 4.0, 50), grid=later)
    assert solved(net, 1.5 + up_mw)[1] == pytest.approx(0.9, abs=1e-6)
