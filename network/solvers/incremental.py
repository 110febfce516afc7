"""A HiGHS model that gains rows as they are found to matter, and keeps its basis."""

from dataclasses import dataclass

import highspy
import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints
from network.solvers.direct import CheckedHighs, SolverError

CONSTANT = -1  # stands where a column would, for the term that has none
NEGLIGIBLE = 1e-8
# Pivots for each row and column. The simplex method can take minutes to see an infeasibility that the interior point
# method proves at once.
STALLED_PIVOTS = 3
DEVEX = 1
STEEPEST_EDGE = 2
Status = highspy.HighsModelStatus


def sparse_rows(columns: Ints, values: Floats, width: int) -> tuple[sp.csr_array, Floats]:
    """The rows `sum of values * x[columns] <= 0`, as a matrix and its bounds."""
    used = (columns != CONSTANT) & (np.abs(values) > NEGLIGIBLE)
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    matrix = sp.csr_array((values[used], columns[used], starts), shape=(len(values), width))
    return matrix, -(values * (columns == CONSTANT)).sum(axis=1)


@dataclass(frozen=True)
class Search:
    x: Floats | None  # the best that was found
    cost: float
    bound: float


class IncrementalLP:
    def __init__(self, steepest_edge: bool = False) -> None:
        """Steepest edge restarts at each new row, so it pays only where a solve takes thousands of pivots."""
        self.highs = CheckedHighs()
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", STEEPEST_EDGE if steepest_edge else DEVEX)

    @property
    def width(self) -> int:
        return self.highs.getNumCol()

    def add_columns(self, *shape: int, lower: Floats | float = 0.0, upper: Floats | float = np.inf) -> Ints:
        columns = self.width + np.arange(int(np.prod(shape)), dtype=np.int32).reshape(shape)
        self.highs.addVars(columns.size, _filled(lower, shape), _filled(upper, shape))
        return columns

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.highs.changeColsBounds(
            columns.size, columns.ravel(), _filled(lower, columns.shape), _filled(upper, columns.shape)
        )

    def set_cost(self, columns: Ints, cost: Floats | float) -> None:
        self.highs.changeColsCost(columns.size, columns.ravel(), _filled(cost, columns.shape))

    def add_rows(self, columns: Ints, values: Floats) -> Ints:
        return self.add_matrix(*sparse_rows(columns, values, self.width))

    def add_matrix(self, matrix: sp.csr_array, bound: Floats) -> Ints:
        rows = self.highs.getNumRow() + np.arange(len(bound), dtype=np.int32)
        places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self.highs.addRows(len(bound), np.full(len(bound), -np.inf), bound, matrix.nnz, *places, matrix.data)
        return rows

    def set_row_bounds(self, rows: Ints, bound: Floats) -> None:
        self.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), bound)

    def solve(self) -> Floats | None:
        """The optimum, with a last entry of 1 for CONSTANT; None if there is none."""
        self.highs.setOptionValue("simplex_iteration_limit", STALLED_PIVOTS * (self.width + self.highs.getNumRow()))
        self.highs.run()
        self.highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        if self.highs.getModelStatus() not in (Status.kOptimal, Status.kInfeasible):  # a warm basis can go bad
            self.highs.clearSolver()
            for presolve, solver in (("on", "ipm"), ("off", "simplex")):
                self.highs.setOptionValue("presolve", presolve)
                self.highs.setOptionValue("solver", solver)
                if self.highs.getModelStatus() not in (Status.kOptimal, Status.kInfeasible):
                    self.highs.run()
            self.highs.setOptionValue("solver", "choose")
        if (status := self.highs.getModelStatus()) == Status.kInfeasible:
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS: {self.highs.modelStatusToString(status)}")
        return np.append(self.highs.getSolution().col_value, 1.0)

    def drop_slack_rows(self, first: int, most: int) -> None:
        """If more than `most` rows follow `first`, keep only those nearest to binding in the last solution."""
        if self.highs.getNumRow() - first > most:
            rows = np.arange(first, self.highs.getNumRow(), dtype=np.int32)
            slack = self.highs.getRows(len(rows), rows)[3] - np.array(self.highs.getSolution().row_value)[first:]
            gone = rows[slack > max(np.partition(slack, most * 2 // 3)[most * 2 // 3], 1e-7)]
            self.highs.deleteRows(len(gone), gone)

    def copy(self, rows: int) -> "IncrementalLP":
        """With only the first `rows` rows."""
        other = IncrementalLP()
        rest = np.arange(rows, self.highs.getNumRow(), dtype=np.int32)
        other.highs.passModel(self.highs.getLp())
        other.highs.deleteRows(len(rest), rest)
        return other

    def search(
        self, whole: Ints, absolute_gap: float, nodes: int | None, seconds: float = np.inf, cutoff: float = np.inf
    ) -> Search:
        """Branch and bound on the columns `whole`, for a cost below `cutoff`."""
        if not whole.size:
            x = self.solve()
            cost = np.inf if x is None else self.highs.getObjectiveValue()
            return Search(x, cost, cost)
        highs = self.highs
        highs.changeColsIntegrality(whole.size, whole.ravel(), np.ones(whole.size, np.uint8))
        options = {
            "presolve": "on",
            "mip_rel_gap": 0.0,
            "mip_abs_gap": absolute_gap,
            "mip_max_nodes": nodes or 2**31 - 1,
        }
        for option, value in (options | {"time_limit": max(seconds, 0.1), "objective_bound": cutoff}).items():
            highs.setOptionValue(option, value)
        highs.run()
        status = highs.getModelStatus()
        info = highs.getInfo()
        solution = highs.getSolution()
        if status in (Status.kInfeasible, Status.kObjectiveBound):
            return Search(None, np.inf, cutoff)
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit):
            raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
        x = np.append(solution.col_value, 1.0) if solution.value_valid else None
        return Search(x, info.objective_function_value, min(info.mip_dual_bound, cutoff))

    def duals(self) -> tuple[Floats, Floats]:
        """The columns' reduced costs, and the rows' multipliers, which are not negative."""
        solution = self.highs.getSolution()
        return np.array(solution.col_dual), -np.array(solution.row_dual)


def _filled(values: Floats | float, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(values, shape).astype(float).ravel()
