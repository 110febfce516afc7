"""The grid model with a node for each phase."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.errors import InputError
from network.internals import sequence_networks
from network.model import GridModel
from network.phases import ALL_PHASES, PHASES
from network.phases.admittances import TO_SEQUENCES, PhaseAdmittances
from network.phases.data import ASYMMETRIC_ELEMENTS, PHASED_ELEMENTS, phases_of
from network.phases.limits import PhaseLimits
from network.phases.replay import POWER_COLUMNS, ReplayNet, asymmetric_injection


class PhaseGrid(GridModel):
    """Its net has all zero-sequence data, and none of the `obstacles`.

    A unit's `node` is its *connection*: the node of its phase, or a number past the nodes that stands for a third on
    each phase. `node_of` and `bus_node` give nodes of the balanced grid, which `nodes_at` turns into the phases'.
    """

    has_phases = True
    limits: PhaseLimits

    def __init__(self, net: Any, name: str) -> None:
        balanced = GridModel(net, name)
        vars(self).update(vars(balanced), _derived={})
        self._balanced = balanced
        stated = {element: phases_of(net[element]) for element in PHASED_ELEMENTS}
        units = balanced.units
        phases = pd.Series(
            [stated[e][i] for e, i in zip(units.element, units["index"], strict=True)], units.index, object
        )
        self.replay = ReplayNet(balanced, phases)
        a = self.phases = self._build_admittances(balanced)
        self.admittances = a  # type: ignore[assignment]
        self.size = a.size

        count = balanced.size
        self.balanced_node = np.append(np.tile(np.arange(count), 3), a.slack)  # by node
        places = a.phase_nodes.ravel(), np.tile(np.arange(count), 3)
        thirds = sp.csr_array((np.full(3 * count, 1 / 3), places), shape=(self.size, count))
        self.connections = sp.csr_array(sp.hstack([sp.eye_array(self.size), thirds]))
        by_phase = np.vstack([a.phase_nodes, self.size + np.arange(count)])
        nodes = by_phase[phases.map((*PHASES, ALL_PHASES).index).to_numpy(int), units.node.to_numpy()]
        self.units = units.assign(node=nodes, phase=phases)
        self._connection = dict(zip(units.index, nodes.tolist(), strict=True))
        self._at_nodes = sp.csr_array(self.connections[:, nodes] * self.unit_sign)
        self.limits = PhaseLimits(balanced, a)
        self._band_pu = net.bus.loc[self.buses, ["min_vm_pu", "max_vm_pu"]].to_numpy(float).T

    def _build_admittances(self, balanced: GridModel) -> PhaseAdmittances:
        idle = copy.deepcopy(self.replay.net)
        self.replay.set_power(idle, 0 * balanced.stored_power())
        for element in ASYMMETRIC_ELEMENTS:
            idle[element][POWER_COLUMNS] = 0.0
        try:
            sequences = sequence_networks(idle, balanced.admittances)
        except (UserWarning, ValueError, TypeError, KeyError, FloatingPointError, NotImplementedError) as fault:
            raise InputError(
                f"pandapower cannot build the three phases ({fault}). Check the zero-sequence data."
            ) from fault
        asymmetric = asymmetric_injection(balanced)
        fixed = asymmetric + (balanced.admittances.fixed_injection - asymmetric.sum(axis=0)) / 3
        return PhaseAdmittances(balanced.admittances, sequences, fixed, balanced.units.node.to_numpy())

    @property
    def balanced(self) -> GridModel:
        return self._balanced

    def _like(self, balanced: GridModel) -> GridModel:
        return self if balanced is self._balanced else PhaseGrid(balanced.net, self.name)

    def with_taps(self, taps: Mapping[int, float]) -> GridModel:
        return self._like(self._balanced.with_taps(taps))

    def with_shunt_steps(self, steps: Mapping[int, float]) -> GridModel:
        return self._like(self._balanced.with_shunt_steps(steps))

    def with_voltage_setpoints(self, vm_pu: Mapping[tuple[str, int], float]) -> GridModel:
        return self._like(self._balanced.with_voltage_setpoints(vm_pu))

    def nodes_at(self, balanced_nodes: Ints | int) -> Ints:
        return self.phases.phase_nodes[:, balanced_nodes]

    def connection_of(self, bus: int, unit: str) -> int:
        return self._connection[unit]

    def at_buses(self, by_node: Floats) -> Floats:
        """The mean of the phases, which is what holds for a third on each."""
        return np.where(self.bus_node >= 0, by_node[..., self.nodes_at(self.bus_node)].mean(axis=-2), np.nan)

    def judged_nodes(self, vm_pu: Floats) -> Ints:
        """The phase that is nearest to a limit, or furthest past one."""
        nodes = self.nodes_at(self.bus_node)
        excess = np.maximum(self._band_pu[0] - vm_pu[nodes], vm_pu[nodes] - self._band_pu[1])
        return np.where(self.bus_node >= 0, nodes[excess.argmax(axis=0), np.arange(len(self.buses))], -1)

    def unbalance_percent(self, voltage: Complexes) -> Floats:
        """At the user's buses."""
        _, positive, negative = np.abs(TO_SEQUENCES @ voltage[self.nodes_at(self.bus_node)])
        return np.where(self.bus_node >= 0, 100 * negative / positive, np.nan)

    def branch_effects(self, voltage: Complexes, gradient: Complexes) -> Floats:
        nodes = self.phases.branch_nodes
        currents = np.einsum("bepfq,bfq->bep", self.phases.branches, voltage[nodes])
        return (gradient[nodes].conj() * voltage[nodes] * currents.conj()).real.sum(axis=(1, 2))

    @property
    def replay_net(self) -> Any:
        return self.replay.net

    def net_with(self, unit_power: Complexes) -> Any:
        net = copy.deepcopy(self.replay.net)
        self.replay.set_power(net, unit_power)
        return net
