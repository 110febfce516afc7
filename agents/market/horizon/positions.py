"""Settlement over several auctions and steps.

A later auction pays, at its own price, only for its change to an award. What is not delivered is bought back at the last
price, and what is no longer offered at the price that it had. A coupled unit may lose in one step to gain in another, so
its agent is made whole once, over the horizon.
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
    price: float  # of the last auction
    # What it has gained by trading at other prices than that; and the part of it that came with a change of its own price.
    gain_eur: float = 0.0
    own_risk_eur: float = 0.0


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
        """The changes that these awards make; and each bid's `gain_eur` and `own_risk_eur`, as two rows."""
        before = self.by_step.pop(str(auction.step), {})
        after = {}
        trades = []
        earlier_eur = np.zeros((2, len(accepted)))
        for k, (bid, awarded) in enumerate(zip(auction.bids, accepted.tolist(), strict=True)):
            if (held := before.get(bid.bid)) is None and not awarded:
                continue
            price = bid.price if prices is None or np.isnan(prices[k]) else float(prices[k])
            held = held or Position(bid, 0.0, price)
            kept = min(held.accepted, bid.quantity) if held.bid.change == bid.change else 0.0
            for made, change, at in ((held.bid, kept - held.accepted, held.price), (bid, awarded - kept, price)):
                if abs(change) > SMALLEST_TRADE:
                    trades.append(Trade(auction.step, made, change, at, made.sign * at * change * auction.hours))
            gain_eur = bid.sign * (held.price - price) * kept * auction.hours
            own_risk_eur = held.own_risk_eur + gain_eur * (bid.price != held.bid.price)
            after[bid.bid] = Position(bid, awarded, price, held.gain_eur + gain_eur, own_risk_eur)
            earlier_eur[:, k] = held.gain_eur + gain_eur, own_risk_eur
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
    """By agent: what its bids that span steps or auctions have been paid above their own prices, in this horizon."""

    eur: dict[str, float] = field(default_factory=dict)

    def settled(
        self, alone: Settlement, auction: NodalAuction, earlier_eur: Floats, coupled: Collection[str], is_closing: bool
    ) -> Settlement:
        """`alone` is the step's settlement as if it had one auction, and no coupling to another step."""
        gain_eur, own_risk_eur = earlier_eur
        make_whole_eur = alone.make_whole_eur.copy()
        revenue_eur = alone.payment_eur - make_whole_eur + alone.penalty_eur + gain_eur
        # Were losses at its own risk made good, a bidder could bet on the next auction's price for nothing.
        surplus_eur = revenue_eur - np.minimum(own_risk_eur, 0.0) - auction.cost * alone.delivered * auction.hours
        for k in np.flatnonzero((surplus_eur != 0) | (make_whole_eur != 0)).tolist():
            if (bid := auction.bids[k]).unit in coupled or gain_eur[k]:
                self.eur[bid.agent] = self.eur.get(bid.agent, 0.0) + surplus_eur.item(k)
                make_whole_eur[k] = 0.0
        for k, bid in enumerate(auction.bids) if is_closing else ():
            make_whole_eur[k] += max(-self.eur.pop(bid.agent, 0.0), 0.0)
        payment_eur = revenue_eur + make_whole_eur - alone.penalty_eur
        return replace(alone, make_whole_eur=make_whole_eur, payment_eur=payment_eur)
