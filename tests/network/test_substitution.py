"""Substitution by levels gives what a dense solve gives."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from network.formulations.linear_ac import PowerFlowEquations
from network.powerflow import newton
from network.powerflow.substitution import Levels, Substitution
from tests.grids import awkward_radial, model_of


@pytest.mark.parametrize("transposed", [False, True])
def test_factors_of_changing_pattern_and_pivots(transposed):
    rng = np.random.default_rng(0)
    levels = Levels(40)
    for density in (0.0, 0.05, 0.3, 0.05):
        matrix = rng.normal(size=(40, 40)) * (rng.random((40, 40)) < density) + rng.permutation(3 * np.eye(40))
        given = rng.normal(size=(40, 5))
        substitution = Substitution(splu(sp.csc_array(matrix)), levels, transposed)
        x = given[substitution.rows_given]
        substitution.solve(x)
        expected = np.linalg.solve(matrix.T if transposed else matrix, given)
        np.testing.assert_allclose(x[substitution.rows_found], expected, atol=1e-9)


def test_sensitivities_equal_those_from_superlu(monkeypatch):
    grid = model_of(awkward_radial())
    state = PowerFlowEquations(grid).solve(grid.injection(grid.stored_power()))
    rows = np.arange(len(grid.limits))
    changes = np.vstack([np.eye(grid.size), 1j * np.eye(grid.size)])
    expected = state.limit_gradients(rows), state.response(changes)
    for name, value in (("BY_LEVEL_FROM_UNKNOWNS", 0), ("BY_LEVEL_FROM_CASES", 0), ("CASES_AT_ONCE", 5)):
        monkeypatch.setattr(newton, name, value)
    np.testing.assert_allclose(state.limit_gradients(rows), expected[0], atol=1e-9)
    np.testing.assert_allclose(state.response(changes), expected[1], atol=1e-12)
