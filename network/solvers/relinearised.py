"""The LP of a search that linearises again and again. It keeps its basis, so a later solve takes few pivots."""

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints
from network.solvers.direct import LinearSolver, Optimum, Programme

MIP_OPTIONS = {"mip_rel_gap": 1e-5, "mip_max_nodes": 500, "mip_feasibility_tolerance": 1e-8}


class RelinearisedLP(LinearSolver):
    """The rows of the programme stay. Those that are added change their values with each linearisation.

    Each added row has an allowance, which stays at 0 until `soften` lets it be bought at the row's penalty.
    """

    def __init__(self, programme: Programme, integers: Ints | None = None) -> None:
        super().__init__(programme, integers)
        self.is_soft = False
        self._programme = programme
        self._cost = programme.cost
        self._penalty = np.zeros(0)
        for option, value in MIP_OPTIONS.items() if integers is not None else ():
            self._highs.setOptionValue(option, value)

    def extend(self, matrix: sp.csr_array, bound: Floats, penalty: Floats) -> None:
        """Add rows over the programme's leading variables."""
        self._highs.addVars(len(bound), np.zeros(len(bound)), np.zeros(len(bound)))
        self._columns = np.arange(len(self._columns) + len(bound), dtype=np.int32)
        self._add_with_allowances(matrix, bound, len(self._penalty))
        self._penalty = np.append(self._penalty, penalty)

    def relinearise(self, cost: Floats, matrix: sp.csr_array, bound: Floats) -> None:
        """New costs, and new values for all the rows that were added."""
        self._cost = cost
        self.set_cost(np.append(cost, np.zeros(len(self._penalty))))
        if len(bound):
            basis = self._highs.getBasis()
            self.delete_rows(len(self._programme.bound) + np.arange(len(bound)))
            self._add_with_allowances(matrix, bound, 0)
            if basis.valid:
                self._highs.setBasis(basis)

    def _add_with_allowances(self, matrix: sp.csr_array, bound: Floats, first: int) -> None:
        wide = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(bound), len(self._cost) + first))
        self.add_rows(sp.hstack([wide, -sp.eye_array(len(bound))], format="csr"), bound)

    def soften(self) -> None:
        self.is_soft = True

    def cheapest(self) -> Optimum | None:
        """As `solve`, without the allowances."""
        if not len(self._columns):  # HiGHS solves no model without variables
            return Optimum(np.zeros(0), np.zeros(len(self._programme.bound)))
        for_sale = np.isfinite(self._penalty) & self.is_soft
        cost = np.append(self._cost, np.where(for_sale, self._penalty, 0.0))
        scale = float(np.sqrt(np.abs(cost).max(initial=1.0))) if self.is_soft else 1.0  # centres them on HiGHS's range
        if self.is_soft:
            allowances = self._columns[len(self._cost) :]
            most = np.where(for_sale, np.inf, 0.0)
            self._highs.changeColsBounds(len(allowances), allowances, np.zeros(len(allowances)), most)
            self.set_cost(cost / scale)
        if (optimum := self.solve()) is None:
            return None
        return Optimum(optimum.x[: len(self._cost)], optimum.multipliers * scale, optimum.proven)
