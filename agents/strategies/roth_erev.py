"""Reinforcement learning after Roth and Erev."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agents.market.bids import Bid
from agents.messages import Feedback
from agents.strategies.base import Situation, Strategy, marked_up
from agents.strategies.simple import Share


@dataclass
class RothErev(Strategy):
    """Draws one of `markups` in proportion to its propensity, which fades, and grows with the profit that it earns.

    Profits are counted against the best seen so far, so the rule needs no scale. A step without profit teaches nothing.
    """

    markups: Annotated[list[float], Field(min_length=1)] = field(default_factory=lambda: [0.0, 10.0, 20.0, 40.0, 80.0])
    forgetting: Annotated[float, Field(ge=0, lt=1)] = 0.05
    experimentation: Share = 0.02

    def __post_init__(self) -> None:
        self.propensities = np.full(len(self.markups), 2.0)
        self._best_eur = 0.0
        self._choice = 0

    def bid(self, situation: Situation) -> list[Bid]:
        if situation.period == 0:  # one markup holds for all the steps of an auction
            self._choice = int(situation.rng.choice(len(self.markups), p=self.propensities / self.propensities.sum()))
        return [marked_up(bid, self.markups[self._choice]) for bid in situation.truthful_bids()]

    def learn(self, feedback: Feedback) -> None:
        if feedback.profit_eur > 1e-4:
            self._best_eur = max(self._best_eur, feedback.profit_eur)
            spread = np.full(len(self.markups), self.experimentation / len(self.markups))
            spread[self._choice] += 1 - self.experimentation
            self.propensities = (
                1 - self.forgetting
            ) * self.propensities + spread * feedback.profit_eur / self._best_eur

    def export_state(self) -> dict[str, Any]:
        return {"propensities": self.propensities.tolist(), "best_eur": self._best_eur, "choice": self._choice}

    def restore_state(self, state: dict[str, Any]) -> None:
        self.propensities = np.array(state["propensities"])
        self._best_eur = state["best_eur"]
        self._choice = state.get("choice", 0)
