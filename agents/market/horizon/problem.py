"""What a model is asked over several steps, and what is made of its answer.

min  sum over t of each period's own cost    subject to    each period's own constraints, and the couplings' rows
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.awards import tidied
from agents.market.horizon.rows import CouplingRows
from agents.market.result import NodalClearing, StoredEnergy, no_clearing
from agents.market.storage_bids import VirtualBattery
from network.arrays import Floats
from network.solvers.direct import SolverError

PENALTY_SHARE = 0.1  # a shadow price above this share of the penalty comes from that, and not from bids
ROUNDS_OF_SINGLE_SWITCHES = 2


@dataclass(frozen=True)
class NodalHorizon:
    periods: Sequence[NodalAuction]
    rows: CouplingRows
    start: Floats | None = None  # by bid: the awards of the auction before, where it had the same step
    priorities: Floats | float = 1.0  # by period: a factor on the price of passing its limits
    batteries: Sequence[VirtualBattery] = ()  # bids for a window of periods, which only a model with recourse takes

    @cached_property
    def penalty_factors(self) -> Floats:
        """They give a broken limit the same price in every period, for stored energy can mend it in any."""
        scales = np.array([auction.cost_scale for auction in self.periods])
        return self.priorities * scales.max() / scales

    @cached_property
    def cost_scale(self) -> float:
        return sum(auction.cost_scale for auction in self.periods)

    def merit(self, periods: Sequence[NodalClearing]) -> float:
        """The sum of what each period minimises, in EUR/h."""
        total = 0.0
        for auction, clearing, factor in zip(self.periods, periods, self.penalty_factors, strict=True):
            penalty = clearing.excess + auction.interface_penalty * clearing.interface_miss_mva
            total += clearing.merit(auction) + (factor - 1) * penalty
        return total


@dataclass(frozen=True)
class HorizonClearing:
    periods: list[NodalClearing]
    z: Floats  # by column of the couplings' rows
    multipliers: Floats | None = None  # by row: the fall in cost, in EUR/h, for each unit that its bound rises


class HorizonModel(Protocol):
    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing: ...


def clear_horizon(model: HorizonModel, horizon: NodalHorizon) -> list[NodalClearing]:
    """The model's clearing of each period. If its solver fails, nothing is bought and the status says so."""
    try:
        found = _solve_one_way(model, horizon)
    except SolverError as fault:
        return [no_clearing(auction, "failed", str(fault)) for auction in horizon.periods]
    found = _without_penalty_prices(horizon, found)
    rows = horizon.rows
    cleared = []
    for k, (auction, clearing) in enumerate(zip(horizon.periods, found.periods, strict=True)):
        if clearing.status != "cleared":  # by a rule, whose awards are not ours to reorder
            kept = rows.is_coupled[rows.starts[k] : rows.starts[k + 1]]
            clearing = replace(clearing, accepted=tidied(auction, clearing.accepted, kept))
        cleared.append(replace(clearing, stored=_stored(found, rows, k, auction.hours)))
    return cleared


def _without_penalty_prices(horizon: NodalHorizon, found: HorizonClearing) -> HorizonClearing:
    """Demand that a short period cannot take fills others to their limits, and their prices are then its penalty."""
    if not any(clearing.shortfall for clearing in found.periods):
        return found
    periods = [
        replace(clearing, status="shortfall", prices=None)
        if clearing.prices and max(clearing.binding.values(), default=0.0) > PENALTY_SHARE * auction.least_limit_penalty
        else clearing
        for auction, clearing in zip(horizon.periods, found.periods, strict=True)
    ]
    is_priced = all(new is old for new, old in zip(periods, found.periods, strict=True))
    return replace(found, periods=periods, multipliers=found.multipliers if is_priced else None)


def _solve_one_way(model: HorizonModel, horizon: NodalHorizon) -> HorizonClearing:
    """Charging and discharging at once wastes energy, which pays only at a low price. So it gets switches only then."""
    rows = horizon.rows
    switched = np.zeros(0, dtype=int)
    rounds = 0
    while True:
        found = model.solve_horizon(replace(horizon, rows=rows.one_way(switched)) if len(switched) else horizon)
        is_checked = found.periods[0].status == "cleared"  # a rule is given all the switches from the start
        if is_checked or not len(pairs := np.setdiff1d(rows.simultaneous(found.z), switched)):
            return found
        if (rounds := rounds + 1) > ROUNDS_OF_SINGLE_SWITCHES:  # the waste would only move on to the next period
            pairs = rows.whole_accounts(pairs)
        switched = np.union1d(switched, pairs)


def _stored(found: HorizonClearing, rows: CouplingRows, period: int, hours: float) -> dict[str, StoredEnergy]:
    multipliers = found.multipliers if found.periods[period].prices else None
    return {
        unit: StoredEnergy(
            planned_mwh=found.z.item(places.levels[period]) + 0.0,
            value_eur_per_mwh=None if multipliers is None else hours * multipliers.item(places.balances[period]) + 0.0,
        )
        for unit, places in rows.accounts.items()
        if places.is_open[period]
    }
