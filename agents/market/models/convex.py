"""The `lp` and `socp` models. They are left unrepaired, because users study their errors."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.models.convex_problem import BidSlot, CompiledMarket
from agents.market.models.integers import branch_and_bound
from agents.market.result import NodalClearing, Prices, interface_miss, penalised
from network.arrays import Floats, Ints
from network.capability import Flexibility
from network.formulations.branch_flow import BranchFlow, BranchFlowCone
from network.model import GridModel
from network.solvers.direct import SolverError
from network.topology import as_tree

MARGINAL_EUR_PER_MWH = 1e-3


class ConvexMarket:
    """cvxpy compiles the market once for a set of bid slots, and again only when a bid finds none free."""

    def __init__(self, grid: GridModel, formulation: type[BranchFlow], name: str) -> None:
        """`name` is for messages."""
        self._grid = grid
        self._tree = as_tree(grid, f"the model '{name}'", "the model 'ac'")
        self._formulation = formulation
        self._conic = formulation.IS_CONIC
        self._slots: dict[BidSlot, int] = {}
        self._market: CompiledMarket | None = None
        self._base_mva = 1.0
        self._edges = 0  # of the reactive curve that has most

    def export_state(self) -> dict[str, Any]:
        """The order of the slots and the scale decide between equal optima."""
        slots = [[slot[0], slot[1].real, slot[1].imag, *slot[2:]] for slot in self._slots]
        return {"seats": slots, "base_mva": self._base_mva, "edges": self._edges}

    def restore_state(self, state: dict[str, Any]) -> None:
        self._slots = {BidSlot(node, complex(p, q), *rest): k for k, (node, p, q, *rest) in enumerate(state["seats"])}
        self._edges = state.get("edges", 0)
        self._compile(state["base_mva"])

    def _compile(self, base_mva: float) -> CompiledMarket:
        self._base_mva = base_mva
        self._market = CompiledMarket(
            self._grid, self._tree, self._formulation, list(self._slots), base_mva, self._edges
        )
        return self._market

    def solve(self, auction: NodalAuction) -> NodalClearing:
        market, slots = self.assign_slots(auction)
        solve = partial(self._solve, market, slots, auction, self.target(auction))
        if self._conic or not len(auction.indivisible):
            return branch_and_bound(auction, solve)
        market.load(auction, auction.flexibility, slots, self.target(auction))
        taken, proven = market.choose_indivisible(slots[auction.indivisible], auction.minimum[auction.indivisible])
        clearing = solve(auction.committed(taken))
        return clearing if proven or clearing.status != "optimal" else replace(clearing, status="node_limit")

    def assign_slots(self, auction: NodalAuction) -> tuple[CompiledMarket, Ints]:
        flexibility = auction.flexibility
        used = Counter[BidSlot]()
        slots = []
        for k, bid in enumerate(auction.bids):
            kind = BidSlot(int(flexibility.node[k]), bid.change, bid.unit if flexibility.curve[k] >= 0 else "", 0)
            slots.append(self._slots.setdefault(kind._replace(number=used[kind]), len(self._slots)))
            used[kind] += 1
        self._edges = max([self._edges, *(len(unit.curve_edges()[1]) for unit in flexibility.capabilities)])
        if self._market is None or self._market.capacity < len(self._slots) or self._market.edges < self._edges:
            # The scale comes from the grid, for one huge bid would spoil it; on an idle grid, from a typical bid.
            base_mva = np.abs(auction.injection).sum() / 2 or np.median(np.append(flexibility.upper, 1.0))
            return self._compile(max(float(base_mva), 1e-3)), np.array(slots, dtype=int)
        return self._market, np.array(slots, dtype=int)

    def target(self, auction: NodalAuction) -> Floats:
        """A fixed interface stays at the model's own baseline, so that `lp` need not buy the losses it cannot see."""
        baseline_mw = -float(auction.injection.real.sum())
        if self._conic and auction.fixed_interface and (state := auction.baseline):
            baseline_mw += float(np.vdot(self._grid.admittances.ybus @ state.voltage, state.voltage).real)
        return auction.target(baseline_mw, self._conic)

    def _solve(
        self, market: CompiledMarket, slots: Ints, auction: NodalAuction, target: Floats, bounds: Flexibility
    ) -> NodalClearing:
        market.load(auction, bounds, slots, target)
        if not market.solve_cheapest():
            market.allow_least_excess()
            if not market.solve_cheapest():
                raise SolverError("the cheapest of the dispatches that help most could not be found")
        clearing = self.read(market, slots, auction, target)
        network = market.network
        if not isinstance(network, BranchFlowCone):
            return clearing
        if may_invent_losses(network, clearing):
            market.set_bounds(marginal_only(auction, bounds, clearing), slots)
            if market.solve_least_losses(clearing.accepted, clearing.interface_p_mw or 0.0):
                clearing = replace(clearing, **state_of(market, slots))
            else:
                return replace(clearing, detail="the solution with least losses was not found")
        return replace(clearing, cone_gap_mva=network.cone_gap_mva())

    def read(self, market: CompiledMarket, slots: Ints, auction: NodalAuction, target: Floats) -> NodalClearing:
        network = market.network
        excess = penalised(auction, market.excess)
        miss_mva = interface_miss(network.imports.value, target)
        prices = None
        if not (excess or miss_mva):
            total, congestion, voltage = network.nodal_prices()
            energy = np.full(len(total), total[self._grid.admittances.slack[0]])
            losses = total - energy - congestion - voltage if self._conic else np.zeros_like(total)
            prices = Prices.of(np.array([energy, losses, congestion, voltage]), market.multipliers())
        return NodalClearing(
            "optimal" if prices else "shortfall",
            prices=prices,
            excess=excess,
            interface_miss_mva=miss_mva,
            cone_gap_mva=network.cone_gap_mva() if isinstance(network, BranchFlowCone) else None,
            **state_of(market, slots),
        )


def may_invent_losses(network: BranchFlowCone, clearing: NodalClearing) -> bool:
    """They are not invented if the cones are tight, and losses have a price."""
    exact = network.cone_gap_mva() < 1e-6 * network.base_mva
    return not (exact and clearing.prices and clearing.prices.active[0, 0] > MARGINAL_EUR_PER_MWH)


def state_of(market: CompiledMarket, slots: Ints) -> dict:
    network = market.network
    return {
        "accepted": market.accepted.value[slots],
        "vm_pu": network.vm_pu(),
        "loading_percent": network.loading_percent(),
        "interface_p_mw": float(network.imports.value[0]),
    }


def marginal_only(auction: NodalAuction, bounds: Flexibility, clearing: NodalClearing) -> Flexibility:
    """Fix every bid that gains or loses at its price: all solutions of equal cost treat such a bid alike."""
    accepted: Floats = np.clip(clearing.accepted, bounds.lower, bounds.upper)
    free = np.zeros(len(accepted), dtype=bool)
    if prices := clearing.prices:
        value = bounds.slopes(prices.active.sum(axis=0) + 1j * prices.reactive.sum(axis=0))
        free = np.abs(auction.cost - value) < MARGINAL_EUR_PER_MWH
    return bounds.between(np.where(free, bounds.lower, accepted), np.where(free, bounds.upper, accepted))
