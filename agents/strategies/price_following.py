"""A customer on a dynamic tariff, who takes the energy price as given and knows nothing of the grid.

min  sum over t of (cost of leaving the baseline - price_t * shift_t)    subject to    its devices' couplings
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agents.market.bids import Bid
from agents.market.horizon.couplings import by_period, coupling_rows, later_costs
from agents.market.horizon.public_coupling import Coupling, terms_of
from agents.market.horizon.rows import CouplingRows
from agents.market.horizon.unit_couplings import EnergyAccount, Rebound
from agents.strategies.base import Situation, Strategy
from network.arrays import Floats
from network.solvers.direct import Optimum, SolverError
from network.solvers.relinearised import RelinearisedLP

EARLY_EUR_PER_MWH = 1e-3  # over the whole plan; among equal prices it draws at the first, as a timer would


@dataclass
class PriceFollowing(Strategy):
    """What stores energy moves it wherever the prices differ by more than `spread_eur_per_mwh`, and its losses.

    Other devices leave their baselines where the price pays their true costs. It bids what a change to that plan costs.
    """

    spread_eur_per_mwh: Annotated[float, Field(gt=0)] = 2.0
    look_ahead_hours: Annotated[float, Field(gt=0, le=168)] = 24.0

    def __post_init__(self) -> None:
        self._values: dict[str, tuple[float, float]] = {}  # by unit: what a MWh more or less drawn now is worth later

    def export_state(self) -> dict[str, Any]:
        """The values last for one step only."""
        return {}

    def _bids(self, periods: Sequence[Situation]) -> list[Bid]:
        stores = {coupling.unit for coupling in periods[0].couplings if coupling.kind == "storage"}
        return [
            replace(bid, price=bid.sign * self.spread_eur_per_mwh / 2)
            if bid.unit in stores and not bid.reactive
            else bid
            for situation in periods
            for bid in situation.truthful_bids()
        ]

    def schedule_ahead(self, periods: Sequence[Situation]) -> list[Mapping[str, float]]:
        now = periods[0]
        couplings = [terms_of(coupling, len(periods), now.hours) for coupling in now.couplings]
        own = [bid for bid in self._bids(periods) if not bid.reactive]
        legs = [
            leg
            for coupling in couplings
            if isinstance(coupling, Rebound)
            for leg in coupling.legs([bid for bid in own if bid.unit == coupling.unit], now.agent, 0)
        ]
        grouped = by_period([*own, *legs], len(periods))
        bids = [bid for period in grouped for bid in period]
        rows = coupling_rows(grouped, couplings, now.hours)
        prices = [one.energy_price_eur_per_mwh + EARLY_EUR_PER_MWH * one.period / len(periods) for one in periods]
        later = [later_costs(period, couplings, prices[-1]) for period in grouped]
        cost = np.array(
            [bid.sign * (bid.price - prices[bid.period]) + later[bid.period].get(bid.bid, 0.0) for bid in bids]
        )
        shifts: list[dict[str, float]] = [{} for _ in periods]
        self._values = {}
        if not bids:
            return list(shifts)
        optimum = _cheapest(rows, cost)
        leg_ids = {leg.bid for leg in legs}
        for k in np.flatnonzero(optimum.x[: len(bids)]).tolist():
            if (bid := bids[k]).bid not in leg_ids:
                shifts[bid.period][bid.unit] = shifts[bid.period].get(bid.unit, 0.0) + bid.sign * optimum.x.item(k)
        for account in couplings:
            if isinstance(account, EnergyAccount):
                value = now.hours * optimum.multipliers.item(rows.accounts[account.unit].balances[0])
                self._values[account.unit] = value * account.down_gain.item(0), value * account.up_gain.item(0)
        return list(shifts)

    def bid_ahead(self, periods: Sequence[Situation]) -> Iterable[Bid | Coupling]:
        """The couplings say that energy must be made up, so the bids ask only for the spread."""
        return [*self._bids(periods), *periods[0].couplings]

    def bid(self, situation: Situation) -> list[Bid]:
        """Cleared alone, a step's bid must also ask for what making up the energy will cost."""
        bids = []
        for bid in situation.truthful_bids():
            if bid.unit in self._values and not bid.reactive:
                worth = self._values[bid.unit][bid.direction == "up"]
                ask = max(bid.sign * worth, bid.sign * situation.energy_price_eur_per_mwh) + self.spread_eur_per_mwh / 2
                bid = replace(bid, price=bid.sign * ask)
            bids.append(bid)
        return bids


def _cheapest(rows: CouplingRows, cost: Floats) -> Optimum:
    """With the multipliers of an LP. A store that would charge and discharge at once gets switches, which are then fixed."""

    def solve(stated: CouplingRows) -> Optimum:
        switches = stated.switches if len(stated.switches) else None
        if (optimum := RelinearisedLP(stated.programme(cost), switches).solve()) is None:
            raise SolverError("no schedule keeps the devices' couplings")
        return optimum

    optimum = solve(rows)
    if not len(pairs := rows.simultaneous(optimum.x)):
        return optimum
    switched = rows.one_way(rows.whole_accounts(pairs))
    return solve(switched.with_fixed(switched.switches, np.round(solve(switched).x[switched.switches])))
