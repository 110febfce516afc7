"""`runpp_3ph` itself, on the net that results store."""

import numpy as np

from network.arrays import Complexes, Floats
from network.internals import run_three_phase
from network.phases import PHASES
from network.phases.grid import PhaseGrid

# `runpp_3ph` stops at a mismatch of 3e-8 of net.sn_mva, and tests only the positive sequence.
AGREEMENT_PU = 2e-5


class Referee:
    def __init__(self, grid: PhaseGrid) -> None:
        self._grid = grid
        self._net = grid.net_with(grid.stored_power())
        self._is_built = False

    def agrees(self, unit_power: Complexes, vm_pu: Floats) -> bool:
        """Whether it finds these node voltages."""
        grid = self._grid
        grid.replay.set_power(self._net, unit_power)
        self._is_built = run_three_phase(self._net, recycle=self._is_built)
        if not self._is_built:
            self._net = grid.net_with(unit_power)  # so that no later verdict starts from what it has left
            return False
        found = self._net.res_bus_3ph.loc[grid.buses, [f"vm_{phase}_pu" for phase in PHASES]].to_numpy().T
        return bool((np.abs(found - vm_pu[grid.nodes_at(grid.bus_node)]) < AGREEMENT_PU)[:, grid.bus_node >= 0].all())
