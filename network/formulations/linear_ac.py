"""The AC power flow equations, linearised at a solved state.

    V_i conj((Y V)_i) = s_i(|V_i|)      at every node whose power is given

The unknowns are all angles, then all magnitudes. A slack node's two equations, and a generator node's reactive one,
hold its voltage instead. Any real quantity f that changes by `Re(row @ dV)` is differentiated with one sparse solve.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from network.arrays import Complexes, Floats, Ints
from network.batch import BatchPowerFlow
from network.model import GridModel, by_parts

MAX_ITERATIONS = 25
SETTLED_STEP = 1e-8  # Newton's next step would be about its square


class Factors:
    """The Jacobian's factors, in the order that keeps them sparse."""

    def __init__(self, matrix: sp.csc_array, order: Ints, place: Ints) -> None:
        self._lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        self._order, self._place = order, place

    def solve(self, given: Floats, trans: str = "N") -> Floats:
        """Unknowns are on the last axis."""
        return self._lu.solve(given.take(self._order, axis=-1).T, trans).T.take(self._place, axis=-1)


class PowerFlowEquations:
    """A fast Newton solver for searching. It gives no verdict: that is the referee's."""

    def __init__(self, grid: GridModel) -> None:
        self.grid = grid
        size, admittances = grid.size, grid.admittances
        self.held = np.zeros(2 * size, dtype=bool)
        self.held[np.concatenate([admittances.slack, size + admittances.slack, size + admittances.pv])] = True
        self._y, self.ybus_transposed = admittances.ybus.tocoo(), admittances.ybus.T.tocsr()
        i, j = (np.concatenate([index, np.arange(size)]) for index in (self._y.row, self._y.col))
        rows, columns = np.concatenate([i, i, size + i, size + i]), np.concatenate([j, size + j, j, size + j])
        self._kept = ~self.held[rows]
        held = np.flatnonzero(self.held)
        rows, columns = np.concatenate([rows[self._kept], held]), np.concatenate([columns[self._kept], held])

        # The pattern never changes, so it is ordered and laid out once. A node's two unknowns stay side by side.
        dominant = sp.csc_array((np.where(i == j, float(len(i)), -1.0), (i, j)))
        nodes = np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).perm_c)
        self._order = np.column_stack([nodes, size + nodes]).ravel()
        self._place = np.argsort(self._order)
        cells, self._cell = np.unique(self._place[columns] * 2 * size + self._place[rows], return_inverse=True)
        self._jacobian = sp.csc_array((np.ones(len(cells)), np.divmod(cells, 2 * size)[::-1]), shape=(2 * size,) * 2)

    def factorise(self, voltage: Complexes, injection: Complexes) -> Factors:
        y, vm = self._y, np.abs(voltage)
        terms = voltage[y.row] * np.conj(y.data * voltage[y.col])
        power = voltage * np.conj(self.grid.admittances.ybus @ voltage)
        _, slope = self.grid.voltage_dependence(vm)
        by_angle = np.concatenate([-1j * terms, 1j * power])
        by_magnitude = np.concatenate([terms / vm[y.col], power / vm - by_parts(injection, slope)])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])[self._kept]
        self._jacobian.data = np.bincount(self._cell, np.append(values, np.ones(len(self._cell) - len(values))))
        return Factors(self._jacobian, self._order, self._place)

    def solve(self, injection: Complexes, start: Complexes | None = None) -> "LinearAC | None":
        """The solved state, or None if Newton's method diverges."""
        size = self.grid.size
        voltage = self.grid.derived(BatchPowerFlow).guess(injection, start)  # leaves Newton's method one step
        for _ in range(MAX_ITERATIONS):
            lack = self.grid.imbalance(voltage, injection)
            try:
                factors = self.factorise(voltage, injection)
            except RuntimeError:  # a singular Jacobian
                return None
            step = factors.solve(np.where(self.held, 0.0, -np.concatenate([lack.real, lack.imag])))
            magnitude = np.abs(voltage) + step[size:]
            if not ((magnitude > 0.05) & (magnitude < 5)).all():
                return None
            voltage = magnitude * np.exp(1j * (np.angle(voltage) + step[:size]))
            if np.abs(step).max() < SETTLED_STEP:
                return LinearAC(self, voltage, injection, factors)
        return None


class LinearAC:
    """A solved state and its sensitivities. A *gradient* holds df/dP + j df/dQ for the injection at each node."""

    def __init__(self, equations: PowerFlowEquations, voltage: Complexes, injection: Complexes, factors: Factors):
        self.grid, self.voltage, self.injection = equations.grid, voltage, injection
        self._equations, self._held, self._factors = equations, equations.held, factors
        self._load_factor, _ = self.grid.voltage_dependence(np.abs(voltage))
        self.interface = self.grid.interface(voltage, injection)
        self.limited = self.grid.limits.matrix @ voltage
        self.excess = self.grid.limits.excess(voltage)

    def response(self, change: Complexes) -> Complexes:
        """dV for a change of the injections; nodes are on the last axis of both."""
        size, actual = self.grid.size, by_parts(change, self._load_factor)
        given = np.where(self._held, 0.0, np.concatenate([actual.real, actual.imag], axis=-1))
        step = self._factors.solve(given)
        return self.voltage * (1j * step[..., :size] + step[..., size:] / np.abs(self.voltage))

    def _adjoint(self, rows: Complexes) -> Floats:
        turned = rows * self.voltage
        by_state = np.concatenate([-turned.imag, turned.real / np.abs(self.voltage)], axis=-1)
        return self._factors.solve(by_state, trans="T")

    def _per_injection(self, adjoint: Floats) -> Complexes:
        size, gradient = self.grid.size, np.empty((*adjoint.shape[:-1], self.grid.size), complex)
        free = ~self._held
        np.multiply(adjoint[..., :size], free[:size] * self._load_factor.real, out=gradient.real)
        np.multiply(adjoint[..., size:], free[size:] * self._load_factor.imag, out=gradient.imag)
        return gradient

    def gradient(self, rows: Complexes) -> Complexes:
        """The gradient of each quantity that changes by `Re(row @ dV)`."""
        return self._per_injection(self._adjoint(rows))

    def _import_row(self, slack: Ints) -> Complexes:
        at_slack = np.zeros(self.grid.size, dtype=complex)
        at_slack[slack] = self.voltage[slack].conj()
        return self._equations.ybus_transposed @ at_slack

    def import_gradients(self, slack: Ints) -> Complexes:
        """The gradients of the active and of the reactive import at these slack nodes."""
        gradients = self.gradient(np.outer([1, 1j], self._import_row(slack)))
        gradients[:, slack] -= np.array([[1], [1j]])
        return gradients

    @cached_property
    def interface_gradients(self) -> Complexes:
        return self.import_gradients(self.grid.admittances.slack)

    @cached_property
    def outward(self) -> Complexes:
        """For each limit, the direction in which its voltage or current moves to pass it."""
        return self.grid.limits.sign * np.exp(1j * np.angle(self.limited))

    def limit_gradients(self, rows: Ints, normals: Complexes | None = None) -> Complexes:
        """The gradients of these limits' excess, or of their complex quantities along `normals`."""
        normals = self.outward[rows] if normals is None else normals
        size, (nodes, weights) = self.grid.size, self.grid.limits.terms
        nodes, each = nodes[rows], np.arange(len(rows))[:, None]
        turned, by_state = (
            normals.conj()[:, None] * weights[rows] * self.voltage[nodes],
            np.zeros((len(rows), 2 * size)),
        )
        np.add.at(by_state, (each, nodes), -turned.imag)
        np.add.at(by_state, (each, size + nodes), turned.real / np.abs(self.voltage[nodes]))
        return self._per_injection(self._factors.solve(by_state, trans="T"))

    def predicted_excess(self, change: Complexes) -> Floats:
        return self.excess + (self.outward.conj() * (self.grid.limits.matrix @ self.response(change).T).T).real

    def _weighted_row(self, multipliers: Floats) -> Complexes:
        return (multipliers * self.outward.conj()) @ self.grid.limits.matrix

    def weighted_gradient(self, multipliers: Floats) -> Complexes:
        """The gradient of `multipliers @ excess`."""
        return self.gradient(self._weighted_row(multipliers))

    def curvature(self, changes: Complexes, interface_price: complex, multipliers: Floats) -> Floats:
        """The Hessian of the priced import plus `multipliers @ excess`, along each row of `changes`.

        The real part of the price is for active import and the imaginary part for reactive import. The voltage
        dependence of loads is taken to first order, which slows a search a little and does not move its end.
        """
        size, limits, moves = self.grid.size, self.grid.limits, self.response(changes).T
        priced_import = interface_price * self._import_row(self.grid.admittances.slack)
        adjoint = self._adjoint(priced_import + self._weighted_row(multipliers))
        balance = np.where(self._held, 0.0, adjoint)
        weight = -(balance[:size] - 1j * balance[size:])
        mixed = ((weight[:, None] * moves).T @ np.conj(self.grid.admittances.ybus @ moves)).real
        rows, pv = np.flatnonzero(multipliers), self.grid.admittances.pv
        of_limits = magnitude_curvature(
            self.limited[rows], limits.matrix[rows] @ moves, (limits.sign * multipliers)[rows]
        )
        return mixed + mixed.T + of_limits + magnitude_curvature(self.voltage[pv], moves[pv], -adjoint[size + pv])


def magnitude_curvature(values: Complexes, moves: Complexes, weights: Floats) -> Floats:
    """The Hessian of `weights @ |values|` when the values move along the columns of `moves`."""
    sideways = (np.exp(-1j * np.angle(values))[:, None] * moves).imag
    return sideways.T @ ((weights / np.maximum(np.abs(values), 1e-9))[:, None] * sideways)
