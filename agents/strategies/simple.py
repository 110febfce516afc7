"""Strategies without memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import Field

from agents.market.bids import Bid, Direction
from agents.strategies.base import Situation, Strategy, marked_up

Share = Annotated[float, Field(ge=0, le=1)]


@dataclass
class Truthful(Strategy):
    def bid(self, situation: Situation) -> list[Bid]:
        return list(situation.truthful_bids())


@dataclass
class Markup(Strategy):
    """Asks `markup_eur_per_mwh` more than true cost, and up to `jitter_eur_per_mwh` on top, drawn for each bid."""

    markup_eur_per_mwh: float = 10.0
    jitter_eur_per_mwh: float = 0.0

    def bid(self, situation: Situation) -> list[Bid]:
        bids = list(situation.truthful_bids())
        markups = self.markup_eur_per_mwh + self.jitter_eur_per_mwh * situation.rng.random(len(bids))
        return [marked_up(bid, float(markup)) for bid, markup in zip(bids, markups, strict=True)]


@dataclass
class Withholding(Strategy):
    """Keeps a share of every bid off the market, so that a dearer bid sets the price."""

    withheld_share: Share = 0.3

    def bid(self, situation: Situation) -> list[Bid]:
        return [marked_up(bid, 0.0, 1 - self.withheld_share) for bid in situation.truthful_bids()]


@dataclass
class ZeroIntelligence(Strategy):
    """Asks a uniformly drawn price between its cost and the price cap, or its own ceiling if there is no cap."""

    ceiling_eur_per_mwh: float = 200.0

    def bid(self, situation: Situation) -> list[Bid]:
        cap = situation.price_cap_eur_per_mwh
        most = self.ceiling_eur_per_mwh if cap is None else cap
        bids = list(situation.truthful_bids())
        return [marked_up(bid, situation.rng.random() * max(most - bid.sign * bid.price, 0.0)) for bid in bids]


@dataclass
class BaselineInflation(Strategy):
    """The inc-dec game: it schedules towards the congestion, and sells the way back at a premium."""

    _SCHEDULES_FOR_THE_MARKET = True

    direction: Direction = "up"
    share: Share = 1.0
    premium_eur_per_mwh: float = 25.0

    def schedule(self, situation: Situation) -> Mapping[str, float]:
        self._shifts = {
            o.unit: self.share * (o.up_mw if self.direction == "up" else -o.down_mw) for o in situation.outlooks
        }
        return self._shifts

    def export_state(self) -> dict[str, Any]:
        """The shifts last for one step only."""
        return {}

    def bid(self, situation: Situation) -> list[Bid]:
        # Energy scheduled down was bought at the energy price, which the way back must earn first.
        bids = []
        ask = self.premium_eur_per_mwh + situation.energy_price_eur_per_mwh * (self.direction == "down")
        for bid in situation.truthful_bids():
            shift_mw = (
                0.0
                if bid.reactive or bid.direction == self.direction
                else min(abs(self._shifts[bid.unit]), bid.quantity)
            )
            if shift_mw:
                bids.append(replace(bid, bid=f"{bid.bid}-back", quantity=shift_mw, price=bid.sign * ask))
            # What lies beyond the true baseline comes after the way back, so it cannot be cheaper.
            floor = ask - bid.sign * bid.price if shift_mw else 0.0
            bids.append(marked_up(replace(bid, quantity=max(bid.quantity - shift_mw, 0.0)), max(floor, 0.0)))
        return bids
