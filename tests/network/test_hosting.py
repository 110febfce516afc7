"""The hosting model against hand calculations, a second formulation, brute force and pandapower."""

import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from network.errors import InputError
from network.hosting import weather
from network.hosting.confirm import Confirmer, energy_worths
from network.hosting.extensive import ExtensiveForm
from network.hosting.first_stage import base_plan
from network.hosting.fresh import replay_fresh
from network.hosting.front import point_of, trace_front
from network.hosting.linear import LinearGrid, at
from network.hosting.lshaped import LShaped
from network.hosting.nearest import Prices, nearest_plan
from network.hosting.problem import Draw, Goal, HostingPlan, Problem, Site, regulators_of
from network.hosting.reduction import reduce_scenarios
from network.hosting.replay import Replayer
from network.hosting.solution import Gaps
from network.hosting.subproblems import LocalSubproblems
from network.hosting.tightening import Tightener
from tests.grids import KV, awkward_radial, chain, empty_net, model_of

TIGHT = Gaps(1e-4, 1e-4)


class Solvers:
    def __init__(self, problem, retained=0, gaps=TIGHT, watch=lambda *_: None):
        self.problem = problem
        self.grids = [LinearGrid(problem, draw) for draw in problem.draws]
        self.subproblems = LocalSubproblems(problem, range(len(problem.draws)), gaps.loss_tolerance_mw(problem))
        self.lshaped = LShaped(problem, self.grids, self.subproblems, retained, gaps, watch)
        self.extensive = ExtensiveForm(problem, gaps, watch)
        self.base = base_plan(problem)

    def point(self, plan):
        return point_of(self.problem, self.subproblems, plan)

    def energy(self, plan):
        return self.problem.probabilities @ self.point(plan).energies_mw

    def confirm(self, plan):
        replayer = Replayer(self.problem)
        point = self.point(plan)
        replay = replayer.replay(plan, self.grids, [one.settings for one in point.outcomes], verdict=True)
        return Confirmer(self.problem, self.grids, self.subproblems, replayer).confirm(point, replay)


def two_buses(availability, z=5 + 0j, rating_mva=None, site=None, **options):
    """0.2 MW of load behind z, with 5 % of room for the voltage. 5 ohms are 0.05 pu."""
    grid = model_of(chain(ohms=[z], loads_mw=[0.2 + 0j], ratings_mva=rating_mva and [rating_mva], max_vm_pu=1.05))
    draw = Draw(1.0, np.tile(grid.stored_power(), (len(availability), 1)), np.array(availability)[:, None])
    return Problem(grid, [site or Site(1, "wind")], [], [draw], 0, **options)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(
    ("problem", "capacity_mw", "limit"),
    [
        # The voltage allows an export of 0.05 / 0.05 = 1 MW, so 1.2 MW of output.
        ({"availability": [0.8, 0.5]}, 1.2 / 0.8, "upper voltage limit at bus 1"),
        # A fifth of 1.5 MWh for each MW may be curtailed, all of it in the first hour.
        ({"availability": [1.0, 0.5], "curtailment_share": 0.2}, 1.2 / 0.7, "upper voltage limit at bus 1"),
        # A square allows |Q| = size - P = size / 2, so 0.05 (size / 2 - 0.2) - 0.01 size / 2 = 0.05.
        (
            {"availability": [0.5], "z": 5 + 1j, "reactive": True, "polygon_sides": 4},
            3.0,
            "upper voltage limit at bus 1",
        ),
        ({"availability": [1.0], "rating_mva": 0.7}, 0.9, "loading limit of line 0"),
        ({"availability": [1.0], "substation_mva": 0.6}, 0.8, "substation's rating"),
        ({"availability": [1.0], "site": Site(1, "pv", 0.3)}, 0.3, "sites' max_mw"),
    ],
)
def test_two_buses_by_hand(method, problem, capacity_mw, limit):
    solvers = Solvers(two_buses(**problem))
    plan = getattr(solvers, method).solve(Goal(True), solvers.base, 60).plan
    assert plan.capacity_mw == pytest.approx(capacity_mw, rel=1e-4)
    assert solvers.point(plan).stopped_by == limit


def test_the_least_energy_is_used_when_the_generator_covers_the_load():
    solvers = Solvers(two_buses([0.5], loss_segments=200))
    plan = solvers.lshaped.solve(Goal(False), solvers.base, 60).plan
    assert plan.capacity_mw == pytest.approx(0.4, abs=0.045)  # the gap of 2e-5 MW is 0.05 * 0.02 ** 2
    assert solvers.point(solvers.base).exact_energies_mw == pytest.approx([0.2 + 0.05 * 0.2**2])
    assert solvers.point(plan).stopped_by == "energy use"


def regulated_feeder(seed, case, generator=False, **options):
    """A tap changer, a regulator and a lateral, with ZIP loads, a capacitor and a rated line."""
    rng = np.random.default_rng(seed)
    net = empty_net()
    pp.create_buses(net, 7, KV, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    for one, other, most, step in ((0, 1, 2, 2.0), (2, 3, 4, 1.0)):
        taps = {"tap_min": -most, "tap_max": most, "tap_step_percent": step, "tap_neutral": 0, "tap_pos": 0}
        pp.create_transformer_from_parameters(
            net, one, other, 4.0, KV, KV, 0.2, 1.0, 1.0, 0.1, tap_side="lv", tap_changer_type="Ratio", **taps
        )
    r, x = rng.uniform(1.0, 2.5, (2, 4))
    pp.create_lines_from_parameters(net, [1, 3, 4, 2], [2, 4, 5, 6], 1.0, r, x, 300.0, [1.0, 1.0, 1.0, 0.06])
    load = rng.uniform(0.2, 0.5, 4)
    pp.create_loads(net, [2, 4, 5, 6], load, 0.4 * load)
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 40.0, 30.0, 70.0
    pp.create_shunt(net, 4, -0.1)
    if generator:
        pp.create_gen(net, 4, 0.1, vm_pu=1.0)
    grid = model_of(net)
    draws = [
        Draw(p, rng.uniform(0.4, 1, (4, 1)) * grid.stored_power(), rng.uniform(-0.3, 1, (4, 2)).clip(0))
        for p in (0.5, 0.3, 0.2)
    ]
    sites = [Site(5, "wind"), Site(6, "pv")]
    share = 0.07 * (case > 1)
    return Problem(
        grid,
        sites,
        regulators_of(grid, [0, 1]),
        draws,
        2,
        share,
        case == 3,
        loss_segments=5,
        polygon_sides=8,
        **options,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "case", "retained", "options"),
    [
        (0, 1, 0, {}),
        (1, 2, 0, {"energy_by_scenario": True}),
        (2, 2, 1, {"substation_mva": 1.6}),
        (3, 3, 0, {"generator": True}),
        (4, 3, 1, {"energy_by_scenario": True, "substation_mva": 2.0}),
    ],
)
def test_the_decomposition_agrees_with_the_extensive_form_on_all_three_objectives(seed, case, retained, options):
    solvers = Solvers(problem := regulated_feeder(seed, case, **options), retained)

    def both(goal, start):
        return [method.solve(goal, start, 120) for method in (solvers.lshaped, solvers.extensive)]

    lean, whole = both(Goal(False), solvers.base)
    assert solvers.energy(lean.plan) == pytest.approx(solvers.energy(whole.plan), rel=2e-4)
    assert lean.bound == pytest.approx(whole.bound, rel=3e-4)
    wide, whole = both(Goal(True), lean.plan)
    assert wide.plan.capacity_mw == pytest.approx(whole.plan.capacity_mw, rel=2e-4)
    assert np.abs(np.diff(wide.plan.taps, axis=0)).sum(axis=0).max() <= 2

    limits = sum(problem.limited_energies(solvers.point(end.plan).energies_mw) for end in (lean, wide)) / 2
    between, whole = both(Goal(True, energy_limits_mw=limits), lean.plan)
    looser = solvers.extensive.solve(Goal(True, energy_limits_mw=limits * (1 + TIGHT.energy)), lean.plan, 120)
    assert whole.plan.capacity_mw * (1 - 2e-4) <= between.plan.capacity_mw <= looser.plan.capacity_mw * (1 + 2e-4)
    assert lean.plan.capacity_mw < between.plan.capacity_mw <= wide.plan.capacity_mw * (1 + 2e-4)
    assert max(lean.gap, wide.gap, between.gap) <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 6])
def test_more_management_hosts_no_less_and_no_point_dominates_another(seed):
    greatest = []
    for case in (1, 2, 3):
        solvers = Solvers(problem := regulated_feeder(seed, case), gaps=Gaps(0.005, 0.001))
        points = trace_front(problem, solvers.lshaped, solvers.subproblems, solvers.base, 4, 600, lambda _: None)
        scores = [
            np.array([point.plan.capacity_mw, -problem.probabilities @ point.exact_energies_mw]) for point in points
        ]
        for one, other in itertools.permutations(scores, 2):
            assert not ((one >= other - 1e-7).all() and (one > other + 1e-4).any())
        assert scores[0][0] < scores[1][0] < scores[-1][0]
        greatest.append(scores[-1][0])
    assert greatest[0] * 0.995 <= greatest[1] <= greatest[2] / 0.995


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "case", "options"),
    [(5, 3, {}), (1, 2, {}), (6, 1, {}), (1, 3, {"energy_by_scenario": True}), (2, 3, {"regulators": []})],
)
def test_no_plan_beats_a_point_by_both_of_its_gaps(seed, case, options):
    gaps = Gaps(0.02, 0.005)
    solvers = Solvers(problem := replace(regulated_feeder(seed, case), **options), gaps=gaps)
    exact = Solvers(problem)
    points = trace_front(problem, solvers.lshaped, solvers.subproblems, solvers.base, 5, np.inf, lambda _: None)
    greatest = exact.extensive.solve(Goal(True), exact.base, np.inf).plan
    assert greatest.capacity_mw <= points[-1].plan.capacity_mw * (1 + points[-1].capacity_gap + 2e-4)
    for point in points:
        assert not point.timed_out
        assert point.energy_gap <= gaps.energy
        assert (point.capacity_gap or 0.0) <= gaps.capacity
        more_mw = 0.0 if point.capacity_gap is None else point.plan.capacity_mw * (1 + point.capacity_gap)
        rival = exact.extensive.solve(Goal(False, least_mw=min(more_mw, greatest.capacity_mw)), greatest, np.inf)
        assert exact.energy(rival.plan) >= exact.energy(point.plan) * (1 - point.energy_gap - 3e-4)


@pytest.mark.slow
def test_without_a_time_limit_a_slow_machine_finds_the_same_front(monkeypatch):
    def front():
        solvers = Solvers(problem := regulated_feeder(7, 3), gaps=Gaps(0.02, 0.005))
        points = trace_front(problem, solvers.lshaped, solvers.subproblems, solvers.base, 3, np.inf, lambda _: None)
        return [(point.plan.sizes_mw.tolist(), point.plan.taps.tolist(), point.timed_out) for point in points]

    usual = front()
    days = itertools.count(step=86400.0)
    monkeypatch.setattr("time.monotonic", lambda: next(days))
    assert front() == usual


def test_a_time_limit_returns_a_plan_and_a_gap_that_holds():
    heard = []
    hurried = Solvers(regulated_feeder(7, 3), watch=lambda goal, best, bound: heard.append((best, bound)))
    early = hurried.lshaped.solve(Goal(True), hurried.base, 0.0)
    assert early.timed_out
    assert all(outcome.feasible for outcome in hurried.point(early.plan).outcomes)
    best = hurried.lshaped.solve(Goal(True), hurried.base, 120)
    assert 0 < early.plan.capacity_mw < best.plan.capacity_mw <= early.bound
    assert all(value <= best.bound + 1e-6 and bound >= best.plan.capacity_mw - 1e-6 for value, bound in heard)
    assert heard[-1] == pytest.approx((best.plan.capacity_mw, best.bound))


def test_the_confirmed_capacity_is_the_ac_one_by_hand():
    solvers = Solvers(two_buses([1.0], z=1 + 40j, substation_mva=0.6))
    linear = solvers.lshaped.solve(Goal(True), solvers.base, 60).plan
    confirmed = solvers.confirm(linear)
    # At the substation's 1 pu the current is 0.6, and of its 0.6 MVA the line takes 0.4 * 0.6 ** 2 Mvar.
    exact_mw = np.sqrt(0.6**2 - (0.4 * 0.6**2) ** 2) + 0.01 * 0.6**2 + 0.2
    assert linear.capacity_mw == pytest.approx(0.8, rel=1e-4)
    assert exact_mw * 0.997 < confirmed.capacity_mw < exact_mw * 1.001
    assert confirmed.point.stopped_by == "substation's rating"


def test_a_plan_that_only_our_own_solver_finds_secure_is_not_confirmed():
    class Stricter(Replayer):
        def replay(self, plan, grids, settings, verdict):
            found = super().replay(plan, grids, settings, verdict)
            return replace(found, excess=found.excess + 0.5 * verdict)  # 5 points of loading

    solvers = Solvers(problem := two_buses([1.0], z=1 + 40j, substation_mva=0.6))
    point = solvers.point(solvers.lshaped.solve(Goal(True), solvers.base, 60).plan)
    lenient = solvers.confirm(point.plan)
    replay = Replayer(problem).replay(point.plan, solvers.grids, [one.settings for one in point.outcomes], True)
    confirmed = Confirmer(problem, solvers.grids, solvers.subproblems, Stricter(problem)).confirm(point, replay)
    assert confirmed.replay.secure.all()
    assert abs(confirmed.replay.import_mva).max() <= 0.6 * 0.952 < abs(lenient.replay.import_mva).max()


def test_a_margin_in_one_period_moves_only_that_periods_taps_and_by_the_fewest_steps():
    problem = replace(regulated_feeder(0, 1), tap_changes=20)
    solvers = Solvers(problem)
    margins = problem.no_margins
    limits = problem.grid.limits
    start = HostingPlan(np.array([0.05, 0.05]), solvers.base.taps)
    lower = np.flatnonzero(limits.sign < 0)

    def excess(taps):
        settings = solvers.grids[0].layout.settings(replace(start, taps=taps))
        return np.array([linear.excess(settings) for linear in solvers.grids]) + margins

    margins[:, 2, lower] = 0.5 - excess(start.taps)[:, 2, lower].max()
    solvers.subproblems.tighten(margins)
    found = nearest_plan(problem, solvers.subproblems, [], start, 0.1, Prices(tap_step=2.0, size_percent=2.0))
    moves = [np.outer(np.eye(4)[2], move) for move in itertools.product(range(-2, 3), repeat=2)]
    fewest = min(np.abs(move).sum() for move in moves if excess(start.taps + move).max() <= 0)
    assert np.abs(found.taps - start.taps).sum(axis=1).tolist() == [0, 0, fewest, 0]
    assert fewest > 0
    np.testing.assert_allclose(found.sizes_mw, start.sizes_mw)


@pytest.mark.parametrize(("energy_worth", "tap", "capacity_mw"), [(0.9, 1, 2.04), (1.05, 0, 2.0)])
def test_a_tap_step_is_taken_only_if_its_capacity_is_worth_its_energy(energy_worth, tap, capacity_mw):
    """A step of 2 % lets 1 MW of impedance load take 0.04 MW more: as much capacity as energy, behind 1 MVA."""
    net = empty_net()
    pp.create_buses(net, 2, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    taps = {"tap_min": 0, "tap_max": 1, "tap_step_percent": 2.0, "tap_neutral": 0, "tap_pos": 0}
    pp.create_transformer_from_parameters(
        net, 0, 1, 10.0, KV, KV, 0.001, 0.1, 0.0, 0.0, tap_side="lv", tap_changer_type="Ratio", **taps
    )
    pp.create_load(net, 1, 1.0, const_z_p_percent=100.0)
    draw = Draw(1.0, (grid := model_of(net)).stored_power()[None], np.ones((1, 1)))
    solvers = Solvers(
        problem := Problem(grid, [Site(1, "wind")], regulators_of(grid, [0]), [draw], 0, substation_mva=1.0)
    )
    tightener = Tightener(problem, solvers.grids, solvers.subproblems, Replayer(problem), energy_worth)
    plan = tightener.settle_from(HostingPlan(np.array([2.04]), np.zeros((1, 1))), problem.no_margins).point.plan
    assert (plan.taps.item(), plan.capacity_mw) == (tap, pytest.approx(capacity_mw, abs=2e-3))


def test_energy_is_worth_the_fronts_slope_but_nothing_at_the_greatest_capacity():
    solvers = Solvers(problem := two_buses([1.0]))
    points = [solvers.point(HostingPlan(np.array([size_mw]), solvers.base.taps)) for size_mw in (0.2, 0.5, 1.2)]
    # 1 MW more is all exported, and loses 0.05 MW. Energies within the gap, here half of 0.25 MW, count as that far apart.
    assert energy_worths(points, problem, 1e-4) == pytest.approx([20, 20, 0])
    assert energy_worths(points, problem, 0.5) == pytest.approx([8, 8, 0])


def test_in_a_fresh_year_no_limit_is_passed_to_save_energy():
    net = chain(ohms=[5 + 5j], loads_mw=[3.0 + 0j], min_vm_pu=0.95)
    net.load["const_z_p_percent"] = 100.0
    draw = Draw(1.0, (grid := model_of(net)).stored_power()[None], np.zeros((1, 1)))
    problem = Problem(grid, [Site(1, "wind")], [], [draw], 0, reactive=True)
    for heeding_ac in (False, True):
        replay = replay_fresh(
            problem, Replayer(problem), HostingPlan(np.array([0.5]), np.zeros((1, 0))), draw, 1e-5, heeding_ac
        )
        assert not replay.secure.any()
        assert replay.generation.item() == pytest.approx(0.5j, abs=1e-4)  # all that it has, to lift the voltage


def test_no_reactive_power_circulates_between_a_site_and_a_generator_at_its_bus():
    solvers = Solvers(replace(regulated_feeder(3, 3, generator=True), sites=[Site(4, "wind"), Site(6, "pv")]))
    point = solvers.point(solvers.lshaped.solve(Goal(True), solvers.base, 60).plan)
    mvar = np.array(
        [at(grid.generation, one.settings).imag for grid, one in zip(solvers.grids, point.outcomes, strict=True)]
    )
    assert point.plan.sizes_mw[0] > 0
    assert np.abs(mvar).max(axis=(0, 1)).astype(bool).tolist() == [False, True]


def test_a_site_that_nothing_limits_is_refused():
    solvers = Solvers(problem := two_buses([1.0], site=Site(0, "wind")))
    with pytest.raises(InputError, match="nothing limits the wind at bus 0"):
        trace_front(problem, solvers.lshaped, solvers.subproblems, solvers.base, 2, 60, lambda _: None)


def test_one_of_two_parallel_transformers_cannot_regulate_alone():
    with pytest.raises(InputError, match="trafo 1 runs in parallel with trafo 0"):
        regulators_of(model_of(awkward_radial()), [0])


def test_a_grid_that_breaks_its_limits_without_generators_is_refused():
    with pytest.raises(InputError, match="no tap schedule keeps the loading limit of line 0"):
        Solvers(two_buses([1.0], rating_mva=0.1))


def test_the_model_follows_pandapower_on_an_awkward_grid_and_the_replay_equals_it():
    net = awkward_radial()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 60.0, 50.0
    net.trafo["tap_pos"] = 0.0
    grid = model_of(net)
    regulators = regulators_of(grid, [0, 1, 2])
    assert [(one.trafos, round(one.step_pu, 3)) for one in regulators] == [((0, 1), -0.015), ((2,), 0.015)]
    problem = Problem(grid, [Site(20, "pv")], regulators, [Draw(1.0, grid.stored_power()[None], np.array([[0.5]]))], 0)
    linear = LinearGrid(problem, problem.draws[0])
    plan = HostingPlan(np.array([12.0]), np.array([[-2.0, 1.0]]))
    settings = linear.layout.settings(plan)
    replay = Replayer(problem).replay(plan, [linear], [settings], verdict=True)

    plain = grid.net_with(grid.stored_power())
    pp.create_sgen(plain, 20, 6.0)
    plain.trafo["tap_pos"] = [-2, -2, 1]
    pp.runpp(plain, numba=False)
    vm_pu = plain.res_bus.vm_pu[grid.buses].to_numpy()
    np.testing.assert_allclose(grid.at_buses(np.abs(replay.voltage[0, 0])), vm_pu, atol=1e-7)
    assert replay.load_mw.item() == pytest.approx(plain.res_load.p_mw.sum())
    assert replay.losses_mw.item() == pytest.approx(plain.res_line.pl_mw.sum() + plain.res_trafo.pl_mw.sum(), abs=1e-6)
    # (18) adds a tap's step where a transformer multiplies: once below the first regulator, and again at bus 50.
    additive = (1.02 / 0.97 - 1.05) * (grid.buses > 5) + 0.015 * (vm_pu[4] - 1) * (grid.buses == 50)
    np.testing.assert_allclose(grid.at_buses(at(linear.voltage, settings)[0]) + additive, vm_pu, atol=3e-4)
    # Loads take 1.2 times that error of 0.0023 pu, and their tangent at 1 pu misses 0.6 * 0.06 ** 2.
    assert linear.energy_mw(settings).item() == pytest.approx((replay.load_mw + replay.losses_mw).item(), rel=5e-3)
    over = replace(problem, substation_mva=1.0)
    assert not Replayer(over).replay(plan, [LinearGrid(over, over.draws[0])], [settings], verdict=True).secure.any()


@pytest.mark.parametrize("seed", range(5))
def test_each_deletion_is_the_best_of_its_step(seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(14, 3))
    probabilities = rng.dirichlet(np.ones(14))

    def nearest(k, kept):
        return min(kept, key=lambda other: np.linalg.norm(features[k] - features[other]))

    def distance(kept):
        return sum(p * np.linalg.norm(features[k] - features[nearest(k, kept)]) for k, p in enumerate(probabilities))

    reduction = reduce_scenarios(features, probabilities, 3)
    kept = set(range(14))
    for deleted in reduction.deleted:
        assert deleted == min(kept, key=lambda k: distance(kept - {k}))
        kept.remove(deleted)
    assert (set(reduction.kept), reduction.distance) == (kept, pytest.approx(distance(kept)))
    inherited = [sum(p for k, p in enumerate(probabilities) if nearest(k, kept) == heir) for heir in reduction.kept]
    np.testing.assert_allclose(reduction.probabilities, inherited)


def test_the_wind_follows_the_papers_law_and_curve():
    speeds = weather.wind_speeds(np.array([8.0]), 200_000, np.random.default_rng(0))
    scale = 2 / np.sqrt(np.pi) * 8.0  # (37)
    assert (speeds.mean(), (speeds < 5).mean()) == pytest.approx((8.0, 1 - np.exp(-((5 / scale) ** 2))), rel=0.01)
    assert weather.turbine_output(np.array([4.9, 10, 15, 24.9, 25.1])).tolist() == [0, 0.5, 1, 1, 0]
