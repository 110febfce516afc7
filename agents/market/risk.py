"""Clearing so that every limit holds with probability 1 - epsilon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing
from network.arrays import Floats
from network.limits import TOLERANCE
from network.powerflow.batch import BatchPowerFlow
from network.uncertainty.margins import MarginKind, Margins, empirical_margins, moment_margins
from network.uncertainty.streams import stream

Solve = Callable[[Sequence[NodalAuction]], list[NodalClearing]]


@dataclass(frozen=True)
class Risk:
    epsilon: float
    margin: MarginKind = "gaussian"
    samples: int = 2000
    ladder: Sequence[float] = ()  # further levels that are cleared on the side


@dataclass(frozen=True)
class AtRisk:
    clearing: NodalClearing
    margin: Floats | float = 0.0


class RiskMarket:
    """Margins are measured at the dispatch without risk, and then tighten the limits of a second clearing.

    That dispatch does not depend on epsilon, so in a convex model cost cannot fall as epsilon does. With `follow`,
    for the AC models, margins are measured once more at the tightened dispatch, which makes them nearly exact.
    """

    def __init__(self, risk: Risk, seed: int) -> None:
        self._risk = risk
        self._seed = seed

    def clear(
        self, solve: Solve, auctions: Sequence[NodalAuction], follow: bool, ladder: bool
    ) -> dict[float | None, list[AtRisk]]:
        """The clearings of `auctions`, which `solve` clears together, by epsilon. None is without a risk level."""
        plain = [AtRisk(clearing) for clearing in solve(auctions)]
        epsilon = self._risk.epsilon
        found: dict[float | None, list[AtRisk]] = {None: plain, epsilon: plain}
        margins: list[Margins | None] = [None] * len(auctions)
        for _ in range(1 + follow):
            measured = list(map(self._margins, auctions, found[epsilon]))
            if not any(measured):
                break
            margins = [new or old for new, old in zip(measured, margins, strict=True)]
            found[epsilon] = _tightened(solve, auctions, margins, epsilon, plain)
        for level in set(self._risk.ladder) - {epsilon} if ladder else ():
            found[level] = _tightened(solve, auctions, margins, level, plain)
        return found

    def _margins(self, auction: NodalAuction, found: AtRisk) -> Margins | None:
        if (state := auction.state_with(found.clearing.accepted)) is None:
            return None
        uncertain = auction.uncertain_with(found.clearing.accepted)
        if self._risk.margin == "empirical":
            rng = stream(self._seed, f"margins/{auction.step}")
            return empirical_margins(uncertain, state, self._risk.samples, rng, auction.grid.derived(BatchPowerFlow))
        return moment_margins(self._risk.margin, uncertain, state)


def _tightened(
    solve: Solve,
    auctions: Sequence[NodalAuction],
    margins: Sequence[Margins | None],
    epsilon: float,
    plain: list[AtRisk],
) -> list[AtRisk]:
    kept = [_kept_free(own(epsilon)) if own else 0.0 for own in margins]
    if not any(map(np.ndim, kept)):
        return plain
    clearings = solve(
        [replace(auction, margin=auction.margin + margin) for auction, margin in zip(auctions, kept, strict=True)]
    )
    detail = f"no bids can meet the risk level of {epsilon:g}"
    return [
        AtRisk(replace(clearing, detail=detail) if clearing.excess and not before.clearing.excess else clearing, margin)
        for clearing, before, margin in zip(clearings, plain, kept, strict=True)
    ]


def _kept_free(margin: Floats) -> Floats | float:
    """A limit counts as broken only past the verdict's tolerance, so that much of the margin is there already."""
    margin = margin - np.clip(margin, 0.0, TOLERANCE)
    return margin if np.abs(margin).max() >= TOLERANCE / 1000 else 0.0
