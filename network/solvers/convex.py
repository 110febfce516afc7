"""Solving cvxpy problems: HiGHS for linear and integer ones, Clarabel for cones."""

import warnings

import cvxpy as cp
import numpy as np

from network.solvers.direct import HIGHS_OPTIONS
from network.solvers.quadratic import clarabel_tolerances

# What Clarabel calls almost solved is accepted, so its reduced tolerances are tightened too.
CLARABEL_OPTIONS = clarabel_tolerances(1e-9, 1e-6)


def solve_convex(problem: cp.Problem, conic: bool, **more: object) -> bool:
    """Whether a solution was found. No solve starts from an earlier one, so none depends on the steps before."""
    options = {"solver": cp.CLARABEL, **CLARABEL_OPTIONS} if conic else {"solver": cp.HIGHS, **HIGHS_OPTIONS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cvxpy's hints on speed and accuracy; the status is read below
        try:
            problem.solve(warm_start=False, **options | more)
        except (cp.SolverError, ValueError):  # cvxpy raises the latter for a status that it does not know
            return False
    stopped_with_solution = (
        problem.status == cp.USER_LIMIT and problem.is_mixed_integer() and np.isfinite(problem.value)
    )
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or bool(stopped_with_solution)
