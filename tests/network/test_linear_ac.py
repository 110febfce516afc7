import numpy as np
import pytest

from network.formulations.linear_ac import PowerFlowEquations
from tests.grids import model_of, random_feeder


def solved(seed, **options):
    grid = model_of(random_feeder(seed, meshed=True, second_source=True, generator=True, **options))
    equations = PowerFlowEquations(grid)
    injection = grid.injection(grid.stored_power())
    rng = np.random.default_rng(seed)
    change = 1e-3 * (rng.normal(size=grid.size) + 1j * rng.normal(size=grid.size))
    return *(equations.solve(injection + k * change) for k in (-1, 0, 1)), change, rng


@pytest.mark.parametrize("seed", range(3))
def test_gradients_equal_finite_differences(seed):
    below, state, above, change, _ = solved(seed, zip_loads=True)
    rows = np.flatnonzero(np.abs(state.limited) > 1)
    predicted = (state.limit_gradients(rows).conj() @ change).real
    np.testing.assert_allclose(predicted, (above.excess - below.excess)[rows] / 2, atol=1e-4)
    np.testing.assert_allclose((state.predicted_excess(change) - state.excess)[rows], predicted, atol=1e-8)
    dp, dq = (state.interface_gradients.conj() @ change).real
    assert complex(dp, dq) == pytest.approx((above.interface - below.interface) / 2, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_curvature_equals_second_differences(seed):
    below, state, above, change, rng = solved(seed)
    multipliers = rng.random(len(state.excess)) * (np.abs(state.limited) > 2)
    values = [50 * s.interface.real + 20 * s.interface.imag + multipliers @ s.excess for s in (below, state, above)]
    curvature = state.curvature(change[None], 50 + 20j, multipliers)[0, 0]
    assert curvature == pytest.approx(values[0] - 2 * values[1] + values[2], rel=2e-3)
