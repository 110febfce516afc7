"""The dispatch of a grid's own generators, against hand values, `runopp` and MATPOWER's published optima."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

import cosim
from tests.cosim.operated import cuts
from tests.grids import empty_net

slow = pytest.mark.slow
TWO_BUSES = """
function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.05 0.95; 2 2 100 0 0 0 1 1 0 110 1 1.05 0.95];
mpc.gen = [1 0 0 500 -500 1 100 1 200 0; 2 0 0 500 -500 1 100 1 200 0];
mpc.branch = [{ends} 0 0.2 0 {rating} 0 0 {tap} 0 1 {angles}];
mpc.gencost = [{costs}];
"""
LINEAR = "2 0 0 2 10 0; 2 0 0 2 30 5"


def two_buses(tmp_path, ends="1 2", rating=0, tap=0, angles="-360 360", costs=LINEAR):
    path = tmp_path / "two.m"
    path.write_text(TWO_BUSES.format(ends=ends, rating=rating, tap=tap, angles=angles, costs=costs))
    return path


def test_quadratic_costs_meet_at_one_marginal_cost(tmp_path):
    results = cosim.dispatch(two_buses(tmp_path, costs="2 0 0 3 0.1 10 0; 2 0 0 3 0.3 2 7"))
    np.testing.assert_allclose(results.generators.p_mw, [65, 35], atol=1e-3)
    np.testing.assert_allclose(results.buses.price_eur_per_mwh, 23, atol=1e-3)
    assert results.summary["total_cost_eur"] == pytest.approx(0.1 * 65**2 + 650 + 0.3 * 35**2 + 70 + 7)


def test_a_piecewise_linear_cost_stops_at_its_kink(tmp_path):
    results = cosim.dispatch(two_buses(tmp_path, costs="1 0 0 3 0 100 40 500 200 8500; 2 0 0 2 30 0 0 0 0 0"))
    np.testing.assert_allclose(results.generators.p_mw, [40, 60], atol=1e-3)
    assert results.summary["total_cost_eur"] == pytest.approx(500 + 1800, abs=0.01)


@pytest.mark.parametrize(
    ("ends", "tap", "angles"), [("1 2", 0, "-30 5"), ("2 1", 0, "-5 30"), ("2 1", 1.0000001, "-5 30")]
)
def test_an_angle_limit_splits_the_price(tmp_path, ends, tap, angles):
    results = cosim.dispatch(two_buses(tmp_path, ends=ends, tap=tap, angles=angles))
    assert results.generators.p_mw[0] == pytest.approx(100 * 1.05**2 * np.sin(np.radians(5)) / 0.2, abs=1e-3)
    np.testing.assert_allclose(
        results.buses[["price_eur_per_mwh", "congestion_eur_per_mwh"]], [[10, 0], [30, 20]], atol=1e-3
    )


def test_a_rating_in_mva_is_not_one_of_current(tmp_path):
    path = two_buses(tmp_path, rating=50)
    by_power, by_current = (cosim.dispatch(path, ratings=ratings) for ratings in (None, "current"))
    assert by_power.generators.p_mw[0] == pytest.approx(50, abs=0.1)
    assert by_current.generators.p_mw[0] == pytest.approx(50 * 1.05, abs=0.1)
    assert not by_power.summary["caveats"]
    by_power.save(tmp_path / "out")
    assert cosim.verify(tmp_path / "out")[["secure", "agrees"]].all(axis=None)


def test_any_job_can_rate_in_mva():
    net = empty_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0, 1.08)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.001, 0.001, 0.0, 5 / np.sqrt(3) / 20)
    pp.create_sgen(net, 1, 6.0)
    cut_mw = [cosim.clear(net, cuts((1, 6.0, 10)), ratings=kind).bids.accepted_mw[0] for kind in ("mva", "current")]
    assert cut_mw == pytest.approx([1.0, 6 - 5 * 1.08], abs=1e-3)


def test_it_agrees_with_runopp_and_its_prices_with_finite_differences():
    net = networks.case30()
    net.ext_grid["controllable"] = True
    results = cosim.dispatch(net, ratings="current")
    solved = copy.deepcopy(net)
    pp.runopp(solved, numba=False)
    assert results.summary["total_cost_eur"] == pytest.approx(solved.res_cost, rel=1e-5)
    bus = results.buses.price_eur_per_mwh.idxmax()
    for power, column in (((1e-3, 0.0), "price_eur_per_mwh"), ((0.0, 1e-3), "price_eur_per_mvarh")):
        pp.create_load(more := copy.deepcopy(net), bus, *power)
        added_eur = (
            cosim.dispatch(more, ratings="current").summary["total_cost_eur"] - results.summary["total_cost_eur"]
        )
        assert results.buses[column][bus] == pytest.approx(added_eur / 1e-3, rel=0.01)


# The well-known optima of MATPOWER's `runopf` on its own cases.
@pytest.mark.parametrize(
    ("case", "published"),
    [
        ("9", 5296.69),
        ("30", 576.89),
        *(pytest.param(*one, marks=slow) for one in (("39", 41864.18), ("118", 129660.70), ("300", 719725.11))),
    ],
)
def test_published_optima(case, published):
    results = cosim.dispatch(f"matpower:case{case}")
    assert results.summary["total_cost_eur"] == pytest.approx(published, rel=1e-4)
    assert results.steps[["status", "secure"]].values.tolist() == [["optimal", True]]
    assert results.unit_violations.empty
    assert cosim.verify(results)[["secure", "agrees"]].all(axis=None)


def test_a_load_that_the_generators_cannot_carry_is_a_shortfall(command, tmp_path):
    path = two_buses(tmp_path)
    path.write_text(path.read_text().replace("1 200 0", "1 45 0"))
    code, printed, _ = command("dispatch", path, "--strict")
    assert code == 1
    assert "No dispatch keeps every limit" in printed


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ("", "it states no costs"),
        ("2 0 0 4 1 1 1 1; 2 0 0 2 30 0 0 0", "gencost, row 1, is neither quadratic nor piecewise linear"),
        ("2 0 0 3 -1 10 0; 2 0 0 3 0 30 0", "ext_grid 0: its marginal cost falls"),
    ],
)
def test_costs_that_cannot_be_followed_are_refused(tmp_path, costs, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.dispatch(two_buses(tmp_path, costs=costs))
