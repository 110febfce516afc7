"""The `acopf` model: the auction as a nonlinear programme on IPOPT. It finds a local optimum.

Its equations are those of ac.py, with the voltages as variables beside the awards.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from agents.market.auction import NodalAuction
from agents.market.models.ac import first_point
from agents.market.models.ac_step import Iterate
from agents.market.models.integers import branch_and_bound
from agents.market.result import NodalClearing, ac_clearing, no_clearing
from network.arrays import Floats, Ints
from network.capability import Flexibility
from network.formulations.linear_ac import LinearAC, PowerFlowEquations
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
        programme = _with_solver(AuctionProgramme(auction, auction.grid, np.zeros(auction.grid.size, dtype=int)))
        return branch_and_bound(auction, partial(self._search, programme, start))

    def _search(self, programme: "_Solvable", start: Iterate, bounds: Flexibility) -> NodalClearing:
        """Generators go on from piece to piece of their curves, for as long as they end at a corner."""
        generators = start.auction.generators
        pieces = generators.pieces(np.clip(start.x, bounds.lower, bounds.upper))
        found: dict[bytes, NodalClearing] = {}
        while pieces.tobytes() not in found:
            found[pieces.tobytes()] = clearing = self._solve(programme, start, bounds, pieces)
            pieces = generators.pieces_beyond(clearing.accepted, pieces)
        return min(found.values(), key=lambda clearing: clearing.merit(start.auction))

    def _solve(
        self, programme: "_Solvable", start: Iterate, bounds: Flexibility, pieces: Ints, switches: int = 1
    ) -> NodalClearing:
        stated, ipopt = programme
        values, duals = ipopt.solve(partial(stated.arguments, start, bounds, pieces), start.auction.cost_scale)
        clearing, switched = stated.read(values, duals, start, bounds)
        if switched and switches < MAX_SWITCHES:
            # `runpp` never frees a generator that has reached a limit, so it may hold one that IPOPT would not.
            held = _with_solver(AuctionProgramme(start.auction, switched.grid, switched.limit_side))
            return self._solve(held, start, bounds, pieces, switches + 1)
        return replace(clearing, iterations=ipopt.iterations)


class AuctionProgramme:
    """Variables: voltages, awards, allowances. Constraints: interface, limits, capability, power flow, pieces."""

    def __init__(self, auction: NodalAuction, grid: GridModel, limit_side: Ints, penalty_factor: float = 1.0) -> None:
        """In `grid`, the generators that have a `limit_side` stay at that reactive limit."""
        flexibility = auction.flexibility
        x = ca.SX.sym("x", len(flexibility))
        allowance = ca.SX.sym("allowance", len(grid.limits))
        over = ca.SX.sym("over", 2)
        under = ca.SX.sym("under", 2)
        p = auction.injection.real + times(flexibility.at_nodes.real, x)
        q = auction.injection.imag + times(flexibility.at_nodes.imag, x)
        curves = CurvePieces(auction.grid, auction.generators, x)
        for node in np.flatnonzero(limit_side).tolist():
            q[node] += curves.limits.get(node, auction.grid.reactive_range[:, node])[int(limit_side[node] > 0)]
        self.network = network = NonlinearAC(grid, p, q, curves.limits)
        imports = network.imports(grid.admittances.slack)
        cost = ca.dot(ca.DM(auction.ranked_cost), x) + auction.interface_price * imports[0]
        held = ~np.isnan(auction.target(0.0))
        cost += ca.dot(ca.DM(penalty_factor * auction.limit_penalty), allowance)
        cost += ca.dot(ca.DM(np.where(held, penalty_factor * auction.interface_penalty, 1.0)), over + under)
        inequalities = ca.vertcat(network.limits(allowance - auction.margin), capability_constraints(flexibility, x))
        self.awards = x
        self.variables = ca.vertcat(network.variables, x, allowance, over, under)
        self.parameters = curves.parameters
        self.cost = cost
        self.constraints = ca.vertcat(imports - over + under, inequalities, network.equations, curves.power_mw)
        self._auction = auction
        self._inequalities = inequalities.numel()
        self._allowances = len(grid.limits) + 4

    def arguments(self, start: Iterate, bounds: Flexibility, pieces: Ints, elastic: bool) -> dict[str, Floats]:
        """For casadi's solver."""
        voltages = self.network.pack(start.state.voltage)
        free = np.full(len(voltages), np.inf)
        closed = np.zeros(self._allowances)
        equations = np.zeros(len(voltages))
        low, high = (np.nan_to_num(start.target, nan=side * np.inf) for side in (-1, 1))
        generators = start.auction.generators
        least_mw, most_mw = generators.ends(pieces)
        return {
            "x0": np.concatenate([voltages, np.clip(start.x, bounds.lower, bounds.upper), closed]),
            "p": generators.lines(pieces),
            "lbx": np.concatenate([-free, bounds.lower, closed]),
            "ubx": np.concatenate([free, bounds.upper, closed + (np.inf if elastic else 0.0)]),
            "lbg": np.concatenate([low, np.full(self._inequalities, -np.inf), equations, least_mw]),
            "ubg": np.concatenate([high, np.zeros(self._inequalities), equations, most_mw]),
        }

    def read(
        self, values: Floats, duals: Floats, start: Iterate, bounds: Flexibility
    ) -> tuple[NodalClearing, LinearAC | None]:
        """The clearing; and the power flow of its awards, if that holds generators at other limits than IPOPT does."""
        auction = self._auction
        limits = auction.grid.limits
        accepted = np.clip(values[2 * auction.grid.size :][: len(bounds)], bounds.lower, bounds.upper)
        voltage = self.network.unpack(values)
        equations = auction.grid.derived(PowerFlowEquations)
        state = equations.solve(auction.injection_with(accepted), voltage, auction.generators.unit_power(accepted))
        if state is None:
            raise SolverError("IPOPT's solution is no solution of the power flow")
        same_pu = SAME_ON_CURVE_PU if auction.generators else SAME_PU
        has_switched = auction.grid.may_limit_generators and np.abs(state.voltage - voltage).max() >= same_pu
        multipliers = duals[2 : 2 + len(limits)] * np.abs(state.limited) / np.maximum(limits.bound, 1.0)
        energy_price = auction.interface_price + complex(*duals[:2])
        clearing = ac_clearing(auction, state, accepted, start.target, energy_price, multipliers)
        return clearing, state if has_switched else None


class Ipopt:
    def __init__(self, variables: Any, parameters: Any, cost: Any, constraints: Any) -> None:
        scale = ca.SX.sym("scale")
        problem = {"x": variables, "p": ca.vertcat(scale, parameters), "f": cost * scale, "g": constraints}
        self._solver = ca.nlpsol("acopf", "ipopt", problem, IPOPT_OPTIONS)

    @property
    def iterations(self) -> int:
        return int(self._solver.stats()["iter_count"])

    def solve(self, arguments: Callable[[bool], dict[str, Floats]], cost_scale: float) -> tuple[Floats, Floats]:
        """The variables and the constraints' duals. `arguments` is asked for elastic limits only if firm ones fail."""
        for elastic, scale in ((False, 1.0), (True, cost_scale)):
            stated = arguments(elastic)
            found = self._solver(**stated | {"p": [1 / scale, *stated["p"]]})
            if has_converged(self._solver):
                return found["x"].full().ravel(), found["lam_g"].full().ravel() * scale
        raise SolverError(f"IPOPT: {self._solver.stats()['return_status']}")


_Solvable = tuple[AuctionProgramme, Ipopt]


def _with_solver(programme: AuctionProgramme) -> _Solvable:
    return programme, Ipopt(programme.variables, programme.parameters, programme.cost, programme.constraints)
