"""Bids over a window of steps: the virtual batteries of a day-ahead market."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class StorageLimits:
    """By how much power and energy something can leave its baseline, at any step of a window."""

    bus: int
    charge_mw: float
    discharge_mw: float
    store_mwh: float
    release_mwh: float


@dataclass(frozen=True)
class Terms:
    """When a bid holds, from `first_step` to before `end_step`, and its two reward factors."""

    first_step: int
    end_step: int
    power_reward_eur_per_mw: float
    energy_reward_eur_per_mwh: float


@dataclass(frozen=True)
class VirtualBattery:
    """The bid psi of Liu et al. Its limits are counted from the baseline, and any part of each may be accepted."""

    bid: str
    agent: str
    limits: StorageLimits
    terms: Terms
    shares: dict[str, float] = field(default_factory=dict)  # by unit: the part of its power that each device gives
