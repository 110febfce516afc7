"""Clearing so that every limit holds with probability 1 - epsilon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.clearing import NodalModel, clear
from agents.market.result import NodalClearing
from network.arrays import Floats
from network.limits import TOLERANCE
from network.powerflow.batch import BatchPowerFlow
from network.uncertainty.margins import MarginKind, Margins, empirical_margins, moment_margins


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

    def __init__(self, risk: Risk, batch: BatchPowerFlow) -> None:
        self._risk = risk
        self._batch = batch

    def clear(
        self,
        model: NodalModel,
        auction: NodalAuction,
        follow: bool,
        fresh_rng: Callable[[], np.random.Generator],
        ladder: bool,
    ) -> dict[float | None, AtRisk]:
        """The clearings by epsilon; None is the one without a risk level."""
        plain = AtRisk(clear(model, auction))
        epsilon = self._risk.epsilon
        found: dict[float | None, AtRisk] = {None: plain, epsilon: plain}
        margins = None
        for _ in range(1 + follow):
            if (measured := self._margins(auction, found[epsilon].clearing, fresh_rng())) is None:
                break
            margins = measured
            found[epsilon] = self._tightened(model, auction, margins(epsilon), epsilon, plain)
        for level in set(self._risk.ladder) - {epsilon} if ladder else ():
            found[level] = self._tightened(model, auction, margins(level), level, plain) if margins else plain
        return found

    def _margins(self, auction: NodalAuction, clearing: NodalClearing, rng: np.random.Generator) -> Margins | None:
        if (state := auction.state_with(clearing.accepted)) is None:
            return None
        uncertain = auction.uncertain_with(clearing.accepted)
        if self._risk.margin == "empirical":
            return empirical_margins(uncertain, state, self._risk.samples, rng, self._batch)
        return moment_margins(self._risk.margin, uncertain, state)

    def _tightened(
        self, model: NodalModel, auction: NodalAuction, margin: Floats, epsilon: float, plain: AtRisk
    ) -> AtRisk:
        # A limit counts as broken only past the verdict's tolerance, so that much of the margin is there already.
        margin = margin - np.clip(margin, 0.0, TOLERANCE)
        if np.abs(margin).max() < TOLERANCE / 1000:
            return plain
        clearing = clear(model, replace(auction, margin=margin))
        if clearing.excess and not plain.clearing.excess:
            clearing = replace(clearing, detail=f"no bids can meet the risk level of {epsilon:g}")
        return AtRisk(clearing, margin)
