"""Linear models of the grid for a region: how the import and every limited voltage and current follow a dispatch."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.arrays import Complexes, Floats, Ints
from network.capability import Flexibility
from network.formulations.linear_ac import LinearAC
from network.regions.problem import NoPowerFlow, RegionProblem
from network.topology import UPSTREAM, Tree

DENSE_UP_TO = 400_000  # limits times variables


@dataclass
class LinearModel(ABC):
    """With x a dispatch viewed as reals: import = interface + exchange @ x, and the limits bound limited + move(x)."""

    interface: complex
    exchange: Complexes
    rows: Ints  # of `grid.limits`
    limited: Complexes
    heading: Complexes  # the direction of each limited quantity where the model was linearised

    @abstractmethod
    def move(self, x: Floats) -> Complexes: ...

    @abstractmethod
    def slopes(self, rows: Ints, normals: Complexes) -> Floats:
        """Of the components of some of its limited quantities along `normals`."""

    @abstractmethod
    def sensitivity(self, columns: Ints) -> Complexes: ...

    def part(self, rows: Ints, columns: Ints) -> "DenseModel":
        """The model of some limits in some variables."""
        kept = self.rows[rows], self.limited[rows], self.heading[rows]
        return DenseModel(self.interface, self.exchange[columns], *kept, self.sensitivity(columns)[rows])


@dataclass
class DenseModel(LinearModel):
    matrix: Complexes

    @cached_property
    def _as_reals(self) -> Floats:
        return np.ascontiguousarray(self.matrix.T, dtype=complex).view(float)

    def move(self, x: Floats) -> Complexes:
        return (x @ self._as_reals).view(complex)

    def slopes(self, rows: Ints, normals: Complexes) -> Floats:
        return (normals.conj()[:, None] * self.matrix[rows]).real

    def sensitivity(self, columns: Ints) -> Complexes:
        return self.matrix[:, columns]


@dataclass
class SparseModel(LinearModel):
    """Works through the Jacobian's factors, so it never holds all limits by all variables."""

    state: LinearAC
    flexibility: Flexibility

    def move(self, x: Floats) -> Complexes:
        change = (self.flexibility.at_nodes @ x.T).T
        return self.state.limited_response(change)

    def slopes(self, rows: Ints, normals: Complexes) -> Floats:
        return self.flexibility.slopes(self.state.limit_gradients(rows, normals))

    def sensitivity(self, columns: Ints) -> Complexes:
        # Units at one node share their columns.
        bounds = self.flexibility
        _, first, same = np.unique(
            bounds.node[columns] + bounds.direction[columns] / 4, return_index=True, return_inverse=True
        )
        changes = bounds.at_nodes[:, columns[first]].T.toarray()
        return self.state.limited_response(changes).T[:, same]


def operating_point(problem: RegionProblem) -> tuple[LinearAC, Floats]:
    """The solved baseline; or, if it has no solution, a solved dispatch from inside the units' ranges."""
    bounds = problem.flexibility
    active = bounds.direction == 1
    for x in (0 * bounds.lower, (bounds.lower + bounds.upper) / 2, bounds.upper * active, bounds.lower * active):
        if state := problem.state(x):
            return state, x
    raise NoPowerFlow


def jacobian_model(problem: RegionProblem, state: LinearAC, at: Floats) -> LinearModel:
    """The AC equations, linearised at the dispatch `at`, whose solved state is `state`."""
    injected = problem.generators.as_injected(state.limit_side, problem.generators.pieces(at))
    p_slopes, q_slopes = injected.slopes(state.import_gradients(problem.slack))
    exchange = p_slopes + 1j * q_slopes
    rows = np.arange(len(state.limited))
    interface = complex(state.imports(problem.slack) - exchange @ at)
    model = SparseModel(interface, exchange, rows, state.limited, np.exp(1j * np.angle(state.limited)), state, injected)
    model.limited = state.limited - model.move(at)
    return model.part(rows, np.arange(len(at))) if len(rows) * len(at) <= DENSE_UP_TO else model


class Sweep:
    """Patig et al.'s one backward/forward sweep, equations (9) to (13).

    J is the change in the current that a node's subtree sends up its branch, and dv the real part of the change in
    its voltage: J = conj(dS / V0) + the children's J, and dv = the parent's dv + Re(z J).
    """

    def __init__(self, problem: RegionProblem, state: LinearAC, tree: Tree) -> None:
        self.problem = problem
        self.state = state
        self.tree = tree
        self.voltage = state.voltage * tree.turn
        limits = problem.grid.limits
        self.ends = np.flatnonzero(~limits.is_voltage)
        # What J adds to the limited current at each rated branch end.
        gain = np.ones(len(limits), dtype=complex)
        gain[limits.power_rows] = state.voltage[limits.power_node]
        self.end_gain = limits.matrix[self.ends, tree.end_node] * (tree.impedance / tree.turn)[tree.end_node]
        self.end_gain *= gain[self.ends]

    def model(self) -> DenseModel:
        problem = self.problem
        tree = self.tree
        limits = self.problem.grid.limits
        bounds = self.problem.flexibility
        current = np.conj(bounds.at_nodes.toarray() / self.voltage[:, None])
        below = tree.order[tree.parent[tree.order] != UPSTREAM]
        for node in below[::-1]:
            current[tree.parent[node]] += current[node] / tree.ratio[node]
        rise = np.zeros(current.shape)
        for node in below:
            rise[node] = rise[tree.parent[node]] / tree.ratio[node] + (tree.impedance[node] * current[node]).real
        heading = np.exp(1j * np.angle(self.state.limited))
        of_voltages = (heading * limits.scale)[limits.is_voltage, None] * rise[limits.voltage_node]
        matrix = np.vstack([of_voltages, self.end_gain[:, None] * current[tree.end_node]])
        exchange = -self.voltage[problem.slack] @ current[problem.slack].conj()
        interface = self.state.imports(problem.slack)
        return DenseModel(interface, exchange, np.arange(len(limits)), self.state.limited, heading, matrix)
