"""A direct interface to Clarabel, for a programme with a quadratic cost."""

from dataclasses import replace
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats
from network.solvers.direct import WORKING_SET_FROM, Optimum, Programme, SolverError


class Circles(NamedTuple):
    """|centre + matrix x| <= radius, over a programme's leading variables."""

    matrix: sp.csr_array
    centre: Complexes
    radius: Floats


def solve_quadratic(programme: Programme, hessian: sp.csc_array) -> Optimum | None:
    """The optimum with x'Hx / 2 added to the cost, or None if infeasible. H covers the leading variables.

    Of many variables most stay on a bound at 0. They are left out until their reduced cost says that they should move.
    """
    count = len(programme.cost)
    lower = programme.lower
    upper = programme.upper
    padded = sp.csc_array(hessian, copy=True)
    padded.resize((count, count))
    if count < WORKING_SET_FROM:
        return solve_in_clarabel(programme, padded)
    resting = (np.minimum(np.abs(lower), np.abs(upper)) < 1e-9) & np.isfinite(upper)
    working = ~resting | (np.diff(padded.indptr) > 0)
    matrix = programme.matrix.tocsc()
    while True:
        part = replace(
            programme,
            cost=programme.cost[working],
            lower=lower[working],
            upper=upper[working],
            matrix=matrix[:, working].tocsr(),
        )
        try:
            optimum = solve_in_clarabel(part, padded[working][:, working]) if working.any() else None
        except SolverError:
            optimum = None
        if optimum is None:
            return solve_in_clarabel(programme, padded)
        x = np.zeros(count)
        x[working] = optimum.x
        reduced = programme.cost + optimum.multipliers @ matrix
        wanted = ~working & np.where(reduced > 0, lower < -1e-9, upper > 1e-9) & (np.abs(reduced) > 1e-7)
        if not wanted.any():
            return Optimum(x, optimum.multipliers)
        working |= wanted


def clarabel_tolerances(aimed_at: float, accepted: float) -> dict[str, object]:
    return {
        f"{level}tol_{measure}": tolerance
        for level, tolerance in (("", aimed_at), ("reduced_", accepted))
        for measure in ("gap_abs", "gap_rel", "feas")
    }


def solve_in_clarabel(
    programme: Programme, padded: sp.csc_array, circles: Circles | None = None, **options: object
) -> Optimum | None:
    """`solve_quadratic` for a Hessian that covers all the variables. `options` are Clarabel's settings.

    The multipliers of any `circles` follow those of the rows.
    """
    rows = len(programme.bound)
    is_equality = np.zeros(rows, dtype=bool) if programme.is_equality is None else programme.is_equality
    order = np.argsort(~is_equality, kind="stable")
    # An interior-point method wants variables of one size, and no variable that is fixed.
    span = np.where(np.isfinite(programme.upper), programme.upper - programme.lower, 1.0)
    free = np.flatnonzero(span > 0)
    x = np.clip(0.0, programme.lower, programme.upper)
    stretch = sp.diags_array(span, format="csc")[:, free]
    cost = stretch.T @ (programme.cost + padded @ x)
    quadratic = sp.triu(stretch.T @ padded @ stretch, format="csc")
    unit = max(np.abs(cost).max(initial=1e-9), quadratic.diagonal().max(initial=0.0))
    capped = np.isfinite(programme.upper[free])
    identity = sp.eye_array(len(free), format="csr")
    matrix = sp.vstack([programme.matrix[order] @ stretch, -identity, identity[capped]], format="csc")
    room_below = (x - programme.lower)[free] / span[free]
    room_above = (programme.upper - x)[free] / span[free]
    bound = np.concatenate([(programme.bound - programme.matrix @ x)[order], room_below, room_above[capped]])

    settings = clarabel.DefaultSettings()
    for option, value in ({"verbose": False} | clarabel_tolerances(1e-11, 1e-7) | options).items():
        setattr(settings, option, value)
    equalities = int(is_equality.sum())
    linear = len(bound)
    cones = [clarabel.ZeroConeT(equalities)] * bool(equalities) + [clarabel.NonnegativeConeT(linear - equalities)]
    if circles and len(circles.radius):
        cone_rows, cone_bound = _as_cones(circles, len(x))
        matrix = sp.vstack([matrix, cone_rows @ stretch], format="csc")
        bound = np.append(bound, cone_bound - cone_rows @ x)
        cones += [clarabel.SecondOrderConeT(3)] * len(circles.radius)
    found = clarabel.DefaultSolver(quadratic / unit, cost / unit, matrix, bound, cones, settings).solve()
    if "PrimalInfeasible" in str(found.status):
        return None
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"Clarabel: {found.status}")
    duals = unit * np.array(found.z)
    return Optimum(x + stretch @ np.array(found.x), np.append(duals[:rows][np.argsort(order)], duals[linear::3]))


def _as_cones(circles: Circles, width: int) -> tuple[sp.csr_array, Floats]:
    """Three rows for each circle: bound - matrix x is its radius, and then the point's two parts."""
    count = len(circles.radius)
    parts = sp.vstack([sp.csr_array(circles.matrix.shape), -circles.matrix.real, -circles.matrix.imag], format="csr")
    parts.resize((3 * count, width))
    bound = np.column_stack([circles.radius, circles.centre.real, circles.centre.imag]).ravel()
    return parts[np.arange(3 * count).reshape(3, count).T.ravel()], bound
