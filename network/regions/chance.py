"""PV uncertainty as a chance constraint on each unit's available power: Patig et al.'s section IV."""

from dataclasses import dataclass
from math import ceil, log
from typing import Literal

import numpy as np

from network.arrays import Floats
from network.limits import TOLERANCE
from network.regions.fan import Flows
from network.regions.problem import Outline, RegionProblem
from network.regions.shapes import extent
from network.uncertainty.distributions import Empirical, ErrorDistribution
from network.uncertainty.errors import ErrorGroup
from network.uncertainty.statistics import Share

RiskMethod = Literal["quantile", "scenario"]
DELIVERED_WITHIN = 0.01  # of the region's width
TEST_DRAWS = 1000


@dataclass(frozen=True)
class PvRisk:
    epsilon: float
    method: RiskMethod = "quantile"
    confidence: float = 0.99  # of the scenario approach

    @property
    def scenarios(self) -> int:
        """So many draws' lowest is below the epsilon quantile with the wanted confidence."""
        return max(ceil(log(1 - self.confidence) / log(1 - self.epsilon)), 1)


class ChanceConstrainedRegion:
    """The problem with each PV unit's power cut to what it has with probability 1 - epsilon, and tests of that.

    A history is split at random: one half sets the limits and the other tests them.
    """

    def __init__(
        self, problem: RegionProblem, group: ErrorGroup, law: ErrorDistribution, risk: PvRisk, rng: np.random.Generator
    ) -> None:
        self._forecast = problem
        self._group = group
        self._rng = rng
        self._in_group = [k for k, unit in enumerate(group.units) if unit in problem.units]
        self._pv = np.array([problem.units.index(group.units[k]) for k in self._in_group], dtype=int)
        self._delivered: dict[bytes, bool] = {}  # most draws clip nothing, and share one answer
        known, self._unseen = law.halves(rng)
        if risk.method == "quantile":
            errors = (np.full(len(group.units), known.quantile(risk.epsilon)) * group.scale)[self._in_group]
        else:
            errors = group.draw(known, risk.scenarios, rng)[:, self._in_group].min(axis=0)
        self.problem = problem.capped(self._available(errors))

    def _available(self, errors: Floats) -> Floats:
        available = np.tile(self._forecast.available_mw, (*errors.shape[:-1], 1))
        available[..., self._pv] *= np.maximum(1 + errors, 0.0)
        return available

    def _share(self, events: np.ndarray) -> Share:
        """Draws from a history know no more than the history does, so the interval counts its values."""
        trials = min(len(events), len(self._unseen.samples)) if isinstance(self._unseen, Empirical) else len(events)
        return Share.of(round(float(events.mean()) * trials), trials)

    def test(self, outline: Outline, by_power_flow: bool = True) -> dict[str, Share]:
        """How often, in draws that did not set the limits:

        unit: the worst unit has the power that was promised for it, which is what the chance constraint says;
        setpoints: all units have what every vertex asks of them;
        region: with setpoints clipped to the sun, every vertex is still secure and within 1 % of the region's width.
        """
        available = self._available(self._group.draw(self._unseen, TEST_DRAWS, self._rng)[:, self._in_group])
        asked = self.problem.flexibility.baselines + outline.dispatch
        kept = available >= self.problem.available_mw - 1e-9
        whole = (available >= asked.real.max(axis=0) - 1e-9).all(axis=1)
        shares = {"unit": self._share(kept[:, kept.mean(axis=0).argmin()]), "setpoints": self._share(whole)}
        if by_power_flow:
            flows = Flows(self.problem)
            self._delivered = {}
            shares["region"] = self._share(np.array([self._delivers(flows, outline, asked, sun) for sun in available]))
        return shares

    def _delivers(self, flows: Flows, outline: Outline, asked: np.ndarray, available: Floats) -> bool:
        bounds = self.problem.flexibility
        p_mw = np.minimum(asked.real, available)
        most_mvar = np.where(p_mw < asked.real, np.nan_to_num(bounds.q_per_p * p_mw, nan=np.inf), np.inf)
        dispatch = p_mw + 1j * np.clip(asked.imag, -most_mvar, most_mvar) - bounds.baselines
        if (key := dispatch.tobytes()) not in self._delivered:
            _, imports, excess = flows.solve(dispatch.view(float))
            near = np.abs(imports - outline.points).max() <= DELIVERED_WITHIN * extent(outline.points).real
            self._delivered[key] = bool(near and excess.max() <= TOLERANCE)
        return self._delivered[key]
