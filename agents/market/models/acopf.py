"""The `acopf` model: the auction as a nonlinear programme on IPOPT. It finds a local optimum.

Its equations are those of ac.py, with the voltages as variables beside the awards.
"""

from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from agents.market.auction import NodalAuction
from agents.market.models.ac import first_point
from agents.market.models.ac_step import Iterate
from agents.market.models.integers import branch_and_bound
from agents.market.result import NodalClearing, ac_clearing, no_clearing
from network.arrays import Ints
from network.capability import Flexibility
from network.formulations.linear_ac import PowerFlowEquations
from network.formulations.nonlinear_ac import (
    IPOPT_OPTIONS,
    CurvePieces,
    NonlinearAC,
    capability_constraints,
    has_converged,
    times,
)
from network.model import GridModel
from network.solvers.direct import SolverError

MAX_SWITCHES = 5
SAME_PU = 1e-5
SAME_ON_CURVE_PU = 1e-8  # where a curve's two limits meet, IPOPT's rounded switch between them errs by more


class NonlinearMarket:
    def __init__(self, grid: GridModel) -> None:
        self._equations = grid.derived(PowerFlowEquations)

    def solve(self, auction: NodalAuction) -> NodalClearing:
        start = first_point(self._equations, auction)
        if start is None:
            return no_clearing(auction, "diverged", "the power flow diverges with and without the bids")
        programme = _Programme(auction, auction.grid, np.zeros(auction.grid.size, dtype=int))
        return branch_and_bound(auction, partial(self._search, programme, start))

    def _search(self, programme: "_Programme", start: Iterate, bounds: Flexibility) -> NodalClearing:
        """Generators go on from piece to piece of their curves, for as long as they end at a corner."""
        generators = start.auction.generators
        pieces = generators.pieces(np.clip(start.x, bounds.lower, bounds.upper))
        found: dict[bytes, NodalClearing] = {}
        while pieces.tobytes() not in found:
            found[pieces.tobytes()] = clearing = self._solve(programme, start, bounds, pieces)
            pieces = generators.pieces_beyond(clearing.accepted, pieces)
        return min(found.values(), key=lambda clearing: clearing.merit(start.auction))

    def _solve(
        self, programme: "_Programme", start: Iterate, bounds: Flexibility, pieces: Ints, switches: int = 1
    ) -> NodalClearing:
        auction = start.auction
        limits = auction.grid.limits
        found = programme.solve(start, bounds, pieces, elastic=False) or programme.solve(
            start, bounds, pieces, elastic=True
        )
        if found is None:
            raise SolverError(f"IPOPT: {programme.solver.stats()['return_status']}")
        values = found["x"].full().ravel()
        accepted = np.clip(values[2 * auction.grid.size :][: len(bounds)], bounds.lower, bounds.upper)
        injection = auction.injection_with(accepted)
        voltage = programme.network.unpack(values)
        if (state := self._equations.solve(injection, voltage, auction.generators.unit_power(accepted))) is None:
            raise SolverError("IPOPT's solution is no solution of the power flow")
        same_pu = SAME_ON_CURVE_PU if auction.generators else SAME_PU
        has_switched = auction.grid.may_limit_generators and np.abs(state.voltage - voltage).max() >= same_pu
        if has_switched and switches < MAX_SWITCHES:
            # `runpp` never frees a generator that has reached a limit, so it may hold one that IPOPT would not.
            held = _Programme(auction, state.grid, state.limit_side)
            return self._solve(held, start, bounds, pieces, switches + 1)
        duals = found["lam_g"].full().ravel()
        multipliers = duals[2 : 2 + len(limits)] * np.abs(state.limited) / np.maximum(limits.bound, 1.0)
        clearing = ac_clearing(
            auction, state, accepted, start.target, auction.interface_price + complex(*duals[:2]), multipliers
        )
        return replace(clearing, iterations=int(programme.solver.stats()["iter_count"]))


class _Programme:
    """Variables: voltages, awards, allowances. Constraints: interface, limits, capability, power flow, pieces."""

    def __init__(self, auction: NodalAuction, grid: GridModel, limit_side: Ints) -> None:
        """In `grid`, the generators that have a `limit_side` stay at that reactive limit."""
        flexibility = auction.flexibility
        x = ca.SX.sym("x", len(flexibility))
        allowance = ca.SX.sym("allowance", len(grid.limits))
        over = ca.SX.sym("over", 2)
        under = ca.SX.sym("under", 2)
        scale = ca.SX.sym("scale")
        p = auction.injection.real + times(flexibility.at_nodes.real, x)
        q = auction.injection.imag + times(flexibility.at_nodes.imag, x)
        curves = CurvePieces(auction.grid, auction.generators, x)
        for node in np.flatnonzero(limit_side).tolist():
            q[node] += curves.limits.get(node, auction.grid.reactive_range[:, node])[int(limit_side[node] > 0)]
        self.network = network = NonlinearAC(grid, p, q, curves.limits)
        imports = network.imports(grid.admittances.slack)
        cost = ca.dot(ca.DM(auction.ranked_cost), x) + auction.interface_price * imports[0]
        held = ~np.isnan(auction.target(0.0))
        cost += ca.dot(ca.DM(auction.limit_penalty), allowance)
        cost += ca.dot(ca.DM(np.where(held, auction.interface_penalty, 1.0)), over + under)
        inequalities = ca.vertcat(network.limits(allowance - auction.margin), capability_constraints(flexibility, x))
        problem = {
            "x": ca.vertcat(network.variables, x, allowance, over, under),
            "p": ca.vertcat(scale, curves.parameters),
            "f": cost * scale,
            "g": ca.vertcat(imports - over + under, inequalities, network.equations, curves.power_mw),
        }
        self._inequalities = inequalities.numel()
        self._allowances = len(grid.limits) + 4
        self.solver = ca.nlpsol("acopf", "ipopt", problem, IPOPT_OPTIONS)

    def solve(self, start: Iterate, bounds: Flexibility, pieces: Ints, elastic: bool) -> dict | None:
        voltages = self.network.pack(start.state.voltage)
        free = np.full(len(voltages), np.inf)
        closed = np.zeros(self._allowances)
        equations = np.zeros(len(voltages))
        low, high = (np.nan_to_num(start.target, nan=side * np.inf) for side in (-1, 1))
        generators = start.auction.generators
        least_mw, most_mw = generators.ends(pieces)
        found = self.solver(
            x0=np.concatenate([voltages, np.clip(start.x, bounds.lower, bounds.upper), closed]),
            p=[1 / start.auction.cost_scale if elastic else 1.0, *generators.lines(pieces)],
            lbx=np.concatenate([-free, bounds.lower, closed]),
            ubx=np.concatenate([free, bounds.upper, closed + (np.inf if elastic else 0.0)]),
            lbg=np.concatenate([low, np.full(self._inequalities, -np.inf), equations, least_mw]),
            ubg=np.concatenate([high, np.zeros(self._inequalities), equations, most_mw]),
        )
        if elastic:
            found["lam_g"] *= start.auction.cost_scale
        return found if has_converged(self.solver) else None
