"""LinDistFlow and the branch-flow SOCP, as in Sanjab, Mou, Virag and Kessels (CIRED 2021), with their numbering.

For the branch into node i from its ancestor A(i): P and Q flow at the sending end, l is the squared current and v the
squared voltage. Powers are in pu on `base_mva`. Loads draw constant power, and flow limits are ratings at 1 pu.

    p_i + P_i - r l - g v_i = sum of P_k over i's children, and so for q with x and b
    v_i = v_A / ratio^2 - 2 (r P_i + x Q_i) + (r^2 + x^2) l
    P_i^2 + Q_i^2 <= l v_A / ratio^2            LinDistFlow has l = g = b = 0 in place of this

A. Sanjab, Y. Mou, A. Virag and K. Kessels, "A Linear Model for Distributed Flexibility Markets and DLMPs: A Comparison
with the SOCP Formulation", CIRED 2021. The equations go back to Baran and Wu (1989), doi:10.1109/61.25627, and their
relaxation to Farivar and Low (2013), doi:10.1109/TPWRS.2013.2255317.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from network.arrays import Complexes, Floats
from network.capability import polygon_normals
from network.formulations.convex import UNREACHABLE_PU, ConvexFormulation, LimitRows
from network.model import GridModel
from network.topology import UPSTREAM, Tree


class BranchFlow(ConvexFormulation, ABC):
    """The variables and limits that both models share. `allowance` relaxes each row of `grid.limits`, as scaled violation."""

    def __init__(self, grid: GridModel, tree: Tree, base_mva: float, p: cp.Expression, q: cp.Expression) -> None:
        self.grid = grid
        self.tree = tree
        self.base_mva = base_mva
        size = grid.size
        admittances = grid.admittances
        self.r = (tree.impedance * base_mva).real
        self.x = (tree.impedance * base_mva).imag
        self.P = cp.Variable(size)
        self.Q = cp.Variable(size)
        self.v = cp.Variable(size)
        self.below = np.flatnonzero(tree.parent != UPSTREAM)
        children = sp.csr_array((np.ones(len(self.below)), (tree.parent[self.below], self.below)), shape=(size, size))
        self.net_inflow = sp.eye_array(size) - children
        self.ancestor = sp.diags_array(tree.ratio**-2) @ children.T
        held = np.abs(admittances.idle_voltage) ** 2
        self.v_ancestor = self.ancestor @ self.v + np.where(tree.parent == UPSTREAM, held, 0.0)
        self.imports = base_mva * cp.hstack([cp.sum(flow[admittances.slack]) for flow in (self.P, self.Q)])

        # Limits act on copies, whose duals tell how hard all voltage limits and all flow limits pull.
        self._P = cp.Variable(size)
        self._Q = cp.Variable(size)
        self._v = cp.Variable(size)
        self._copies = [self.P == self._P, self.Q == self._Q, self.v == self._v]
        self._generators = []
        if len(pv := admittances.pv):
            supplied = cp.Variable(len(pv))
            q = q + sp.eye_array(size, format="csc")[:, pv] @ supplied
            self._generators = [self._v[pv] == held[pv]]
            if grid.may_limit_generators:
                self._holds = cp.Parameter(len(pv))
                self._at_limit = cp.Parameter(len(pv))
                at_setpoint = cp.multiply(self._holds, self._v[pv] - held[pv])
                self._generators = [at_setpoint + cp.multiply(1 - self._holds, supplied) == self._at_limit]
        self._balance = [self.active_balance(p) == 0, self.reactive_balance(q) == 0]
        self.equations = [*self._balance, self.v == self.voltage_drop(), *self._copies, *self._generators]
        self._choose_limits()

    def limit_generators(self, at_limit_mvar: Floats) -> None:
        """For each generator node, the reactive limit at which it stays; NaN where it holds its voltage."""
        self._holds.value = np.isnan(at_limit_mvar).astype(float)
        self._at_limit.value = np.nan_to_num(at_limit_mvar) / self.base_mva

    @abstractmethod
    def active_balance(self, p: cp.Expression) -> cp.Expression: ...

    @abstractmethod
    def reactive_balance(self, q: cp.Expression) -> cp.Expression: ...

    @abstractmethod
    def voltage_drop(self) -> cp.Expression: ...

    @abstractmethod
    def flow_limit(self, P: cp.Expression, Q: cp.Expression, rating: cp.Expression) -> cp.Constraint: ...

    @abstractmethod
    def jacobian(self) -> sp.csc_array:
        """Of the two balances, the voltage drop and any further equations, by P, Q, v and any further variables."""

    def _choose_limits(self) -> None:
        """Keep every voltage limit, and of each branch's rated ends the tightest."""
        limits = self.grid.limits
        tree = self.tree
        ends = np.flatnonzero(~limits.is_voltage)
        scaled_per_pu = limits.scale[ends] * tree.end_percent_per_mva * self.base_mva
        rating = limits.bound[ends] / np.maximum(scaled_per_pu, 1e-300)
        by_rating = np.argsort(rating, kind="stable")
        tightest = by_rating[np.unique(tree.end_node[by_rating], return_index=True)[1]]
        tightest = tightest[rating[tightest] < UNREACHABLE_PU]
        self._flow_rows = ends[tightest]
        self._flow_node = tree.end_node[tightest]
        self._flow_scale = scaled_per_pu[tightest]

    def limits(self, allowance: cp.Expression) -> list[LimitRows]:
        """(7), and (6) or (14). Voltage limits come first."""
        limits = self.grid.limits
        rows = np.flatnonzero(self.grid.limits.is_voltage)
        vm_pu = limits.bound[rows] / limits.scale[rows]
        slope = limits.sign[rows] * limits.scale[rows] / (2 * np.maximum(vm_pu, 0.5))  # scaled violation per unit of v
        found = [LimitRows(rows, cp.multiply(slope, self._v[limits.voltage_node] - vm_pu**2) <= allowance[rows])]
        if len(rows := self._flow_rows):
            P, Q = (cp.multiply(self._flow_scale, flow[self._flow_node]) for flow in (self._P, self._Q))
            found.append(LimitRows(rows, self.flow_limit(P, Q, limits.bound[rows] + allowance[rows])))
        return found

    def nodal_prices(self) -> tuple[Complexes, Complexes, Complexes]:
        """The cost of one more MW (real part) and Mvar of load: in all, from flow limits and from voltage limits."""
        size = self.grid.size
        factors = splu(self.jacobian())
        pulls = np.zeros((factors.shape[0], 2))
        pulls[: 2 * size, 0] = np.concatenate([self._copies[0].dual_value, self._copies[1].dual_value])
        pulls[2 * size : 3 * size, 1] = self._copies[2].dual_value
        adjoint = factors.solve(pulls, trans="T") / self.base_mva
        congestion, voltage = (adjoint[:size] + 1j * adjoint[size : 2 * size]).T
        total = -(self._balance[0].dual_value + 1j * self._balance[1].dual_value) / self.base_mva
        return total, congestion, voltage

    def vm_pu(self) -> Floats:
        return np.sqrt(np.maximum(self.v.value, 0.0))

    def loading_percent(self) -> Floats:
        flow_mva = np.hypot(self.P.value, self.Q.value) * self.base_mva
        return self.grid.limits.worst_end(flow_mva[self.tree.end_node] * self.tree.end_percent_per_mva)


class LinDistFlow(BranchFlow):
    """Equations (3) to (7): no losses, no shunts, and polygons inside the flow circles."""

    IS_CONIC: ClassVar = False

    def active_balance(self, p: cp.Expression) -> cp.Expression:
        return p + self.net_inflow @ self.P  # (3)

    def reactive_balance(self, q: cp.Expression) -> cp.Expression:
        return q + self.net_inflow @ self.Q  # (4)

    def voltage_drop(self) -> cp.Expression:
        return self.v_ancestor - 2 * (cp.multiply(self.r, self.P) + cp.multiply(self.x, self.Q))  # (5)

    def flow_limit(self, P: cp.Expression, Q: cp.Expression, rating: cp.Expression) -> cp.Constraint:
        normals, apothem = polygon_normals()
        edges = np.column_stack([normals.real / apothem, normals.imag / apothem, -np.ones(len(normals))])
        return edges @ cp.vstack([P, Q, rating]) <= 0  # (6)

    def jacobian(self) -> sp.csc_array:
        diagonal = sp.diags_array
        identity = sp.eye_array(self.grid.size)
        blocks = [
            [self.net_inflow, None, None],
            [None, self.net_inflow, None],
            [diagonal(2 * self.r), diagonal(2 * self.x), identity - self.ancestor],
        ]
        return sp.block_array(blocks, format="csc")


class BranchFlowCone(BranchFlow):
    """Equations (10) to (14): losses and shunts, with l v = P^2 + Q^2 relaxed to a cone."""

    IS_CONIC: ClassVar = True

    def __init__(self, grid: GridModel, tree: Tree, base_mva: float, p: cp.Expression, q: cp.Expression) -> None:
        self._current = cp.Variable(int((tree.parent != UPSTREAM).sum()))
        self.l = sp.eye_array(grid.size, format="csc")[:, tree.parent != UPSTREAM] @ self._current
        self.g = tree.shunt.real / base_mva
        self.b = -tree.shunt.imag / base_mva  # the paper's y = g - jb
        super().__init__(grid, tree, base_mva, p, q)
        v = self.v_ancestor[self.below]
        P = self.P[self.below]
        Q = self.Q[self.below]
        self.equations.append(cp.SOC(self._current + v, cp.vstack([2 * P, 2 * Q, self._current - v])))  # (13)
        # A trace of the reactance keeps the cone tight on branches without resistance.
        self.losses = (self.r + 1e-3 * np.abs(self.x)) @ self.l

    def active_balance(self, p: cp.Expression) -> cp.Expression:
        return p + self.net_inflow @ self.P - cp.multiply(self.r, self.l) - cp.multiply(self.g, self.v)  # (10)

    def reactive_balance(self, q: cp.Expression) -> cp.Expression:
        return q + self.net_inflow @ self.Q - cp.multiply(self.x, self.l) - cp.multiply(self.b, self.v)  # (11)

    def voltage_drop(self) -> cp.Expression:
        drop = 2 * (cp.multiply(self.r, self.P) + cp.multiply(self.x, self.Q))
        return self.v_ancestor - drop + cp.multiply(self.r**2 + self.x**2, self.l)  # (12)

    def flow_limit(self, P: cp.Expression, Q: cp.Expression, rating: cp.Expression) -> cp.Constraint:
        return cp.SOC(rating, cp.vstack([P, Q]))  # (14)

    def jacobian(self) -> sp.csc_array:
        diagonal = sp.diags_array
        identity = sp.eye_array(self.grid.size)
        P = self.P.value
        Q = self.Q.value
        r = self.r
        x = self.x
        blocks = [
            [self.net_inflow, None, diagonal(-self.g), diagonal(-r)],
            [None, self.net_inflow, diagonal(-self.b), diagonal(-x)],
            [diagonal(2 * r), diagonal(2 * x), identity - self.ancestor, diagonal(-(r**2) - x**2)],
            [
                diagonal(-2 * P),
                diagonal(-2 * Q),
                diagonal(self.l.value) @ self.ancestor,
                diagonal(self.v_ancestor.value),
            ],
        ]
        return sp.block_array(blocks, format="csc")

    def cone_gap_mva(self) -> float:
        """The losses that the model books and its own flows do not cause. Zero if the relaxation is exact."""
        surplus = self.l.value - (self.P.value**2 + self.Q.value**2) / self.v_ancestor.value
        return float(np.hypot(self.r, self.x) @ np.maximum(surplus, 0.0) * self.base_mva)
