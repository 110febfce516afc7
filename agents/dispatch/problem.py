"""The AC optimal power flow, in the form that the `ac` model searches.

    min   sum of the generators' costs
    s.t.  V conj(Y V) = s(x) + share * lack,   lack = 0,   limits(V) <= 0,   reactive and angle limits,
          each unit's capability,   bounds on x

The variables x are the pieces of each generator's active power, the slack's too; the reactive power of those that do not
just follow a held voltage; and the voltages that are held. All generators make up for what a step leaves lacking,
by their share in the capacity, which keeps a power flow within reach where one slack would have none.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from agents.dispatch.generators import Generator
from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility, along
from network.formulations.linear_ac import magnitude_curvature
from network.limits import SCALED_PER_PU, TOLERANCE
from network.model import GridModel, by_parts
from network.powerflow.newton import Factors, Newton
from network.solvers.direct import Programme, sparse_of
from network.sources.matpower_costs import ANGLE_COLUMNS

NEWTON_ITERATIONS = 12
LEAST_CURVATURE = 1e-7  # of the cost scale, over a variable's whole range; it picks one of many equal optima


class DispatchProblem:
    """`loading` scales all the power that is given, for a start where no simple dispatch has a power flow."""

    def __init__(self, grid: GridModel, generators: Sequence[Generator], loading: float = 1.0) -> None:
        self.generators = generators
        self.nodes = np.array([grid.node_of[one.bus] for one in generators])
        self.held = np.sort(np.concatenate([grid.admittances.slack, grid.admittances.pv]))
        self.mva_scale = 1 / grid.net.sn_mva  # of a power's scaled violation
        self._read_variables(grid, loading)
        self.grid = _with_shared_slack(
            grid, np.bincount(self.nodes, [np.ptp(one.p_range) for one in generators], grid.size)
        )
        self.newton = Newton(self.grid)

        own = [k for k, one in enumerate(generators) if one.name in grid.unit_position]
        others = grid.stored_power()
        others[[grid.unit_position[generators[k].name] for k in own]] = 0.0
        self.given = loading * grid.injection(others)
        self._read_rows(grid)
        self._read_capabilities()
        self.cost_scale = float(np.abs(self.linear) @ (self.bounds.upper - self.bounds.lower) + 1)

    def _read_variables(self, grid: GridModel, loading: float) -> None:
        """A generator's first piece holds its power up to the first kink, and each further piece what it adds."""
        # The generator, the direction of its injection, the bounds, and the linear and quadratic cost.
        rows: list[tuple[Any, ...]] = []
        for k, one in enumerate(self.generators):
            edges_mw = one.edges_mw
            lowest_mw = min(edges_mw[0], loading * edges_mw[0])
            rows.append((k, one.sign, lowest_mw, edges_mw[1], one.cost.slopes[0], one.cost.quadratic))
            rows += [
                (k, one.sign, 0.0, mw, slope, 0.0)
                for mw, slope in zip(np.diff(edges_mw)[1:], one.cost.slopes[1:], strict=True)
            ]
            if not one.follows_voltage:
                rows.append((k, 1j * one.sign, *one.q_range, 0.0, 0.0))
        owner, direction, lower, upper, linear, quadratic = map(np.array, zip(*rows, strict=True))
        self.owner: Ints = owner
        self.setpoints = slice(len(rows), None)
        least_pu, most_pu = self._voltage_range(grid)[:, self.held]
        none = np.zeros(len(self.held))
        self.bounds = Flexibility(
            size=grid.size,
            node=np.append(self.nodes[owner], self.held),
            direction=np.append(direction.astype(complex), none),
            lower=np.append(lower, least_pu),
            upper=np.append(upper, most_pu),
            curve=np.full(len(rows) + len(none), -1),
        )
        self.linear = np.append(linear, none)
        self.quadratic = np.append(quadratic, none)

    def _voltage_range(self, grid: GridModel) -> Floats:
        """By node. The inner node of an xward has no limits, and keeps its setpoint."""
        limits = grid.limits
        range_pu = np.tile(np.abs(grid.admittances.idle_voltage), (2, 1))
        rows = np.flatnonzero(limits.is_voltage)
        stated_pu = limits.stated_bound[rows] / SCALED_PER_PU
        range_pu[(limits.sign[rows] > 0).astype(int), limits.voltage_node] = np.clip(stated_pu, 0.5, 1.5)
        for one, node in zip(self.generators, self.nodes, strict=True):
            if one.fixed_vm_pu is not None:
                range_pu[:, node] = one.fixed_vm_pu
        return range_pu

    def _read_capabilities(self) -> None:
        """|circles @ x| <= radius and planes @ x <= plane_bound."""
        count = len(self.owner)
        places = self.owner, np.arange(count)
        injections = sp.csr_array((self.bounds.direction[:count], places), (len(self.generators), len(self.bounds)))
        rated = [k for k, one in enumerate(self.generators) if one.sn_mva]
        cut = [k for k, one in enumerate(self.generators) for _ in one.half_planes]
        planes = [plane for one in self.generators for plane in one.half_planes]
        self.circles: Complexes = injections[np.array(rated, dtype=int)].toarray()
        self.radius = np.array([self.generators[k].sn_mva for k in rated], dtype=float)
        normals = np.array([normal for normal, _ in planes], dtype=complex)
        self.planes: Floats = along(normals, injections[np.array(cut, dtype=int)]).toarray()
        self.plane_bound = np.array([offset for _, offset in planes], dtype=float)
        self.capability_names = [
            f"{limit} of {self.generators[k].label}"
            for limit, units in (("sn_mva", rated), ("reactive capability", cut))
            for k in units
        ]

    def _read_rows(self, grid: GridModel) -> None:
        """Beside the grid's limits: the reactive power that holds each voltage, and the angle across branches."""
        q_range = np.zeros((2, grid.size))
        q_range[:, np.setdiff1d(self.held, self.nodes)] = [[-np.inf], [np.inf]]  # of xwards
        for one, node in zip(self.generators, self.nodes, strict=True):
            if one.follows_voltage:
                q_range[:, node] += one.q_range
        side, place = np.nonzero(np.isfinite(q_range[:, self.held]))
        self.q_nodes: Ints = self.held[place]
        self.q_weight = (2 * side - 1) * self.mva_scale
        self.q_bound = q_range[side, self.q_nodes]

        self.angle_names: list[str] = []
        rows = []
        for element in ("line", "trafo"):
            stated = grid.net[element].reindex(columns=ANGLE_COLUMNS).astype(float)
            for index, branch, limits in zip(
                stated.index, grid.admittances.branches_of(element), stated.to_numpy(), strict=True
            ):
                for sign, degree in zip((-1, 1), limits, strict=True):
                    if branch >= 0 and np.isfinite(degree):
                        rows.append((branch, sign, degree))
                        self.angle_names.append(f"angle limit of {element} {index}")
        branches, self.angle_sign, self.angle_bound = np.array(rows).reshape(-1, 3).T
        self.angle_ends: Ints = np.array([grid.admittances.from_node, grid.admittances.to_node])[
            :, branches.astype(int)
        ]

    def at(self, x: Floats, start: Complexes) -> "DispatchPoint | None":
        injection = self.given + self.bounds.at_nodes @ x
        start = start.copy()
        start[self.held] *= x[self.setpoints] / np.abs(start[self.held])
        found = self.newton.solve(injection, start, NEWTON_ITERATIONS, holds_start=True)
        return DispatchPoint(self, x, injection, *found) if found else None

    def move(self, point: "DispatchPoint", x: Floats) -> "DispatchPoint | None":
        """Newton's method starts from the linear prediction."""
        change = point.tangent @ (x - point.x)
        size = self.grid.size
        change[self.newton.not_angles] = 0.0
        magnitude = np.maximum(np.abs(point.voltage) + change[size:], 0.5)
        return self.at(x, magnitude * np.exp(1j * (np.angle(point.voltage) + change[:size])))


def _with_shared_slack(grid: GridModel, capacity_mw: Floats) -> GridModel:
    admittances = copy.copy(grid.admittances)
    if not capacity_mw.any():
        capacity_mw = np.bincount(admittances.slack, minlength=grid.size).astype(float)
    admittances.slack_share = capacity_mw / capacity_mw.sum()
    admittances.slack_schedule_mw = np.zeros_like(admittances.slack_schedule_mw)
    return grid.with_admittances(admittances)


class DispatchPoint:
    """A `Linearised` dispatch. Its rows: the grid's limits, reactive limits, angles, capabilities, and the lack."""

    def __init__(self, problem: DispatchProblem, x: Floats, injection: Complexes, voltage: Complexes, factors: Factors):
        self.problem = problem
        self.x = x
        self.voltage = voltage
        self._factors = factors
        grid = problem.grid
        self.supply = grid.imbalance(voltage, injection)
        self.lack_mw = float(self.supply.real.sum())
        self._limited = grid.limits.quantities(voltage)
        across = np.degrees(np.angle(voltage[problem.angle_ends[0]] / voltage[problem.angle_ends[1]]))
        parts = [
            grid.limits.excess(voltage),
            problem.q_weight * (self.supply.imag[problem.q_nodes] - problem.q_bound),
            problem.angle_sign * (across - problem.angle_bound),
            problem.mva_scale
            * np.append(np.abs(problem.circles @ x) - problem.radius, problem.planes @ x - problem.plane_bound),
            problem.mva_scale * self.lack_mw * np.array([1, -1]),
        ]
        edges = np.cumsum([0, *map(len, parts)])
        self.limit_rows, self.q_rows, self.angle_rows, self.capability_rows, self._lack_rows = map(
            slice, edges[:-1], edges[1:]
        )
        self.residual: Floats = np.concatenate(parts)
        self.cost = float(problem.linear @ x + problem.quadratic @ x**2)
        self.cost_scale = problem.cost_scale

    @cached_property
    def penalty(self) -> Floats:
        return np.full(len(self.residual), self.cost_scale / TOLERANCE)

    @property
    def cost_slopes(self) -> Floats:
        return self.problem.linear + 2 * self.problem.quadratic * self.x

    @cached_property
    def _drawn_share(self) -> Complexes:
        """By node, of a voltage-dependent load's stated P (real part) and Q."""
        return self.problem.grid.voltage_dependence(np.abs(self.voltage))[0]

    @cached_property
    def tangent(self) -> Floats:
        """By unknown of Newton's method and by variable. The slack's angle stands for the lack."""
        problem = self.problem
        injected = by_parts(problem.bounds.at_nodes.T.toarray(), self._drawn_share)
        given = np.where(problem.newton.held, 0.0, np.concatenate([injected.real, injected.imag], axis=1))
        given[problem.setpoints][range(len(problem.held)), problem.grid.size + problem.held] = 1.0
        return self._factors.solve(given).T

    @cached_property
    def _moves(self) -> Complexes:
        """dV, by node and variable."""
        size = self.problem.grid.size
        angles = self.tangent[:size].copy()
        angles[self.problem.newton.not_angles] = 0.0
        return self.voltage[:, None] * (1j * angles + self.tangent[size:] / np.abs(self.voltage)[:, None])

    @cached_property
    def _outward(self) -> Complexes:
        return self.problem.grid.limits.sign * np.exp(1j * np.angle(self._limited))

    @cached_property
    def _limit_matrix(self) -> sp.csr_array:
        return self.problem.grid.limits.linearised(self.voltage).matrix

    @cached_property
    def _rows(self) -> sp.csr_array:
        """Each row before the capabilities' changes by Re(row @ dV)."""
        problem = self.problem
        voltage = self.voltage
        ybus = problem.grid.admittances.ybus
        nodes = sp.eye_array(len(voltage), format="csr")
        reactive = 1j * (sp.diags_array(voltage.conj()) @ ybus - sp.diags_array((ybus @ voltage).conj()))
        turn = sp.diags_array(-1j * np.degrees(1.0) / voltage)
        blocks = [
            (self._outward.conj(), self._limit_matrix),
            (problem.q_weight, sp.csr_array(reactive)[problem.q_nodes]),
            (problem.angle_sign, (nodes[problem.angle_ends[0]] - nodes[problem.angle_ends[1]]) @ turn),
        ]
        return sp.vstack([sp.diags_array(weights) @ block for weights, block in blocks if len(weights)], format="csr")

    @cached_property
    def _slopes(self) -> Floats:
        problem = self.problem
        slopes = (self._rows @ self._moves).real
        slopes[self.q_rows] -= problem.q_weight[:, None] * problem.bounds.at_nodes[problem.q_nodes].toarray().imag
        lack = problem.mva_scale * self.tangent[problem.newton.not_angles]
        tangents = (np.exp(-1j * np.angle(problem.circles @ self.x))[:, None] * problem.circles).real
        return np.vstack([slopes, problem.mva_scale * tangents, problem.mva_scale * problem.planes, lack, -lack])

    def limit_slopes(self, multipliers: Floats) -> Floats:
        return multipliers[: self._lack_rows.start] @ self._slopes[: self._lack_rows.start]

    def excess_after(self, move: Floats) -> Floats:
        return (self.residual + self._slopes @ move)[: self._lack_rows.start]

    def programme(self, bounds: Flexibility, working_set: Ints) -> tuple[Programme, Ints]:
        rows = np.concatenate([working_set, np.arange(self._lack_rows.start, self._lack_rows.stop)])
        room = -self.residual[rows]
        return Programme(
            self.cost_slopes, bounds.lower - self.x, bounds.upper - self.x, sparse_of(self._slopes[rows]), room
        ), rows

    def energy_price(self, multipliers: Floats) -> float:
        """Of the power that all generators supply by their shares."""
        return float(self.problem.mva_scale * multipliers[self._lack_rows] @ [1, -1])

    def _adjoint(self, multipliers: Floats) -> Floats:
        """How the rows, weighted by `multipliers`, change with the right side of each of Newton's equations."""
        turned = (multipliers[: self.capability_rows.start] @ self._rows) * self.voltage
        by_state = np.concatenate([-turned.imag, turned.real / np.abs(self.voltage)])
        by_state[self.problem.newton.not_angles] = self.energy_price(multipliers)
        return self._factors.solve(by_state, trans="T")

    def _q_prices(self, multipliers: Floats) -> Floats:
        problem = self.problem
        return np.bincount(problem.q_nodes, problem.q_weight * multipliers[self.q_rows], problem.grid.size)

    def prices(self, multipliers: Floats) -> Complexes:
        """By node, what one more MW (real part) or Mvar of load adds to the rows that are weighted by `multipliers`."""
        size = self.problem.grid.size
        adjoint = np.where(self.problem.newton.held, 0.0, self._adjoint(multipliers))
        return -(adjoint[:size] + 1j * adjoint[size:]) + 1j * self._q_prices(multipliers)

    def limit_multipliers(self, multipliers: Floats) -> Floats:
        """By row of the grid's limits. That of a held voltage binds as a variable's bound, by its reduced cost."""
        problem = self.problem
        limits = problem.grid.limits
        reduced = np.zeros(problem.grid.size)
        reduced[problem.held] = (multipliers @ self._slopes)[problem.setpoints] / SCALED_PER_PU
        rows = np.flatnonzero(limits.is_voltage)
        nodes = limits.voltage_node
        is_reached = np.abs(SCALED_PER_PU * np.abs(self.voltage[nodes]) - limits.stated_bound[rows]) < TOLERANCE
        found = multipliers[self.limit_rows].copy()
        found[rows] += is_reached * np.maximum(-limits.sign[rows] * reduced[nodes], 0.0)
        return found

    def hessian(self, multipliers: Floats, columns: Ints) -> sp.csc_array:
        """The Lagrangian's curvature in all the variables, without its negative part so that a step is convex."""
        problem = self.problem
        limits = problem.grid.limits
        moves = self._moves
        voltage = self.voltage
        # A node's power, and that at a branch end which is rated in MVA, are products of a voltage and a current.
        mixed = (
            (self.prices(multipliers).conj()[:, None] * moves).T @ np.conj(problem.grid.admittances.ybus @ moves)
        ).real
        own = multipliers[self.limit_rows]
        binds = own[limits.power_rows] > 0
        powered = limits.power_rows[binds]
        at_ends = (own * self._outward.conj())[powered, None] * moves[limits.power_node[binds]]
        mixed += (at_ends.T @ (limits.matrix[powered] @ moves)).real
        ends = np.degrees(problem.angle_sign * multipliers[self.angle_rows])
        turning = np.bincount(problem.angle_ends[0], ends, len(voltage)) - np.bincount(
            problem.angle_ends[1], ends, len(voltage)
        )
        relative = moves / voltage[:, None]
        rows = np.flatnonzero(own)
        held = problem.held
        on_circles = problem.mva_scale * multipliers[self.capability_rows][: len(problem.radius)]
        dense = (
            mixed
            + mixed.T
            - (relative.T @ (turning[:, None] * relative)).imag
            + magnitude_curvature(self._limited[rows], self._limit_matrix[rows] @ moves, (limits.sign * own)[rows])
            + magnitude_curvature(voltage[held], moves[held], -self._adjoint(multipliers)[len(voltage) + held])
            + magnitude_curvature(problem.circles @ self.x, problem.circles, on_circles)
            + np.diag(2 * problem.quadratic)
        )
        span = problem.bounds.upper - problem.bounds.lower
        scale = np.outer(span, span)
        values, vectors = np.linalg.eigh(dense * scale)
        convex = (vectors * np.maximum(values, LEAST_CURVATURE * self.cost_scale)) @ vectors.T
        return sp.csc_array(np.divide(convex, scale, out=np.zeros_like(convex), where=scale > 0))
