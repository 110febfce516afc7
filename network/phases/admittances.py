"""pandapower's three sequence matrices as one matrix on the phases.

    Y = A diag(Y0, Y1, Y2) inv(A)        with A the matrix that turns symmetrical components into phases

So each phase of a node is a node of its own, V conj(Y V) = s holds as in a balanced grid, and the same solvers and
sensitivities serve. The terms between phases are kept.

`runpp_3ph` holds only the positive-sequence voltage at an external grid. So that voltage gets a node of its own, which
is the slack: a stiff tie joins it to the positive sequence of the bus, and its own row sums up the import.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from network.arrays import Complexes, Ints
from network.internals import Admittances, SequenceNetwork

TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
TO_SEQUENCES = np.linalg.inv(TO_PHASES)
# In MVA for each pu. Only the power of units at the external grid's own bus passes the tie, and rounding grows with it.
TIE = 1e4
LOADED_TIE = 1e7


class PhaseAdmittances:
    """It stands in for `Admittances`. Branches, and the nodes at their ends, are those of the `balanced` grid."""

    is_voltage_dependent = False
    slack_share = None

    def __init__(
        self, balanced: Admittances, sequences: list[SequenceNetwork], fixed_injection: Complexes, loaded: Ints
    ) -> None:
        """`fixed_injection` is by phase and balanced node, and `loaded` are the balanced nodes that have a unit."""
        count = balanced.size
        self.sequences = sequences
        self.slack = balanced.slack
        self.size = 3 * count + len(self.slack)
        self.pv = np.zeros(0, dtype=int)
        self.pq = np.setdiff1d(np.arange(self.size), self.slack)
        # By phase and balanced node. A slack keeps its number, so phase a of its bus comes last.
        self.phase_nodes: Ints = np.arange(3 * count).reshape(3, count)
        self.phase_nodes[0, self.slack] = np.arange(3 * count, self.size)
        self.from_node = balanced.from_node
        self.to_node = balanced.to_node
        self.nodes_of = balanced.nodes_of
        self.branches_of = balanced.branches_of

        self.fixed_injection = np.zeros(self.size, dtype=complex)
        self.fixed_injection[self.phase_nodes] = fixed_injection
        self.slack_schedule_mw = np.zeros(self.size)
        self.current_share = np.zeros(self.size, dtype=complex)
        self.impedance_share = np.zeros(self.size, dtype=complex)
        is_loaded = np.isin(self.slack, loaded) | fixed_injection[:, self.slack].any(axis=0)
        self.ybus = self._on_phases(np.where(is_loaded, LOADED_TIE, TIE))
        # By branch, end and phase: the current there, from the voltage at each end and phase.
        by_sequence = np.array([network.branches for network in sequences])
        self.branches = np.einsum("ps,sbef,sq->bepfq", TO_PHASES, by_sequence, TO_SEQUENCES)
        self.branch_nodes: Ints = self.phase_nodes.T[np.column_stack([self.from_node, self.to_node])]

        self.idle_voltage = np.zeros(self.size, dtype=complex)
        self.idle_voltage[self.slack] = balanced.idle_voltage[self.slack]
        free = self.ybus[self.pq]
        self.idle_voltage[self.pq] = spsolve(free[:, self.pq].tocsc(), -free @ self.idle_voltage)

    def _on_phases(self, tie: Any) -> sp.csr_array:
        count = self.phase_nodes.shape[1]
        zero, positive, negative = (network.ybus for network in self.sequences)
        at_slack = sp.csr_array(
            (np.ones(len(self.slack)), (range(len(self.slack)), self.slack)), (len(self.slack), count)
        )
        ties = sp.diags_array(tie)
        tied = positive - at_slack.T @ at_slack @ positive + at_slack.T @ ties @ at_slack
        by_sequence = sp.block_array(
            [
                [zero, None, None, None],
                [None, tied, None, -at_slack.T @ ties],
                [None, None, negative, None],
                [None, 3 * (at_slack @ positive - ties @ at_slack), None, 3 * ties],
            ]
        )
        nodes = sp.eye_array(count)
        sources = sp.eye_array(len(self.slack))
        to_phases, to_sequences = (sp.block_diag([sp.kron(turn, nodes), sources]) for turn in (TO_PHASES, TO_SEQUENCES))
        order = np.argsort(np.append(self.phase_nodes.ravel(), self.slack))
        return sp.csr_array(sp.csr_array(to_phases @ by_sequence @ to_sequences)[order][:, order])

    def runpp_start(self, injection: Complexes) -> Complexes:
        return self.idle_voltage.copy()

    def lack_by_sequence(self, voltage: Complexes, injection: Complexes) -> Complexes:
        """By phase, the power that each node lacks by pandapower's own matrices, and so without the tie."""
        by_phase = voltage[self.phase_nodes]
        currents = np.array(
            [one.ybus @ part for one, part in zip(self.sequences, TO_SEQUENCES @ by_phase, strict=True)]
        )
        lack = currents - TO_SEQUENCES @ np.conj(injection[self.phase_nodes] / by_phase)
        lack[1, self.slack] = 0.0
        return by_phase * np.conj(TO_PHASES @ lack)
