"""A change that HiGHS refuses must not leave it solving another model."""

import numpy as np
import pytest
import scipy.sparse as sp

from network.solvers.direct import LinearSolver, Programme, SolverError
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
