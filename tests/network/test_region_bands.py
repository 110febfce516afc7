from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import shapely

from network.regions.band import untangled
from network.regions.fan import Fan, Flows
from network.regions.linear import Settings
from network.regions.methods import map_region
from network.regions.problem import static_problem
from network.regions.shapes import extent, fill_and_error
from tests.grids import model_of, random_feeder, with_flexible_units


def polygon(points):
    return shapely.Polygon(np.column_stack([points.real, points.imag]))


def batteries_on_own_lines(count):
    """Each moves 1 MW either way behind 0.01 pu of reactance, so Q is about 0.01 times the sum of their P squared."""
    net = pp.create_empty_network()
    pp.create_buses(net, count + 1, 10.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    ends = np.arange(1, count + 1)
    pp.create_lines_from_parameters(net, [0] * count, ends, 1.0, 1e-4, 1.0, 0.0, 1.0)
    pp.create_storages(net, ends, 0.0, 1.0, sn_mva=1.0, min_q_mvar=0.0, max_q_mvar=0.0, controllable=True)
    return static_problem(model_of(net))


def band_of_two():
    """Losses are least when both take half of P, and greatest when one is at an end of its range."""
    p_mw = np.linspace(-2, 2, 401)
    floor = p_mw + 0.01j * p_mw**2 / 2
    ceiling = p_mw + 0.01j * (1 + (np.abs(p_mw) - 1) ** 2)
    return np.append(floor, ceiling[-2:0:-1])


@pytest.mark.slow
def test_the_band_of_two_batteries_by_hand():
    points = map_region(batteries_on_own_lines(2), "certified", Settings()).points
    fill, error = fill_and_error(points, band_of_two())
    assert polygon(points).is_valid
    assert fill > 0.9
    assert error < 0.001


@pytest.mark.slow
def test_the_curve_of_one_battery_is_a_simple_polygon_without_width():
    mapped = map_region(batteries_on_own_lines(1), "certified", Settings())
    p_mw = np.linspace(-1, 1, 401)
    curve = shapely.LineString(np.column_stack([p_mw, 0.01 * p_mw**2]))
    assert mapped.confirmed
    assert polygon(mapped.points).is_valid
    assert curve.buffer(3e-5).covers(polygon(mapped.points))
    assert extent(mapped.points).real == pytest.approx(2, abs=1e-4)


def test_a_figure_of_eight_is_untangled_within_the_band():
    flows = Flows(batteries_on_own_lines(2))
    fan = Fan(flows, np.zeros(4))
    powers = np.array([[1, 1], [0.5, 0.5], [0, 0], [0, -1], [-1, -1], [-0.5, -0.5], [0.1, 0.1], [1, 0]], dtype=complex)
    xs, points = fan.refine(*fan.spokes(powers.view(float)), 1e-3)
    assert not polygon(points).is_valid
    xs, points = untangled(fan, xs, points, 1e-3)
    assert polygon(points).is_valid
    assert polygon(points).exterior.is_ccw
    assert polygon(band_of_two()).buffer(3e-5).covers(polygon(points))
    np.testing.assert_allclose(flows.check(xs)[1], points, rtol=0, atol=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "meshed", "p_share", "q_share"),
    [(0, False, 1, 0), (0, False, 0, 1), (3, False, 1, 0), (3, False, 1, 0.003), (5, True, 1, 0), (5, True, 1, 0.003)],
)
def test_a_band_does_not_cross_itself(seed, meshed, p_share, q_share):
    problem = static_problem(model_of(with_flexible_units(random_feeder(seed, meshed=meshed))))
    low, high = (p_share * end.real + 1j * q_share * end.imag for end in (problem.low, problem.high))
    mapped = map_region(replace(problem, low=low, high=high), "certified", Settings())
    assert mapped.confirmed
    assert polygon(mapped.points).is_valid
    assert polygon(mapped.points).exterior.is_ccw
