"""Both models with the root voltage as a variable: the paper's (7) bounds it like any other, and nothing fixes it."""

import cvxpy as cp
import numpy as np

from network.arrays import Floats
from network.formulations.branch_flow import BranchFlow, BranchFlowCone, LinDistFlow
from network.model import GridModel
from network.topology import UPSTREAM, Tree


class FreeRoot(BranchFlow):
    """A grid's own limits leave its slack bus out, so the root's bounds are stated here."""

    def __init__(self, grid: GridModel, tree: Tree, base_mva: float, p: cp.Expression, q: cp.Expression) -> None:
        super().__init__(grid, tree, base_mva, p, q)
        root_bus = grid.net.bus.loc[grid.net.ext_grid.bus.iloc[0]]
        root_v = self.v[grid.admittances.slack]
        self.highest_v = root_bus.max_vm_pu**2
        self.equations += [root_v >= root_bus.min_vm_pu**2, root_v <= self.highest_v]  # (7)

    def root_change(self) -> cp.Expression:
        """What the market adds to the root's squared voltage, and nothing at the other nodes."""
        return cp.Variable() * (self.tree.parent == UPSTREAM).astype(float)


class FreeRootLinDistFlow(FreeRoot, LinDistFlow):
    def voltage_drop(self) -> cp.Expression:
        return LinDistFlow.voltage_drop(self) + self.root_change()

    def vm_pu(self) -> Floats:
        """Raising all squared voltages alike costs the LP nothing. Take the highest, as least losses do in the SOCP."""
        return np.sqrt(self.v.value + self.highest_v - self.v.value.max())


class FreeRootCone(FreeRoot, BranchFlowCone):
    def voltage_drop(self) -> cp.Expression:
        return BranchFlowCone.voltage_drop(self) + self.root_change()
