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

SETTLED_STEP = 1e-8  # Newton's next step would be about its square
DIVERGED_PU = 1e3


class Factors:
    """The Jacobian's factors, in the order that keeps them sparse."""

    def __init__(self, matrix: sp.csc_array, order: Ints, place: Ints) -> None:
        self._lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        self._order = order
        self._place = place

    def solve(self, given: Floats, trans: str = "N") -> Floats:
        """Unknowns are on the last axis."""
        return self._lu.solve(given.take(self._order, axis=-1).T, trans).T.take(self._place, axis=-1)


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
        cells, self._cell = np.unique(self._place[columns] * 2 * size + self._place[rows], return_inverse=True)
        self._jacobian = sp.csc_array((np.ones(len(cells)), np.divmod(cells, 2 * size)[::-1]), shape=(2 * size,) * 2)

    def _factorise(self, voltage: Complexes, injection: Complexes) -> Factors:
        y = self._y
        vm = np.abs(voltage)
        terms = voltage[y.row] * np.conj(y.data * voltage[y.col])
        power = voltage * np.conj(self.grid.admittances.ybus @ voltage)
        _, slope = self.grid.voltage_dependence(vm)
        by_angle = np.concatenate([-1j * terms, 1j * power])
        by_magnitude = np.concatenate([terms / vm[y.col], power / vm - by_parts(injection, slope)])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])[self._kept]
        self._jacobian.data = np.bincount(self._cell, np.append(values, self._constants))
        return Factors(self._jacobian, self._order, self._place)

    def step(self, factors: Factors, power: Complexes) -> Floats:
        """The change of all angles and magnitudes for more power at the nodes, which are on the last axis."""
        step = factors.solve(np.where(self.held, 0.0, np.concatenate([power.real, power.imag], axis=-1)))
        step[..., self.not_angles] = 0.0
        return step

    def solve(
        self, injection: Complexes, start: Complexes, iterations: int, holds_start: bool = False
    ) -> tuple[Complexes, Factors] | None:
        """The node voltages and the Jacobian's factors there, or None if the method does not settle.

        With `holds_start`, generators hold the voltages that `start` has, and not their setpoints.
        """
        size = self.grid.size
        admittances = self.grid.admittances
        pv = admittances.pv
        voltage = start.copy()
        if not holds_start:
            voltage[pv] *= np.abs(admittances.idle_voltage[pv] / start[pv])
        scheduled = admittances.slack_schedule_mw
        for _ in range(iterations + 1):  # the last step only shows that the one before has settled
            try:
                factors = self._factorise(voltage, injection)
            except RuntimeError:  # a singular Jacobian
                return None
            step = self.step(factors, scheduled - self.grid.imbalance(voltage, injection))
            magnitude = np.abs(voltage) + step[size:]
            if not 0 < np.abs(magnitude).min() <= np.abs(magnitude).max() < DIVERGED_PU:
                return None
            voltage = magnitude * np.exp(1j * (np.angle(voltage) + step[:size]))
            if np.abs(step).max() < SETTLED_STEP:
                return (voltage, factors) if magnitude.min() > COLLAPSED_PU else None
        return None

    def solve_like_runpp(self, injection: Complexes) -> tuple[Complexes, Factors] | None:
        """From `runpp`'s start, through the same iterates, and so to the same one of the solutions."""
        return self.solve(injection, self.grid.admittances.runpp_start(injection), self.grid.options.iterations)
