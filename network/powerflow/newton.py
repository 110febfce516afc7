"""Newton's method in polar coordinates, as in `runpp` but faster. It searches, and gives no verdict.

    V_i conj((Y V)_i) = s_i(|V_i|) + share_i * slack      at every node whose power is given

The unknowns are all angles, then all magnitudes. A slack node's two equations, and a generator node's reactive one,
hold its voltage instead. With a distributed slack every active balance counts, and the slack power takes the place of
the first slack node's angle.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from network.arrays import Complexes, Floats, Ints
from network.internals import COLLAPSED_PU
from network.model import GridModel, by_parts
from network.powerflow.substitution import Levels, Substitution
from network.runpp_options import RUNPP_ITERATIONS

SETTLED_STEP = 1e-8  # Newton's next step would be about its square
SHORT_STEP = 1e-4  # after it, the Jacobian's old factors do to show that the method has settled
DIVERGED_PU = 1e3
BY_LEVEL_FROM_UNKNOWNS = 10_000  # with fewer of either, SuperLU is done before the levels are laid out
BY_LEVEL_FROM_CASES = 32
CASES_AT_ONCE = 16  # keeps the working array small


class Factors:
    """The Jacobian's factors, in the order that keeps them sparse."""

    def __init__(self, matrix: sp.csc_array, order: Ints, place: Ints, levels: Levels) -> None:
        self._lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        self._order = order
        self._place = place
        self._levels = levels
        self._substitutions: dict[str, Substitution] = {}

    def solve(self, given: Floats, trans: str = "N") -> Floats:
        """Unknowns are on the last axis."""
        if given.ndim == 2 and len(given) >= BY_LEVEL_FROM_CASES and len(self._order) >= BY_LEVEL_FROM_UNKNOWNS:
            return self._solve_by_level(given, trans)
        return self._lu.solve(given.take(self._order, axis=-1).T, trans).T.take(self._place, axis=-1)

    def _solve_by_level(self, given: Floats, trans: str) -> Floats:
        if trans not in self._substitutions:
            self._substitutions[trans] = Substitution(self._lu, self._levels, transposed=trans == "T")
        substitution = self._substitutions[trans]
        rows_given = self._order[substitution.rows_given]
        rows_found = substitution.rows_found[self._place]
        found = np.empty(given.shape)
        for first in range(0, len(given), CASES_AT_ONCE):
            cases = slice(first, first + CASES_AT_ONCE)
            x = np.ascontiguousarray(given[cases].take(rows_given, axis=1).T)
            substitution.solve(x)
            found[cases] = x.take(rows_found, axis=0).T
        return found


class Newton:
    """`held` marks the equations that hold a voltage, and `not_angles` the unknown that is the slack power."""

    def __init__(self, grid: GridModel) -> None:
        self.grid = grid
        size = grid.size
        admittances = grid.admittances
        share = admittances.slack_share
        self.held = np.zeros(2 * size, dtype=bool)
        self.held[np.concatenate([size + admittances.slack, size + admittances.pv])] = True
        self.held[admittances.slack] = share is None
        self.not_angles = admittances.slack[: int(share is not None)]
        self._y = admittances.ybus.tocoo()
        self._y_row = self._y.row.astype(np.intp)
        self._y_column = self._y.col.astype(np.intp)
        self.ybus_transposed = admittances.ybus.T.tocsr()
        i = np.concatenate([self._y.row, np.arange(size)])
        j = np.concatenate([self._y.col, np.arange(size)])
        rows = np.concatenate([i, i, size + i, size + i])
        columns = np.concatenate([j, size + j, j, size + j])
        self._kept = ~self.held[rows] & ~np.isin(columns, self.not_angles)
        held = np.flatnonzero(self.held)
        rows = np.concatenate([rows[self._kept], held])
        columns = np.concatenate([columns[self._kept], held])
        self._constants = np.ones(len(held))
        if share is not None:
            sharing = np.flatnonzero(share)
            rows = np.append(rows, sharing)
            columns = np.append(columns, self.not_angles.repeat(len(sharing)))
            self._constants = np.append(self._constants, -share[sharing])

        # The pattern never changes, so it is ordered and laid out once. A node's two unknowns stay side by side.
        dominant = sp.csc_array((np.where(i == j, float(len(i)), -1.0), (i, j)))
        nodes = np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).perm_c)
        self._order = np.column_stack([nodes, size + nodes]).ravel()
        self._place = np.argsort(self._order)
        self._levels = Levels(2 * size)
        cells, self._cell = np.unique(self._place[columns] * 2 * size + self._place[rows], return_inverse=True)
        column, row = (part.astype(np.intc) for part in np.divmod(cells, 2 * size))  # or SuperLU converts each time
        self._jacobian = sp.csc_array((np.ones(len(cells)), (row, column)), shape=(2 * size,) * 2)

    def _factorise(self, voltage: Complexes, injection: Complexes) -> Factors:
        admittances = self.grid.admittances
        vm = np.abs(voltage)
        terms = voltage[self._y_row] * np.conj(self._y.data * voltage[self._y_column])
        power = voltage * np.conj(admittances.ybus @ voltage)
        own = power / vm
        if admittances.is_voltage_dependent:
            own -= by_parts(injection, self.grid.voltage_dependence(vm)[1])
        by_angle = np.concatenate([-1j * terms, 1j * power])
        by_magnitude = np.concatenate([terms / vm[self._y_column], own])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])[self._kept]
        self._jacobian.data = np.bincount(self._cell, np.concatenate([values, self._constants]))
        return Factors(self._jacobian, self._order, self._place, self._levels)

    def step(self, factors: Factors, power: Complexes) -> Floats:
        """The change of all angles and magnitudes for more power at the nodes, which are on the last axis."""
        step = factors.solve(np.where(self.held, 0.0, np.concatenate([power.real, power.imag], axis=-1)))
        step[..., self.not_angles] = 0.0
        return step

    def solve(
        self,
        injection: Complexes,
        start: Complexes,
        iterations: int,
        holds_start: bool = False,
        voltage_only: bool = False,
    ) -> tuple[Complexes, Factors] | None:
        """The node voltages and the Jacobian's factors there, or None if the method does not settle.

        With `holds_start`, generators hold the voltages that `start` has, and not their setpoints. With
        `voltage_only`, the factors may be those of an earlier iterate.
        """
        size = self.grid.size
        admittances = self.grid.admittances
        pv = admittances.pv
        voltage = start.copy()
        if len(pv) and not holds_start:
            voltage[pv] *= np.abs(admittances.idle_voltage[pv] / start[pv])
        scheduled = admittances.slack_schedule_mw
        factors = None
        length = np.inf
        for _ in range(iterations + 1):  # the last step only shows that the one before has settled
            lack = scheduled - self.grid.imbalance(voltage, injection)
            step = self.step(factors, lack) if factors and voltage_only and length < SHORT_STEP else None
            if factors is None or step is None or np.abs(step).max() >= SETTLED_STEP:
                try:
                    factors = self._factorise(voltage, injection)
                except RuntimeError:  # a singular Jacobian
                    return None
                step = self.step(factors, lack)
            magnitude = np.abs(voltage) + step[size:]
            if not 0 < np.abs(magnitude).min() <= np.abs(magnitude).max() < DIVERGED_PU:
                return None
            voltage = magnitude * np.exp(1j * (np.angle(voltage) + step[:size]))
            if (length := np.abs(step).max()) < SETTLED_STEP:
                return (voltage, factors) if magnitude.min() > COLLAPSED_PU else None
        return None

    def solve_like_runpp(self, injection: Complexes, voltage_only: bool = False) -> tuple[Complexes, Factors] | None:
        """From `runpp`'s start, through the same iterates, and so to the same one of the solutions."""
        start = self.grid.admittances.runpp_start(injection)
        iterations = self.grid.options.iterations
        if self.grid.admittances.is_voltage_dependent:
            # `runpp` needs more only because its Jacobian leaves such loads out. Ours would spend them wandering.
            iterations = min(iterations, RUNPP_ITERATIONS)
        return self.solve(injection, start, iterations, voltage_only=voltage_only)
