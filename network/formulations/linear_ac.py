"""The AC power flow equations, linearised at a solved state.

    V_i conj((Y V)_i) = s_i(|V_i|)      at every node whose power is given

The unknowns are those of `network.powerflow.newton`. Any real quantity f that changes by `Re(row @ dV)` is
differentiated with one sparse solve. Generators at a reactive limit stay there, and lines keep their temperature.
"""

from functools import cached_property

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.model import GridModel, by_parts
from network.powerflow.batch import NEWTON_ITERATIONS, BatchPowerFlow
from network.powerflow.newton import Factors, Newton
from network.powerflow.runpp import WholePowerFlow


class PowerFlowEquations:
    """A fast solver for searching. It gives no verdict: that is the security check's."""

    def __init__(self, grid: GridModel) -> None:
        self.grid = grid

    def solve(
        self, injection: Complexes, start: Complexes | None = None, unit_power: Complexes | None = None
    ) -> "LinearAC | None":
        """The solved state, or None if Newton's method diverges.

        Generators' capability curves are read at `unit_power`, or else at the grid's own power.
        """
        grid = self.grid
        limit_side = np.zeros(grid.size, dtype=int)
        if grid.options.heats_lines:
            grid = grid if unit_power is None else grid.with_generation(unit_power)
            if (solution := grid.derived(WholePowerFlow).solve(injection, grid.admittances.idle_voltage)) is None:
                return None
            grid = solution[0]
        while found := _solve_at_setpoints(grid, injection, start):
            start, factors = found
            may_limit = grid.may_limit_generators
            passed = grid.reactive_limits_passed(start, injection, unit_power) if may_limit else np.zeros(0)
            if np.isnan(passed).all():
                return LinearAC(grid, start, injection, factors, limit_side)
            pv = grid.admittances.pv
            limit_side[pv] = np.nan_to_num(np.sign(grid.imbalance(start, injection).imag[pv] - passed))
            grid, supplied = grid.at_reactive_limits(passed)
            injection = injection + supplied
        return None


def _solve_at_setpoints(
    grid: GridModel, injection: Complexes, start: Complexes | None
) -> tuple[Complexes, Factors] | None:
    newton = grid.derived(Newton)
    if (guess := grid.derived(BatchPowerFlow).guess(injection, start)) is not None:  # leaves Newton's method one step
        return newton.solve(injection, guess, NEWTON_ITERATIONS)
    start = grid.admittances.idle_voltage if start is None else start
    return newton.solve_like_runpp(injection) or newton.solve(injection, start, NEWTON_ITERATIONS)


class LinearAC:
    """A solved state and its sensitivities. A *gradient* holds df/dP + j df/dQ for the injection at each node."""

    def __init__(self, grid: GridModel, voltage: Complexes, injection: Complexes, factors: Factors, limit_side: Ints):
        self.grid = grid
        self.voltage = voltage
        self.injection = injection
        self.limit_side = limit_side  # by node: -1 or 1 where generators stay at their lower or upper reactive limit
        self._newton = grid.derived(Newton)
        self._held = self._newton.held
        self._factors = factors
        self._vm_pu = np.abs(voltage)
        is_dependent = grid.admittances.is_voltage_dependent
        self._load_factor = grid.voltage_dependence(self._vm_pu)[0] if is_dependent else None
        self.interface = grid.interface(voltage, injection)
        self.limited = grid.limits.quantities(voltage)
        self.excess = grid.limits.excess_of(self.limited)
        self._limits = grid.limits.linearised(voltage)

    def imports(self, slack: Ints) -> complex:
        return complex(self.grid.imbalance(self.voltage, self.injection)[slack].sum())

    def reactive_limits_reached(self, nodes: Ints, injection: Complexes) -> Floats:
        """For these generator nodes, the limit in Mvar at which each stays, or NaN. `injection` is the one asked for."""
        return np.where(np.isin(nodes, self.grid.admittances.pv), np.nan, (self.injection - injection).imag[nodes])

    def response(self, change: Complexes) -> Complexes:
        """dV for a change of the injections; nodes are on the last axis of both."""
        size = self.grid.size
        drawn = change if self._load_factor is None else by_parts(change, self._load_factor)
        step = self._newton.step(self._factors, drawn)
        return self.voltage * (1j * step[..., :size] + step[..., size:] / self._vm_pu)

    def limited_response(self, change: Complexes) -> Complexes:
        """The change of `limited`, likewise."""
        return (self._limits.matrix @ self.response(change).T).T

    def _adjoint(self, rows: Complexes) -> Floats:
        turned = rows * self.voltage
        return self._adjoint_of(np.concatenate([-turned.imag, turned.real / self._vm_pu], axis=-1))

    def _adjoint_of(self, by_state: Floats) -> Floats:
        by_state[..., self._newton.not_angles] = 0.0
        return self._factors.solve(by_state, trans="T")

    def _per_injection(self, adjoint: Floats) -> Complexes:
        size = self.grid.size
        gradient = np.empty((*adjoint.shape[:-1], self.grid.size), complex)
        free = ~self._held
        factor = 1 + 1j if self._load_factor is None else self._load_factor
        np.multiply(adjoint[..., :size], free[:size] * factor.real, out=gradient.real)
        np.multiply(adjoint[..., size:], free[size:] * factor.imag, out=gradient.imag)
        return gradient

    def gradient(self, rows: Complexes) -> Complexes:
        """The gradient of each quantity that changes by `Re(row @ dV)`."""
        return self._per_injection(self._adjoint(rows))

    def _import_row(self, slack: Ints) -> Complexes:
        at_slack = np.zeros(self.grid.size, dtype=complex)
        at_slack[slack] = self.voltage[slack].conj()
        return self._newton.ybus_transposed @ at_slack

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
        size = np.abs(self.limited)
        return self.grid.limits.sign * np.divide(self.limited, size, out=np.ones_like(self.limited), where=size > 0)

    def limit_gradients(self, rows: Ints, normals: Complexes | None = None) -> Complexes:
        """The gradients of these limits' excess, or of their complex quantities along `normals`."""
        normals = self.outward[rows] if normals is None else normals
        size = self.grid.size
        (nodes, weights) = self._limits.terms
        nodes = nodes[rows]
        each = np.arange(len(rows))[:, None]
        turned = normals.conj()[:, None] * weights[rows] * self.voltage[nodes]
        by_state = np.zeros((len(rows), 2 * size))
        np.add.at(by_state, (each, nodes), -turned.imag)
        np.add.at(by_state, (each, size + nodes), turned.real / self._vm_pu[nodes])
        return self._per_injection(self._adjoint_of(by_state))

    def predicted_excess(self, change: Complexes) -> Floats:
        return self.excess + (self.outward.conj() * self.limited_response(change)).real

    def _weighted_row(self, multipliers: Floats) -> Complexes:
        rows = np.flatnonzero(multipliers)
        nodes, weights = self._limits.terms
        row = np.zeros(self.grid.size, dtype=complex)
        np.add.at(row, nodes[rows], (multipliers[rows] * self.outward[rows].conj())[:, None] * weights[rows])
        return row

    def weighted_gradient(self, multipliers: Floats) -> Complexes:
        """The gradient of `multipliers @ excess`."""
        return self.gradient(self._weighted_row(multipliers)) if multipliers.any() else np.zeros_like(self.voltage)

    def curvature(self, changes: Complexes, interface_price: complex, multipliers: Floats) -> Floats:
        """The Hessian of the priced import plus `multipliers @ excess`, along each row of `changes`.

        The real part of the price is for active import and the imaginary part for reactive import. The voltage
        dependence of loads is taken to first order, which slows a search a little and does not move its end.
        """
        size = self.grid.size
        limits = self._limits
        moves = self.response(changes).T
        priced_import = interface_price * self._import_row(self.grid.admittances.slack)
        adjoint = self._adjoint(priced_import + self._weighted_row(multipliers))
        balance = np.where(self._held, 0.0, adjoint)
        weight = -(balance[:size] - 1j * balance[size:])
        mixed = ((weight[:, None] * moves).T @ np.conj(self.grid.admittances.ybus @ moves)).real
        rows = np.flatnonzero(multipliers)
        pv = self.grid.admittances.pv
        of_limits = magnitude_curvature(
            self.limited[rows], limits.matrix[rows] @ moves, (limits.sign * multipliers)[rows]
        )
        return mixed + mixed.T + of_limits + magnitude_curvature(self.voltage[pv], moves[pv], -adjoint[size + pv])


def magnitude_curvature(values: Complexes, moves: Complexes, weights: Floats) -> Floats:
    """The Hessian of `weights @ |values|` when the values move along the columns of `moves`."""
    sideways = (np.exp(-1j * np.angle(values))[:, None] * moves).imag
    return sideways.T @ ((weights / np.maximum(np.abs(values), 1e-9))[:, None] * sideways)
