"""The `lp` and `socp` models over a horizon: each period's problem of convex_problem.py, joined by the couplings."""

from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np

from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.horizon.rows import CouplingRows
from agents.market.models.convex import ConvexMarket, may_invent_losses, state_of
from agents.market.result import NodalClearing
from network.arrays import Floats
from network.formulations.branch_flow import BranchFlow, BranchFlowCone, LinDistFlow
from network.model import GridModel
from network.solvers.convex import solve_convex
from network.solvers.direct import SolverError
from network.solvers.relinearised import MIP_OPTIONS
from network.topology import as_tree


class ConvexHorizon:
    """No free solver takes cones and integers together, so `socp` keeps the switches that `lp` chooses."""

    def __init__(self, grid: GridModel, formulation: type[BranchFlow], name: str) -> None:
        as_tree(grid, f"the model '{name}'", "the model 'ac'")
        self._formulation = formulation
        self._name = name

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        rows = horizon.rows
        proven = True
        if len(rows.switches):
            choice = _StackedMarkets(horizon, rows, LinDistFlow, self._name)
            proven = choice.solve()
            rows = rows.with_fixed(rows.switches, np.round(choice.z.value[rows.switches]))
        stacked = _StackedMarkets(horizon, rows, self._formulation, self._name)
        stacked.solve()
        found = stacked.clearing()
        if 0 < sum(short := [one.shortfall for one in found.periods]) < len(short):
            # Their limits would reach the other periods' prices through stored energy, so their awards are fixed.
            with suppress(SolverError):
                stacked = _StackedMarkets(
                    horizon, rows.with_periods_fixed(short, found.z), self._formulation, self._name
                )
                stacked.solve()
                found = stacked.clearing()
        if proven:
            return found
        return replace(
            found, periods=[replace(one, status="node_limit") if one.prices else one for one in found.periods]
        )


class _StackedMarkets:
    def __init__(self, horizon: NodalHorizon, rows: CouplingRows, formulation: type[BranchFlow], name: str) -> None:
        self._horizon = horizon
        self._rows = rows
        self._conic = formulation.IS_CONIC
        self._models = [ConvexMarket(auction.grid, formulation, name) for auction in horizon.periods]
        self._markets = []
        self._slots = []
        self._targets = []
        bounds = zip(rows.by_period(rows.lower), rows.by_period(rows.upper), strict=True)
        for model, auction, (lower, upper) in zip(self._models, horizon.periods, bounds, strict=True):
            market, slots = model.assign_slots(auction)
            target = model.target(auction)
            market.load(auction, auction.flexibility.between(lower, upper), slots, target)
            self._markets.append(market)
            self._slots.append(slots)
            self._targets.append(target)

        parts = [market.accepted[slots] for market, slots in zip(self._markets, self._slots, strict=True) if len(slots)]
        self._joints: list[cp.Constraint] = []
        if own := len(rows.lower) - rows.bid_count:
            lower = rows.lower[-own:]
            span = rows.upper[-own:] - lower
            share = cp.Variable(own, nonneg=True)  # as for the bids, this keeps an interior where one is fixed
            parts.append(lower + cp.multiply(span, share))
            self._joints.append(share <= 1)
        self.z = cp.hstack(parts or [np.zeros(1)])
        self._equalities = np.flatnonzero(rows.is_equality)
        if len(self._equalities):
            self._balances = rows.matrix[self._equalities] @ self.z == rows.bound[self._equalities]
            self._joints.append(self._balances)
        if len(others := np.flatnonzero(~rows.is_equality)):
            self._joints.append(rows.matrix[others] @ self.z <= rows.bound[others])
        if len(rows.switches):
            self._joints.append(self.z[rows.switches] == cp.Variable(len(rows.switches), boolean=True))
        self._cost = cp.sum(cp.hstack([market.cheapest.objective.expr for market in self._markets]))
        self._secure = [one for market in self._markets for one in market.cheapest.constraints]

    def _solve(self, objective: cp.Expression, constraints: list[cp.Constraint]) -> cp.Problem | None:
        problem = cp.Problem(cp.Minimize(objective), [*constraints, *self._joints])
        options = MIP_OPTIONS if len(self._rows.switches) else {}
        return problem if solve_convex(problem, self._conic, ignore_dpp=True, **options) else None

    def solve(self) -> bool:
        """The cheapest awards among those that pass the limits least. Returns whether that is proven."""
        if (problem := self._solve(self._cost, self._secure)) is None:
            relaxed = [market.least_excess for market in self._markets]
            excess = cp.sum(cp.multiply(self._horizon.priorities, cp.hstack([one.objective.expr for one in relaxed])))
            if not self._solve(excess, [constraint for one in relaxed for constraint in one.constraints]):
                raise SolverError("the model has no solution even without the grid's limits")
            for market in self._markets:
                market.keep_excess()
            if (problem := self._solve(self._cost, self._secure)) is None:
                raise SolverError("the cheapest of the dispatches that help most could not be found")
        return problem.status != cp.USER_LIMIT

    def clearing(self) -> HorizonClearing:
        each = zip(self._models, self._markets, self._slots, self._horizon.periods, self._targets, strict=True)
        periods = [model.read(market, slots, auction, target) for model, market, slots, auction, target in each]
        multipliers = np.zeros(len(self._rows.bound))
        if len(self._equalities):
            multipliers[self._equalities] = self._balances.dual_value
        z = self._z()
        cones = [market.network for market in self._markets if isinstance(market.network, BranchFlowCone)]
        if any(map(may_invent_losses, cones, periods)):
            if not self._solve_least_losses(cones):
                periods = [replace(one, detail="the solution with least losses was not found") for one in periods]
            else:
                periods = list(map(self._restated, range(len(periods)), periods, cones))
                z = self._z()
        return HorizonClearing(periods, z, multipliers)

    def _z(self) -> Floats:
        return np.clip(self.z.value[: len(self._rows.lower)], self._rows.lower, self._rows.upper)

    def _solve_least_losses(self, cones: list[BranchFlowCone]) -> bool:
        """Among the solutions that cost no more."""
        budget = self._cost.value + 1e-8 * self._horizon.cost_scale
        for market in self._markets:
            market.leave_room()
        losses = cp.sum(cp.hstack([cone.losses * cone.base_mva for cone in cones]))
        return bool(self._solve(losses, [*self._secure, self._cost <= budget]))

    def _restated(self, period: int, clearing: NodalClearing, cone: BranchFlowCone) -> NodalClearing:
        state = state_of(self._markets[period], self._slots[period])
        return replace(clearing, **state, cone_gap_mva=cone.cone_gap_mva())
