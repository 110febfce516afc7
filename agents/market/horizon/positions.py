"""Settlement over several auctions and steps.

A later auction pays, at its own price, only for its change to an award. What is not delivered is bought back at the last
price. A coupled unit may lose in one step to gain in another, so it is made whole once, over the horizon.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.settlement import Settlement
from network.arrays import Floats

SMALLEST_TRADE = 1e-7  # MW or Mvar; smaller changes are a solver's rounding, which is paid and not listed


@dataclass(frozen=True)
class Position:
    """What has been traded so far under one bid's id, for one step."""

    bid: Bid  # as it was last made
    accepted: float
    paid_eur: float


@dataclass(frozen=True)
class Trade:
    step: int
    bid: Bid
    change: float
    price: float
    payment_eur: float


@dataclass
class Positions:
    """Those for the steps that a later auction will clear again."""

    by_step: dict[str, dict[str, Position]] = field(default_factory=dict)  # then by id; JSON has only text keys

    def at(self, step: int) -> dict[str, Position]:
        return self.by_step.get(str(step), {})

    def awards(self, auction: NodalAuction) -> Floats:
        held = self.at(auction.step)
        return np.array([held[bid.bid].accepted if bid.bid in held else 0.0 for bid in auction.bids])

    def trade(
        self, auction: NodalAuction, accepted: Floats, prices: Floats | None, is_last: bool
    ) -> tuple[list[Trade], Floats]:
        """The changes that these awards make; and by bid, what it has gained by its earlier auctions' other prices."""
        before = self.by_step.pop(str(auction.step), {})
        after = {}
        trades = []
        earlier_eur = np.zeros(len(accepted))
        for k, (bid, awarded) in enumerate(zip(auction.bids, accepted.tolist(), strict=True)):
            if (held := before.get(bid.bid)) is None and not awarded:
                continue
            held = held or Position(bid, 0.0, 0.0)
            price = bid.price if prices is None or np.isnan(prices[k]) else float(prices[k])
            change = awarded - held.accepted * held.bid.sign * bid.sign
            payment_eur = bid.sign * price * change * auction.hours
            after[bid.bid] = Position(bid, awarded, held.paid_eur + payment_eur)
            earlier_eur[k] = after[bid.bid].paid_eur - bid.sign * price * awarded * auction.hours
            if abs(change) > SMALLEST_TRADE:
                trades.append(Trade(auction.step, bid, change, price, payment_eur))
        if not is_last:
            self.by_step[str(auction.step)] = after
        return trades, earlier_eur


def trade_rows(trades: Sequence[Trade]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {"delivery_step": [trade.step for trade in trades]}
    columns |= {name: [getattr(trade.bid, name) for trade in trades] for name in ("bid", "agent", "unit", "direction")}
    for reactive, power, energy in ((False, "mw", "mwh"), (True, "mvar", "mvarh")):
        columns[f"change_{power}"] = [trade.change if trade.bid.reactive == reactive else 0.0 for trade in trades]
        columns[f"price_eur_per_{energy}"] = [
            trade.price if trade.bid.reactive == reactive else np.nan for trade in trades
        ]
    return columns | {"payment_eur": [trade.payment_eur for trade in trades]}


@dataclass
class Surpluses:
    """By coupled unit: what it has been paid above its bids' own prices, since the horizon began."""

    eur: dict[str, float] = field(default_factory=dict)

    def pooled(
        self, settlement: Settlement, auction: NodalAuction, coupled: Collection[str], ends_horizon: bool
    ) -> Settlement:
        """The step's settlement, with each coupled unit's make-whole payments put off to the end of the horizon."""
        make_whole_eur = settlement.make_whole_eur.copy()
        revenue_eur = settlement.payment_eur - make_whole_eur + settlement.penalty_eur
        surplus_eur = revenue_eur - auction.cost * settlement.delivered * auction.hours
        for k in np.flatnonzero(surplus_eur).tolist():
            if (unit := auction.bids[k].unit) in coupled:
                self.eur[unit] = self.eur.get(unit, 0.0) + surplus_eur.item(k)
                make_whole_eur[k] = 0.0
        for k, bid in enumerate(auction.bids) if ends_horizon else ():
            make_whole_eur[k] += max(-self.eur.pop(bid.unit, 0.0), 0.0)
        payment_eur = revenue_eur + make_whole_eur - settlement.penalty_eur
        return replace(settlement, make_whole_eur=make_whole_eur, payment_eur=payment_eur)
