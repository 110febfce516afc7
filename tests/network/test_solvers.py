"""A change that HiGHS refuses must not leave it solving another model."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from network.solvers.direct import LinearSolver, Programme, SolverError, solve_linear
from network.solvers.incremental import IncrementalLP


def solver():
    """Maximise 2 x + y, with each at most 5 and their sum at most 8."""
    total = sp.csr_array(np.ones((1, 2)))
    return LinearSolver(Programme(np.array([-2.0, -1.0]), np.zeros(2), np.full(2, 5.0), total, np.array([8.0])))


def test_a_row_that_is_taken_binds():
    model = solver()
    model.add_rows(np.array([[1.0, 1e-14]]), np.array([4.0]))  # HiGHS only warns of so small an entry
    assert model.solve().x == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("change", "arguments"),
    [
        ("add_rows", ([[1e16, 1.0]], [1.0])),
        ("add_rows", ([[np.nan, 1.0]], [1.0])),
        ("add_rows", ([[1.0, 1.0]], [np.nan])),
        ("set_cost", ([np.nan, 1.0],)),
        ("set_bounds", (0, [np.nan])),
        ("delete_rows", ([4],)),
    ],
)
def test_a_refused_change_is_an_error(change, arguments):
    with pytest.raises(SolverError):
        getattr(solver(), change)(*map(np.array, arguments))


def test_in_hostings_programme_too():
    programme = IncrementalLP()
    columns = programme.add_columns(2)
    with pytest.raises(SolverError, match="changeColsBounds"):
        programme.set_bounds(columns, np.nan, 1.0)


def drawn_programme(seed, rows):
    rng = np.random.default_rng(seed)
    matrix = sp.csr_array(rng.normal(size=(rows, 6)))
    return Programme(rng.normal(size=6), -rng.random(6), rng.random(6), matrix, rng.random(rows))


@pytest.mark.parametrize("rows", [0, 3])
def test_a_single_solve_equals_scipys(rows):
    for seed in range(5):
        stated = drawn_programme(seed, rows)
        bounds = np.column_stack([stated.lower, stated.upper])
        expected = linprog(stated.cost, stated.matrix.toarray(), stated.bound, bounds=bounds)
        optimum = solve_linear(stated)
        assert optimum.x == pytest.approx(expected.x)
        assert optimum.multipliers == pytest.approx(-expected.ineqlin.marginals)


def test_a_single_solve_owes_nothing_to_those_before():
    """All points with a sum of 8 are optimal, so any memory could show."""
    tied = Programme(-np.ones(6), np.zeros(6), np.full(6, 5.0), sp.csr_array(np.ones((1, 6))), np.array([8.0]))
    for seed in range(5):
        solve_linear(drawn_programme(seed, 3))
        with pytest.raises(SolverError):
            solve_linear(tied.with_rows(sp.csr_array(np.full((1, 6), np.nan)), np.ones(1)))
        np.testing.assert_array_equal(solve_linear(tied).x, LinearSolver(tied).solve().x)


def test_crossed_bounds_are_infeasible_without_rows_too():
    assert solve_linear(Programme(np.ones(1), np.ones(1), np.zeros(1), sp.csr_array((0, 1)), np.zeros(0))) is None
