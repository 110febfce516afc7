"""Strategies without memory."""

from dataclasses import dataclass, replace

from agents.market.bids import Bid
from agents.strategies.base import Situation, Strategy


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
        return [replace(bid, price=bid.price + bid.sign * float(more)) for bid, more in zip(bids, markups, strict=True)]
