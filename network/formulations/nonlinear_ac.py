"""The full AC power flow as casadi expressions, in rectangular coordinates.

V_i conj((Y V)_i) = s_i(|V_i|),  V = e + j f        at every node whose power is given
"""

from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility
from network.generator_curves import GeneratorCurves
from network.model import GridModel

CORNER_PU = 1e-6  # rounds the corner at which a generator reaches a reactive limit, for IPOPT needs slopes
IPOPT_OPTIONS = {
    "print_time": False,
    "inputs_check": False,  # it warns on standard error when no variable is free
    "show_eval_warnings": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-9,
        "bound_relax_factor": 0.0,
        "max_iter": 300,
        # Rounding keeps the dual residual of a stiff grid high, so a feasible point whose cost has settled counts too.
        "acceptable_tol": 1e-2,
        "acceptable_constr_viol_tol": 1e-7,
        "acceptable_compl_inf_tol": 1e-6,
        "acceptable_obj_change_tol": 1e-10,
        "acceptable_iter": 2,
    },
}


def has_converged(solver: Any) -> bool:
    """Branches of almost no impedance leave IPOPT stuck at rounding level, a hair short of its tolerance."""
    stats = solver.stats()
    stuck = stats["return_status"] in ("Search_Direction_Becomes_Too_Small", "Error_In_Step_Computation")
    return bool(stats["success"] or (stuck and max(stats["iterations"][key][-1] for key in ("inf_pr", "mu")) < 1e-7))


def times(matrix: sp.sparray, vector: Any) -> Any:
    """A real sparse matrix times a casadi vector."""
    return ca.densify(ca.mtimes(ca.DM(sp.csc_matrix(matrix, dtype=float, copy=True)), vector))


def capability_constraints(flexibility: Flexibility, x: Any) -> Any:
    """Not positive where every unit is inside its circle, its power factor and its reactive curve."""
    matrix, centre, radius = flexibility.circles
    rows, bound = flexibility.linear_rows
    p = centre.real + times(matrix.real, x)
    q = centre.imag + times(matrix.imag, x)
    return ca.vertcat((p**2 + q**2 - radius**2) / (2 * radius), times(rows, x) - bound)


class CurvePieces:
    """Generators' reactive limits as straight lines in x, for IPOPT does not settle at the corner of a curve.

    A programme takes `GeneratorCurves.lines` for the `parameters`, and keeps `power_mw` between the pieces' ends.
    """

    def __init__(self, grid: GridModel, generators: GeneratorCurves, x: Any) -> None:
        self.parameters = ca.SX.sym("lines", 4 * len(generators))
        change_mw = times(sp.csr_array(generators.matrix), x)
        self.power_mw = generators.baseline_mw + change_mw
        unit_power = generators.unit_power(np.zeros(x.numel()))
        at_rest = (grid if unit_power is None else grid.with_generation(unit_power)).reactive_range
        self.limits: dict[int, list[Any]] = {node: at_rest[:, node].tolist() for node in generators.nodes.tolist()}
        for k, node in enumerate(generators.nodes.tolist()):
            for side in (0, 1):
                first = 4 * k + 2 * side
                self.limits[node][side] += self.parameters[first] + self.parameters[first + 1] * change_mw[k]


def _smooth_max(one: Any, other: Any) -> Any:
    return (one + other + ca.sqrt((one - other) ** 2 + CORNER_PU**2)) / 2


class NonlinearAC:
    """`equations` = 0 is the power flow for the injections p and q, in MW and Mvar.

    `moving_limits` replaces the reactive limits at its nodes. `lack` holds the MW and the Mvar that each node lacks, and
    `squared` its |V|^2.
    """

    def __init__(self, grid: GridModel, p: Any, q: Any, moving_limits: dict[int, list[Any]]) -> None:
        grid.refuse_options("the nonlinear programme", "the model 'ac' or the method 'linear'", distributed_slack=False)
        self.grid = grid
        self._moving_limits = moving_limits
        a = grid.admittances
        self.e = ca.SX.sym("e", grid.size)
        self.f = ca.SX.sym("f", grid.size)
        self.variables = ca.vertcat(self.e, self.f)
        squared = self.e**2 + self.f**2
        if a.current_share.any() or a.impedance_share.any():
            vm = ca.sqrt(squared)
            p = p * (1 + a.current_share.real * (vm - 1) + a.impedance_share.real * (squared - 1))
            q = q * (1 + a.current_share.imag * (vm - 1) + a.impedance_share.imag * (squared - 1))
        real, imaginary = self._apply(a.ybus)
        lack_p = self.e * real + self.f * imaginary - p
        lack_q = self.f * real - self.e * imaginary - q
        slack = a.slack.tolist()
        pv = a.pv.tolist()
        pq = a.pq.tolist()
        self.lack = lack_p, lack_q
        self.squared = squared
        balanced = pv + pq
        fixed = slack
        if a.slack_share is not None:  # the first slack node's balance follows from the others
            lack_p = lack_p - a.slack_schedule_mw
            lack_p = lack_p - a.slack_share * ca.sum1(
                lack_p[np.union1d(np.flatnonzero(a.slack_share), slack[:1]).tolist(), 0]
            )
            balanced = balanced + slack[1:]
            fixed = slack[:1]
        free_angle = slack[len(fixed) :]
        self.equations = ca.vertcat(
            lack_p[balanced, 0],
            lack_q[pq, 0],
            *(self._generator(node) for node in pv),
            squared[free_angle, 0] - np.abs(a.idle_voltage[free_angle]) ** 2,
            self.e[fixed, 0] - a.idle_voltage[fixed].real,
            self.f[fixed, 0] - a.idle_voltage[fixed].imag,
        )

    def _generator(self, node: int) -> Any:
        """Zero where the node is at its setpoint, or off it with its generators at the reactive limit on that side."""
        stated = self.grid.reactive_range[:, node]
        least, most = self._moving_limits.get(node, stated.tolist())
        deviation = self.squared[node] - abs(self.grid.admittances.idle_voltage[node]) ** 2
        supplied = self.lack[1][node]
        pu_per_mvar = 1 / abs(self.grid.admittances.ybus[node, node])
        if stated[1] < np.inf:
            deviation = _smooth_max(deviation, (supplied - most) * pu_per_mvar)
        if stated[0] > -np.inf:
            deviation = -_smooth_max(-deviation, (least - supplied) * pu_per_mvar)
        return deviation

    def imports(self, slack: Ints) -> Any:
        """The active and the reactive import at these slack nodes, as a column."""
        return ca.vertcat(*(ca.sum1(lack[slack.tolist(), 0]) for lack in self.lack))

    def _apply(self, matrix: sp.csr_array) -> tuple[Any, Any]:
        real = times(matrix.real, self.e) - times(matrix.imag, self.f)
        return real, times(matrix.real, self.f) + times(matrix.imag, self.e)

    def limits(self, allowance: Any) -> Any:
        """Not positive where each limit holds to within its allowance. At the limit its slope is that of the excess."""
        limits = self.grid.limits
        real, imaginary = self._apply(limits.matrix)
        allowed = limits.bound + limits.sign * allowance
        squared = real**2 + imaginary**2
        if len(rows := limits.power_rows.tolist()):
            squared[rows, 0] *= self.squared[limits.power_node.tolist(), 0]
        return limits.sign / (2 * np.maximum(limits.bound, 1.0)) * (squared - allowed**2)

    def pack(self, voltage: Complexes) -> Floats:
        return np.concatenate([voltage.real, voltage.imag])

    def unpack(self, values: Floats) -> Complexes:
        return values[: self.grid.size] + 1j * values[self.grid.size : 2 * self.grid.size]
