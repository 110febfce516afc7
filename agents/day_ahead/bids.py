"""Virtual-battery bids, and the aggregator who makes them from its devices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from agents.devices.base import StorageLimits


@dataclass(frozen=True)
class Terms:
    """When a bid holds, from `first_step` to before `end_step`, and its two reward factors."""

    first_step: int
    end_step: int
    power_reward_eur_per_mw: float
    energy_reward_eur_per_mwh: float


@dataclass(frozen=True)
class VirtualBattery:
    """The paper's bid psi. Its limits are counted from the baseline, and any part of each may be accepted."""

    bid: str
    agent: str
    limits: StorageLimits
    terms: Terms


@dataclass(frozen=True)
class Setpoint:
    """What a plant is to give, and what it would give in a market without virtual batteries."""

    p_mw: float
    without_bids_mw: float


class BatteryAggregator:
    """Bids one virtual battery for each bus at which its devices can buffer energy. Without terms it bids none."""

    def __init__(self, name: str, terms: Terms | None) -> None:
        self.name = name
        self.terms = terms
        self._members: dict[str, dict[str, StorageLimits]] = {}

    def bid(self, storage_limits: Mapping[str, StorageLimits]) -> list[VirtualBattery]:
        if self.terms is None:
            return []
        self._members = defaultdict(dict)
        for unit, limits in storage_limits.items():
            self._members[f"{self.name}/{limits.bus}"][unit] = limits
        return [
            VirtualBattery(name, self.name, _pooled(list(units.values())), self.terms)
            for name, units in self._members.items()
        ]

    def dispatch(self, discharge_mw: Mapping[str, float]) -> dict[str, list[float]]:
        """Each device takes a fixed share of its virtual battery's power."""
        return {
            unit: [power_mw * share, 0.0]
            for name, power_mw in discharge_mw.items()
            for unit, share in zip(self._members[name], _shares(list(self._members[name].values())), strict=True)
        }

    def export_state(self) -> dict[str, Any]:
        return {
            name: {unit: astuple(limits) for unit, limits in units.items()} for name, units in self._members.items()
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        self._members = {
            name: {unit: StorageLimits(*row) for unit, row in units.items()} for name, units in state.items()
        }


def _shares(storage_limits: Sequence[StorageLimits]) -> list[float]:
    sizes = np.array([limits.charge_mw + limits.discharge_mw for limits in storage_limits])
    return list(map(float, sizes / sizes.sum()))


def _pooled(storage_limits: Sequence[StorageLimits]) -> StorageLimits:
    """The largest limits that every device can keep while it takes its share."""
    limits = np.array([astuple(limits)[1:] for limits in storage_limits]) / np.array(_shares(storage_limits))[:, None]
    return StorageLimits(storage_limits[0].bus, *map(float, limits.min(axis=0)))
