from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import shapely
from pandapower.networks import case33bw

from agents.market.auction import NodalAuction
from cosim.studies.patig.feeder import problem_for
from network.capability import Capability
from network.errors import InputError
from network.powerflow.security import check_security
from network.regions.chance import ChanceConstrainedRegion, PvRisk
from network.regions.elimination import System
from network.regions.fme import sweep_of, sweep_polytope
from network.regions.linear import Settings
from network.regions.methods import METHODS, map_region
from network.regions.problem import static_problem
from network.regions.shapes import extent, fill_and_error, shape_of, small_loop
from network.uncertainty.distributions import Parametric
from network.uncertainty.errors import ErrorGroup
from tests.grids import awkward_radial, bid, chain, cleared, model_of, random_feeder, with_flexible_units


def battery_behind(load_mw, rating_mva):
    """A 1 MVA battery beside a load, behind a nearly lossless line."""
    net = chain(ohms=[1e-3 + 1e-3j], loads_mw=[load_mw], ratings_mva=[rating_mva])
    pp.create_storage(net, 1, 0.0, 1.0, sn_mva=1.0, controllable=True)
    return static_problem(model_of(net))


def disc(centre, radius):
    return shapely.Point(centre, 0).buffer(radius, 256)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_lens_of_two_circles_from_an_insecure_start(method):
    problem = battery_behind(1.5, 1.2)
    mapped = map_region(problem, method, Settings(sides=64), confirm=True)
    truth = disc(1.5, 1) if method == "minkowski" else disc(1.5, 1) & disc(0, 1.2)
    assert shape_of(mapped.points).symmetric_difference(truth).area < 0.03 * truth.area
    if method != "minkowski":
        assert mapped.confirmed
        assert set(mapped.outline.edge_limits(problem.grid)) == {"loading limit of line 0", "unit capability"}


@pytest.mark.parametrize("method", [method for method in METHODS if method != "minkowski"])
def test_an_empty_region_names_its_limit(method):
    mapped = map_region(battery_behind(3.0, 1.2), method, Settings())
    assert (mapped.status, mapped.detail) == ("empty", "loading limit of line 0")


def test_elimination_projects_an_octahedron_on_a_square():
    signs = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1).T
    square = System(signs, np.ones(8)).without_last().pruned()
    assert len(square.bound) == 4
    assert sorted(np.round(square.corners()).tolist()) == [[-1, 0], [0, -1], [0, 1], [1, 0]]


def transformer_problem():
    net = awkward_radial()
    net.bus["max_vm_pu"] = np.where(net.bus.index == 50, 1.066, 1.1)
    pp.create_storages(net, [30, 50], 0.0, 1.0, sn_mva=[2.0, 3.0], controllable=True)
    pp.create_sgen(net, 40, 1.0, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0)
    return static_problem(model_of(net))


FME_CASES = {
    "paper": lambda: problem_for("main"),
    "transformers": transformer_problem,
    "over-voltage": lambda: static_problem(model_of(with_flexible_units(random_feeder(1), every=2))),
}


@pytest.mark.parametrize("name", FME_CASES)
def test_support_lps_give_the_polygon_of_the_elimination(name):
    problem = FME_CASES[name]()
    eliminated = map_region(problem, "fme", Settings(sides=12)).points
    projected = sweep_polytope(sweep_of(problem, "fme"), 12).trace(0.0)[0].points
    assert fill_and_error(eliminated, projected) == pytest.approx((1, 0), abs=1e-4)


def test_one_sweep_predicts_the_power_flow_through_taps_and_shifts():
    problem = transformer_problem()
    model = sweep_of(problem, "fme").model()
    x = np.array([0.1, 0.05, 0.1, -0.1, 0.05, 0.1]) * (problem.high.view(float) >= 0)
    before, after = (check_security(problem.grid, problem.injections(k * x.view(complex))) for k in (0, 1))
    assert model.exchange @ x == pytest.approx(
        complex(after.interface_p_mw - before.interface_p_mw, after.interface_q_mvar - before.interface_q_mvar),
        rel=0.03,
    )
    rise = (model.move(x) * model.heading.conj()).real[problem.grid.limits.is_voltage] / 100
    np.testing.assert_allclose(rise, (after.vm_pu - before.vm_pu)[problem.grid.limits.voltage_node], atol=2e-5)


def test_elimination_refuses_a_large_grid_at_once():
    net = chain(ohms=[1.0], loads_mw=[1.0])
    pp.create_storages(net, [1] * 25, 0.0, 1.0, sn_mva=0.1, controllable=True)
    with pytest.raises(InputError, match=r"up to 24 units, not 25. Use the method 'linear'"):
        map_region(static_problem(model_of(net)), "fme", Settings())


RANDOM = [(0, {}), (3, {}), (5, {"meshed": True}), (9, {"zip_loads": True}), (17, {"generator": True})]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "options"), RANDOM)
def test_certified_fills_the_nonlinear_region_and_stays_inside(seed, options):
    problem = static_problem(model_of(with_flexible_units(random_feeder(seed, **options))))
    ours, reference = (map_region(problem, method, Settings()) for method in ("certified", "opf"))
    fill, error = fill_and_error(ours.points, reference.points)
    assert (fill >= 0.97, error <= 0.001, small_loop(ours.points, 1.0)) == (True, True, None)
    output = problem.flexibility.baselines + ours.outline.dispatch
    assert (np.abs(output) <= problem.flexibility.radii + 1e-7).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_the_market_reaches_points_on_the_edges_and_inside(seed):
    problem = static_problem(model_of(with_flexible_units(random_feeder(seed))))
    points = map_region(problem, "certified", Settings()).points
    bids = []
    for unit, low, high in zip(problem.units, problem.low, problem.high, strict=True):
        bus = int(problem.grid.units.bus[unit])
        sizes = (high.real, -low.real, high.imag, -low.imag)
        for k, size in enumerate(sizes):
            bids.append(
                bid(f"{unit}/{k}", bus, ("up", "down")[k % 2], size, 10 - 20 * (k % 2), unit=unit, reactive=k > 1)
            )
    curves: dict[str, Capability] = dict(zip(problem.units, problem.curves, strict=True))
    middles = ((points + np.roll(points, 1)) / 2)[::9]
    for order in (*middles, *(middles[::2] + points.mean()) / 2):
        auction = NodalAuction(problem.grid, problem.unit_power, bids, curves, order=(order.real, order.imag))
        verdict = check_security(problem.grid, auction.injection_with(cleared("ac", auction).accepted))
        assert verdict.secure
        assert abs(complex(verdict.interface_p_mw, verdict.interface_q_mvar) - order) < 0.01 * extent(points).real


def test_feeders_mapped_apart_share_their_transformer():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_buses(net, 4, 0.4, min_vm_pu=0.95, max_vm_pu=1.04)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 1, 1], [2, 3, 4], [0.1, 0.2, 0.3], "NAYY 4x150 SE")
    pp.create_storages(net, [1, 2, 3, 4], 0.0, 1.0, sn_mva=[0.02, 0.1, 0.1, 0.1], controllable=True)
    problem = static_problem(model_of(net))
    whole, apart = (
        map_region(problem, "linear", Settings(by_feeder=choice, tolerance=1e-5)) for choice in (False, True)
    )
    assert fill_and_error(apart.points, whole.points) == pytest.approx((1, 0), abs=1e-4)
    assert "loading limit of trafo 0" in apart.outline.edge_limits(problem.grid)
    assert map_region(problem, "certified", Settings(by_feeder=True)).status == "found"


def test_dropping_slack_cuts_changes_no_region(monkeypatch):
    problem = static_problem(model_of(with_flexible_units(random_feeder(3))))
    kept = map_region(problem, "linear", Settings(tolerance=0)).points
    monkeypatch.setattr("network.regions.polytope.MOST_ENTRIES", 0)
    monkeypatch.setattr("network.regions.models.DENSE_UP_TO", 0)
    dropped = map_region(problem, "linear", Settings(tolerance=0)).points
    assert fill_and_error(dropped, kept) == pytest.approx((1, 0), abs=1e-6)


def test_each_interface_has_its_own_region():
    net = chain(ohms=[0.01, 0.03], loads_mw=[0.0, 0.0])
    pp.create_ext_grid(net, 2)
    pp.create_storage(net, 1, 0.0, 1.0, sn_mva=1.0, controllable=True)
    problem = static_problem(model_of(net))
    widths = [
        extent(map_region(replace(problem, slack=np.array([n])), "certified", Settings()).points).real for n in (0, 2)
    ]
    assert widths == pytest.approx([1.5, 0.5], abs=1e-3)  # the current divides 3 to 1


def region_at_risk(risk):
    net = chain(ohms=[1e-3], loads_mw=[0.0])
    law = Parametric("normal", 0.2)
    pp.create_sgens(net, [1, 1], 1.0, sn_mva=2.0, min_p_mw=0.0, max_p_mw=1.0, controllable=True)
    problem = static_problem(model_of(net))
    errors = ErrorGroup("pv", ("sgen:0", "sgen:1"), [law])
    return lambda seed: ChanceConstrainedRegion(problem, errors, law, risk, np.random.default_rng(seed))


def test_the_quantile_method_promises_each_unit_its_quantile():
    at_risk = region_at_risk(PvRisk(0.1))(0)
    outline = map_region(at_risk.problem, "certified", Settings()).outline
    shares = at_risk.test(outline)
    assert outline.points.real.min() == pytest.approx(-2 * (1 - 1.2816 * 0.2), abs=1e-3)
    assert shares["setpoints"].low < 0.9**2 < shares["setpoints"].high
    assert shares["region"].value > shares["setpoints"].value


def test_the_scenario_approach_has_its_confidence():
    risk = PvRisk(0.1, "scenario", 0.9)
    assert risk.scenarios == 22  # 0.9^22 < 0.1 < 0.9^21
    promised = np.array([at_risk.problem.available_mw for at_risk in map(region_at_risk(risk), range(1000))])
    assert np.mean(promised > 1 - 1.2816 * 0.2) == pytest.approx(0.9**22, abs=0.02)


def feeder_33_with(**battery):
    net = case33bw()
    pp.create_storage(net, 17, 0.0, 1.0, controllable=True, **battery)
    return static_problem(model_of(net))


@pytest.mark.slow
def test_certified_follows_a_curved_voltage_limit():
    problem = feeder_33_with(sn_mva=3.0)
    ours, reference = (map_region(problem, method, Settings()).points for method in ("certified", "opf"))
    assert fill_and_error(ours, reference)[0] > 0.97


def test_a_region_without_reactive_range_keeps_its_length():
    problem = feeder_33_with(sn_mva=1.0, min_q_mvar=0.0, max_q_mvar=0.0)
    ours, reference = (map_region(problem, method, Settings()).points.real for method in ("certified", "opf"))
    assert (ours.min(), ours.max()) == pytest.approx((reference.min(), reference.max()), abs=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_outside_the_circle_does_not_widen_it(method):
    net = chain(ohms=[1e-3], loads_mw=[0.0])
    pp.create_sgen(net, 1, 1.5, sn_mva=1.0, min_p_mw=0.0, controllable=True)
    assert np.abs(map_region(static_problem(model_of(net)), method, Settings()).points).max() == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_with_one_setpoint_gives_one_point(method):
    net = chain(ohms=[1e-3], loads_mw=[0.0])
    pp.create_sgen(net, 1, 0.0, min_p_mw=0.5, max_p_mw=0.5, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True)
    assert map_region(static_problem(model_of(net)), method, Settings(samples=10)).points == pytest.approx(
        [-0.5], abs=1e-4
    )
