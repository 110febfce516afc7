"""Clearing so that one dispatch holds in the intact grid, and after each outage: a preventive N-1 market.

An outage enters as one more period of a horizon: the same bids at no cost, on the grid without that branch, with awards
that equal the intact period's. So every model that takes a horizon takes outages. They are screened by AC power flow, and
only those enter that some dispatch has failed. One that no bids can secure is given up, and the others keep their prices.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.horizon.couplings import coupling_rows
from agents.market.horizon.problem import HorizonClearing, HorizonModel, NodalHorizon, clear_horizon
from agents.market.result import NEGLIGIBLE_VIOLATION, NodalClearing
from network.arrays import Floats
from network.formulations.linear_ac import PowerFlowEquations
from network.model import GridModel
from network.outages import Outage, OutageGrids, SecurityRules

INTACT_FIRST = 10.0  # the factor by which a limit of the intact grid outweighs one after an outage
FIRST_OUTAGES = 4  # for each period and round; later rounds may double those that it has

Held = list[tuple[int, Outage]]  # with the period


class OutageSecure:
    """A `HorizonModel` around another."""

    def __init__(self, model: HorizonModel, rules: SecurityRules) -> None:
        self._model = model
        self._rules = rules

    def secured(self, auction: NodalAuction, intact: NodalClearing) -> NodalClearing:
        """For a single step, given its clearing on the intact grid."""
        if intact.interface_p_mw is None or (self._rules.screens and not self._failed(auction, intact.accepted, ())):
            return _joined(intact, {})
        horizon = NodalHorizon([auction], coupling_rows([auction.bids], [], auction.hours), intact.accepted)
        [clearing] = clear_horizon(self, horizon)
        return clearing

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        held: Held = []
        if not self._rules.screens:
            each = [(k, one) for k in range(len(horizon.periods)) for one in self._rules.outages]
            held = [(k, one) for k, one in each if self._copy(horizon.periods[k], one).baseline]
        given_up: Held = []
        while True:
            found, excess = self._solve(horizon, held)
            horizon = replace(horizon, start=found.z[: horizon.rows.bid_count])
            if excess.any():  # the lesser ones may be short only because the worst pull the other way
                given_up += [one for one, own in zip(held, excess, strict=True) if own >= excess.max() / 2]
                held = [one for one in held if one not in given_up]
                continue
            more = [
                (k, outage)
                for k, (auction, clearing) in enumerate(zip(horizon.periods, found.periods, strict=True))
                for outage in self._failed(auction, clearing.accepted, _of_period(held + given_up, k))
            ]
            if not more:
                return replace(
                    found, periods=[_noting(one, _of_period(given_up, k)) for k, one in enumerate(found.periods)]
                )
            held += more

    def _grid(self, auction: NodalAuction, outage: Outage) -> GridModel:
        return auction.grid.derived(OutageGrids).after(outage, self._rules.emergency)

    def _failed(self, auction: NodalAuction, accepted: Floats, known: Sequence[Outage]) -> list[Outage]:
        """The worst of the others, but only one for each limit. One without a power flow cannot be linearised."""
        injection = auction.injection_with(accepted)
        unit_power = auction.generators.unit_power(accepted)
        worst: dict[int, tuple[float, Outage]] = {}
        for outage in self._rules.outages:
            equations = self._grid(auction, outage).derived(PowerFlowEquations)
            if outage not in known and (state := equations.solve(injection, unit_power=unit_power)):
                row = int(state.excess.argmax())
                if state.excess[row] > worst.get(row, (NEGLIGIBLE_VIOLATION,))[0]:
                    worst[row] = state.excess[row], outage
        ranked = sorted(worst.values(), key=lambda entry: -entry[0])
        return [outage for _, outage in ranked[: max(FIRST_OUTAGES, len(known))]]

    def _copy(self, auction: NodalAuction, outage: Outage) -> NodalAuction:
        return replace(
            auction,
            grid=self._grid(auction, outage),
            bids=[replace(bid, price=0.0, min_acceptance_ratio=0.0) for bid in auction.bids],
            capabilities={},
            interface_price=0.0,
            fixed_interface=False,
            order=(None, None),
            margin=0.0,
            uncertain=None,
        )

    def _solve(self, horizon: NodalHorizon, held: Held) -> tuple[HorizonClearing, Floats]:
        """With the penalty that each of the outages is left with."""
        rows = horizon.rows
        count = len(horizon.periods)
        whole = horizon
        if held:
            starts = None if horizon.start is None else rows.by_period(horizon.start)
            whole = NodalHorizon(
                periods=[*horizon.periods, *(self._copy(horizon.periods[k], outage) for k, outage in held)],
                rows=rows.with_copies([k for k, _ in held]),
                start=np.concatenate([*starts, *(starts[k] for k, _ in held)]) if starts else None,
                priorities=np.append(np.full(count, INTACT_FIRST), np.ones(len(held))),
            )
        found = self._model.solve_horizon(whole)
        copies = list(zip(held, found.periods[count:], strict=True))
        periods = [
            _joined(intact, {outage: own for (period, outage), own in copies if period == k})
            for k, intact in enumerate(found.periods[:count])
        ]
        z = np.delete(found.z[: len(whole.rows.lower)], np.s_[rows.bid_count : whole.rows.bid_count])
        return HorizonClearing(periods, z, found.multipliers), whole.penalty_factors[count:] * [
            own.excess for _, own in copies
        ]


def _joined(intact: NodalClearing, after: dict[Outage, NodalClearing]) -> NodalClearing:
    """A load is there in every state, so its price is the sum of theirs."""
    screened = {str(outage): bool(own.prices and own.prices.binding) for outage, own in after.items()}
    states = [own.prices for own in after.values() if own.prices]
    if not (prices := intact.prices) or len(states) < len(after):
        return replace(intact, prices=None, screened=screened)
    active = np.vstack([prices.active, sum((own.active.sum(axis=0) for own in states), 0 * prices.active[0])])
    reactive = np.vstack([prices.reactive, sum((own.reactive.sum(axis=0) for own in states), 0 * prices.active[0])])
    return replace(intact, prices=replace(prices, active=active, reactive=reactive), screened=screened)


def _of_period(outages: Held, period: int) -> list[Outage]:
    return [outage for own, outage in outages if own == period]


def _noting(clearing: NodalClearing, given_up: Sequence[Outage]) -> NodalClearing:
    return replace(clearing, given_up=list(map(str, given_up)))
