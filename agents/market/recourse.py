"""What a model answers beside its awards, if they are to follow the errors that are measured."""

from dataclasses import dataclass

from agents.market.storage_bids import StorageLimits
from network.arrays import Floats


@dataclass(frozen=True)
class BatteryAward:
    """The part of a virtual battery that is bought, for its whole window."""

    accepted: StorageLimits
    reward_eur: float


@dataclass(frozen=True, kw_only=True)
class Recourse:
    """One period's affine policy. Each plant, and then each virtual battery, gives power - share * Omega."""

    power_mw: Floats
    share: Floats
    expected_mw: float  # the sum of all other injections, from which Omega is counted
    generation_eur: float  # expected
    awards: dict[str, BatteryAward]  # by bid, for the windows that start in this period
    margin: Floats | None = None  # what the errors may add to each limit's scaled violation, if the model knows

    @property
    def rewards_eur(self) -> float:
        return sum((award.reward_eur for award in self.awards.values()), 0.0)

    @property
    def cost_eur(self) -> float:
        return self.generation_eur + self.rewards_eur
