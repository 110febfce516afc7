"""A direct interface to HiGHS, for loops in which cvxpy would cost more than the solve."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from network.arrays import Bools, Floats, Ints

HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_max_nodes": 20_000,  # a limit in nodes, not seconds, gives the same result on every machine
}


WORKING_SET_FROM = 400  # variables


def sparse_of(dense: Floats) -> sp.csr_array:
    """Quicker than scipy's conversion, which goes by way of another format."""
    used = dense != 0
    rows, columns = used.nonzero()
    starts = rows.searchsorted(np.arange(len(dense) + 1))
    return sp.csr_array((dense[used], columns.astype(np.int32), starts.astype(np.int32)), shape=dense.shape)


class SolverError(RuntimeError):
    """A solver gave neither a solution nor a proof that there is none."""


def _checked(name: str) -> Callable[..., Any]:
    change = getattr(highspy.Highs, name)

    def checked(highs: highspy.Highs, *arguments: Any) -> Any:
        if (status := change(highs, *arguments)) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused {name}: an index or a value is out of its range")
        return status

    return checked


def _refuse_nan(values: Floats, what: str) -> None:
    """HiGHS takes it without a word, and may then call any point optimal."""
    if np.isnan(values).any():
        raise SolverError(f"a {what} for HiGHS is not a number")


class CheckedHighs(highspy.Highs):
    """HiGHS tells of a change that it refuses only by a status, and would go on to solve the model without it."""

    addRows = _checked("addRows")
    addVars = _checked("addVars")
    changeColsBounds = _checked("changeColsBounds")
    changeColsCost = _checked("changeColsCost")
    changeColsIntegrality = _checked("changeColsIntegrality")
    changeRowsBounds = _checked("changeRowsBounds")
    deleteRows = _checked("deleteRows")
    passModel = _checked("passModel")
    setOptionValue = _checked("setOptionValue")


@dataclass(frozen=True)
class Programme:
    """Minimise cost'x subject to matrix x <= bound and lower <= x <= upper. The rows `is_equality` hold exactly."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    bound: Floats
    is_equality: Bools | None = None

    def with_rows(self, matrix: sp.csr_array, bound: Floats) -> "Programme":
        """The programme with more rows, which may leave out its last variables."""
        wide = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(len(bound), len(self.cost)))
        return replace(
            self,
            matrix=sp.vstack([self.matrix, wide], format="csr"),
            bound=np.append(self.bound, bound),
            is_equality=None if self.is_equality is None else np.append(self.is_equality, np.zeros(len(bound), bool)),
        )

    def elastic(self, penalty: Floats) -> "Programme":
        """The programme in which each row with a finite penalty may be passed at that price."""
        soft = np.flatnonzero(np.isfinite(penalty))
        slack = -sp.eye_array(len(penalty), format="csc")[:, soft]
        return Programme(
            np.concatenate([self.cost, penalty[soft]]),
            np.concatenate([self.lower, np.zeros(len(soft))]),
            np.concatenate([self.upper, np.full(len(soft), np.inf)]),
            sp.hstack([self.matrix, slack], format="csr"),
            self.bound,
            self.is_equality,
        )


@dataclass(frozen=True)
class Optimum:
    x: Floats
    multipliers: Floats  # of the rows, negative only for an equality; zeros for an integer programme
    proven: bool = True  # False if the search for integers met its node limit


class LinearSolver:
    """One HiGHS model. It keeps its basis when costs change or rows are added."""

    def __init__(self, programme: Programme, integers: Ints | None = None, highs: CheckedHighs | None = None) -> None:
        """`highs` is an instance without a model, to use in place of a new one."""
        self._highs = highs or CheckedHighs()
        self._highs.silent()
        self._columns = np.arange(len(programme.cost), dtype=np.int32)
        for option, value in HIGHS_OPTIONS.items():
            if integers is not None or not option.startswith("mip"):
                self._highs.setOptionValue(option, value)
        self._highs.addVars(len(self._columns), programme.lower, programme.upper)
        self.set_cost(programme.cost)
        self.add_rows(programme.matrix, programme.bound)
        self._equalities = np.flatnonzero([] if programme.is_equality is None else programme.is_equality)
        if len(rows := self._equalities):
            self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), programme.bound[rows], programme.bound[rows])
        if integers is None:
            self._highs.setOptionValue("presolve", "off")
            # 0 is primal after a new cost and dual after a new row. With many variables, the dual's bound flips win.
            self._highs.setOptionValue("simplex_strategy", int(len(self._columns) >= WORKING_SET_FROM))
        else:
            self._highs.changeColsIntegrality(
                len(integers), integers.astype(np.int32), np.ones(len(integers), np.uint8)
            )

    def set_cost(self, cost: Floats) -> None:
        _refuse_nan(cost, "cost")
        self._highs.changeColsCost(len(self._columns), self._columns, cost)

    def add_rows(self, matrix: sp.csr_array | Floats, bound: Floats) -> None:
        if isinstance(matrix, np.ndarray):  # a few dense rows, for which scipy's conversion would cost more than the LP
            starts = np.arange(len(bound)) * len(self._columns)
            columns = np.tile(self._columns, len(bound))
            values = np.ascontiguousarray(matrix).ravel()
        else:
            starts = matrix.indptr[:-1]
            columns = matrix.indices
            values = matrix.data
        _refuse_nan(values, "constraint")
        indices = starts.astype(np.int32), columns.astype(np.int32)
        self._highs.addRows(len(bound), np.full(len(bound), -np.inf), bound, len(values), *indices, values)

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_bounds(self, first_row: int, bound: Floats) -> None:
        rows = np.arange(first_row, first_row + len(bound), dtype=np.int32)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), bound)

    def solve(self, with_multipliers: bool = True) -> Optimum | None:
        """The optimum, or None if the programme is infeasible."""
        self._highs.run()
        status = self._highs.getModelStatus()
        states = highspy.HighsModelStatus
        if status == states.kUnknown:  # a warm basis can go bad
            self._highs.clearSolver()
            self._highs.run()
            status = self._highs.getModelStatus()
        if status in (states.kInfeasible, states.kUnboundedOrInfeasible):
            return None
        solution = self._highs.getSolution()
        if status not in (states.kOptimal, states.kSolutionLimit) or not solution.value_valid:
            raise SolverError(f"HiGHS: {self._highs.modelStatusToString(status)}")
        multipliers = np.zeros(0)
        if with_multipliers:
            duals = -np.array(solution.row_dual)
            multipliers = np.maximum(duals, 0.0)
            multipliers[self._equalities] = duals[self._equalities]
        return Optimum(np.array(solution.col_value, dtype=float), multipliers, proven=status == states.kOptimal)


class _Spare(threading.local):
    """Making an instance of HiGHS takes as long as solving a small programme, so each thread keeps one."""

    def __init__(self) -> None:
        self.highs = CheckedHighs()


_spare = _Spare()


def solve_linear(programme: Programme) -> Optimum | None:
    """`LinearSolver(programme).solve()`, for the many small programmes of a search. None inherits a basis."""
    if not len(programme.bound):
        x = np.where(programme.cost > 0, programme.lower, programme.upper)
        is_decided = np.abs(programme.cost) > HIGHS_OPTIONS["dual_feasibility_tolerance"]
        if (is_decided & np.isfinite(x) & (programme.lower <= programme.upper)).all():
            return Optimum(x, np.zeros(0))
    try:
        return LinearSolver(programme, highs=_spare.highs).solve()
    finally:
        _spare.highs.clearModel()
