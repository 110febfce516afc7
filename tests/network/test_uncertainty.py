import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from scipy import stats

from network.formulations.dc import ShiftFactors
from network.uncertainty.distributions import Empirical, Parametric, SunnyOrCloudy
from network.uncertainty.errors import ErrorGroup
from network.uncertainty.statistics import Share
from tests.grids import model_of

SCIPY = {"normal": stats.norm(), "laplace": stats.laplace(), "logistic": stats.logistic()}
SCIPY |= {"uniform": stats.uniform(), "weibull": stats.weibull_min(2.0)}


@pytest.mark.parametrize("name", SCIPY)
def test_laws_are_scipys_with_matched_variance(name):
    law = SCIPY[name]
    probabilities = [0.001, 0.2, 0.5, 0.9]
    expected = 0.1 * (law.ppf(probabilities) - law.mean()) / law.std()
    assert [Parametric(name, 0.1).quantile(p) for p in probabilities] == pytest.approx(expected)


def test_a_history_gives_back_its_own_values():
    draws = Empirical(np.array([0.3, -0.1, 0.0, -0.1])).at(np.random.default_rng(0).standard_normal(20_000))
    assert np.unique(draws, return_counts=True)[1] / 20_000 == pytest.approx([0.5, 0.25, 0.25], abs=0.01)


@pytest.mark.parametrize("correlation", [0.6, np.array([[1, 0.6], [0.6, 1]])])
def test_errors_are_correlated_across_units_and_time(correlation):
    group = ErrorGroup("pv", ("a", "b"), [Parametric("normal", 0.1)] * 20_000, correlation, 0.8)
    trajectory = group.trajectory(0)
    fresh = group.draw(group.distributions[0], 20_000, np.random.default_rng(0))
    for errors in (trajectory, fresh):
        assert np.cov(errors.T) == pytest.approx(0.01 * np.array([[1, 0.6], [0.6, 1]]), abs=6e-4)
    assert np.corrcoef(trajectory[1:, 0], trajectory[:-1, 0])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_another_unit_leaves_the_others_errors_alone():
    one, two = (
        ErrorGroup("pv", units, [Parametric("laplace", 0.1)] * 9, 0.5, 0.5).trajectory(3)
        for units in (("b",), ("a", "b"))
    )
    np.testing.assert_array_equal(one[:, 0], two[:, 1])


def test_all_units_share_one_sky():
    law = SunnyOrCloudy(Parametric("normal", 0.01), Parametric("normal", 0.01, mean=-0.5), 0.3)
    cloudy = ErrorGroup("pv", ("a", "b"), [law]).draw(law, 10_000, np.random.default_rng(0)) < -0.25
    assert (cloudy[:, 0] == cloudy[:, 1]).all()
    assert (cloudy.mean(), law.mean) == pytest.approx((0.3, -0.15), abs=0.015)


@pytest.mark.parametrize("events", [0, 50, 1000])
def test_intervals_are_clopper_pearsons(events):
    share = Share.of(events, 1000)
    assert (share.low, share.high) == pytest.approx(tuple(stats.binomtest(events, 1000).proportion_ci()), abs=1e-9)


def test_shift_factors_equal_pandapowers_dc_power_flow():
    net = networks.case14()
    net.trafo.loc[0, "shift_degree"] = 5.0
    grid = model_of(net)
    pp.rundcpp(net, numba=False)
    flows = ShiftFactors(grid).flows_mw(grid.injection(grid.stored_power()).real)
    np.testing.assert_allclose(flows, np.append(net.res_line.p_from_mw, net.res_trafo.p_hv_mw), atol=1e-6)
