"""The bus-injection SOCP of Jabr (2006), with the numbering of He, Soltani and Khorsand.

    U_n = |V_n|^2 / sqrt(2)        R_ni + j I_ni = V_n conj(V_i)        (2) to (4)
    2 U_n U_i >= R_ni^2 + I_ni^2

The paper prints (2) and (3) negated and (4) without the square; these are the forms that agree with a power flow.
Written on the bus admittances, it takes taps, shunts and parallel branches as they are. Powers are in pu on `base_mva`.

R. A. Jabr, "Radial Distribution Load Flow Using Conic Programming", IEEE Transactions on Power Systems 21 (3), 2006,
doi:10.1109/TPWRS.2006.879234.
"""

from typing import ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats
from network.formulations.convex import UNREACHABLE_PU, ConvexFormulation, LimitRows
from network.model import GridModel


class BusInjectionCone(ConvexFormulation):
    IS_CONIC: ClassVar = True

    def __init__(self, grid: GridModel, base_mva: float, p: cp.Expression, q: cp.Expression) -> None:
        self.grid = grid
        self.base_mva = base_mva
        a = grid.admittances
        pairs = sp.triu(a.ybus, k=1).tocoo()
        self._n = pairs.row
        self._i = pairs.col
        self._coupling = np.abs(pairs.data)
        self._pair = {ends: k for k, ends in enumerate(zip(pairs.row.tolist(), pairs.col.tolist(), strict=True))}
        self.U = cp.Variable(grid.size)
        self.R = cp.Variable(pairs.nnz)
        self.I = cp.Variable(pairs.nnz)
        entries = a.ybus.tocoo()
        out_p, out_q = self._flows(entries.row, entries.row, entries.col, entries.data, grid.size)  # (5), (6)

        sources = np.concatenate([a.slack, a.pv])
        grid_p = cp.Variable(len(a.slack))
        grid_q = cp.Variable(len(sources))
        at = sp.eye_array(grid.size, format="csc")
        self.imports = base_mva * cp.hstack([cp.sum(grid_p), cp.sum(grid_q[: len(a.slack)])])
        self._balance = [
            p + at[:, a.slack] @ grid_p - out_p == 0,
            q + at[:, sources] @ grid_q - out_q == 0,
        ]  # (9), (10)
        one = self.U[self._n]
        other = self.U[self._i]
        cone = cp.SOC(one + other, cp.vstack([np.sqrt(2) * self.R, np.sqrt(2) * self.I, one - other]))  # (7)
        self.equations = [
            *self._balance,
            cone,
            self.U[sources] == np.abs(a.idle_voltage[sources]) ** 2 / np.sqrt(2),
        ]  # (22)

        ends = grid.limits.end_branch
        at_from = grid.limits.end_at_from
        near = np.where(at_from, a.from_node[ends], a.to_node[ends])
        far = np.where(at_from, a.to_node[ends], a.from_node[ends])
        own = np.where(at_from, a.yff[ends], a.ytt[ends])
        across = np.where(at_from, a.yft[ends], a.ytf[ends])
        rows = np.tile(np.arange(len(ends)), 2)
        self._end_p, _ = self._flows(rows, np.tile(near, 2), np.append(near, far), np.append(own, across), len(ends))

    def _flows(
        self, rows: Floats, n: Floats, i: Floats, y: Complexes, count: int
    ) -> tuple[cp.Expression, cp.Expression]:
        """The sums, by row, of V_n conj(y V_i)."""
        y = np.conj(y) / self.base_mva
        own = n == i
        pair = [self._pair[min(ends), max(ends)] for ends in zip(n[~own].tolist(), i[~own].tolist(), strict=True)]
        by_u = sp.csr_array((np.sqrt(2) * y[own], (rows[own], n[own])), shape=(count, self.grid.size))
        by_r = sp.csr_array((y[~own], (rows[~own], pair)), shape=(count, self.R.size))
        by_i = sp.csr_array((1j * (y * np.where(n < i, 1, -1))[~own], (rows[~own], pair)), shape=by_r.shape)
        active = by_u.real @ self.U + by_r.real @ self.R + by_i.real @ self.I
        return active, by_u.imag @ self.U + by_r.imag @ self.R + by_i.imag @ self.I

    def limits(self, allowance: cp.Expression) -> list[LimitRows]:
        """(21), and (8), which limits active power alone."""
        limits = self.grid.limits
        rows = np.flatnonzero(self.grid.limits.is_voltage)
        ends = np.flatnonzero(~self.grid.limits.is_voltage)
        vm_pu = limits.bound[rows] / limits.scale[rows]
        slope = limits.sign[rows] * limits.scale[rows] / (2 * np.maximum(vm_pu, 0.5))
        squared = np.sqrt(2) * self.U[limits.voltage_node]
        found = [LimitRows(rows, cp.multiply(slope, squared - vm_pu**2) <= allowance[rows])]
        scaled = limits.scale[ends] * limits.end_percent_per_mva * self.base_mva
        if len(rated := np.flatnonzero(limits.bound[ends] < UNREACHABLE_PU * scaled)):
            flow = cp.multiply(scaled[rated], cp.abs(self._end_p[rated]))
            found.append(LimitRows(ends[rated], flow - limits.bound[ends[rated]] <= allowance[ends[rated]]))
        return found

    def nodal_prices(self) -> Complexes:
        return -(self._balance[0].dual_value + 1j * self._balance[1].dual_value) / self.base_mva

    def vm_pu(self) -> Floats:
        return np.sqrt(np.sqrt(2) * np.maximum(self.U.value, 0.0))

    def loading_percent(self) -> Floats:
        limits = self.grid.limits
        return limits.worst_end(np.abs(self._end_p.value) * self.base_mva * limits.end_percent_per_mva)

    def cone_gap_mva(self) -> float:
        """The losses that the model books and its own flows do not cause."""
        full = np.sqrt(2 * self.U.value[self._n] * self.U.value[self._i])
        return float(2 * self._coupling @ np.maximum(full - np.hypot(self.R.value, self.I.value), 0.0))
