"""The aggregator who makes virtual-battery bids from its devices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from agents.market.storage_bids import StorageLimits, Terms, VirtualBattery
from agents.messages import Award, BidSubmission, Delivery, Dispatch, FleetOutlook, Outcome, Outlook


class BatteryAggregator:
    """Bids one virtual battery for each bus at which its devices can store energy. Without terms it bids none."""

    def __init__(self, name: str, terms: Terms | None) -> None:
        self.name = name
        self.terms = terms
        self.declared: list[Outlook] = []  # the day was cleared on the forecast, so a step's outlooks change nothing
        self._members: dict[str, dict[str, StorageLimits]] = {}

    def bid(self, step: int, outlook: FleetOutlook) -> BidSubmission | None:
        if self.terms is None or not outlook.storage:
            return None
        self._members = defaultdict(dict)
        for unit, limits in outlook.storage.items():
            self._members[f"{self.name}/{limits.bus}"][unit] = limits
        batteries = [
            VirtualBattery(name, self.name, _pooled(list(units.values())), self.terms)
            for name, units in self._members.items()
        ]
        return BidSubmission([], {}, batteries)

    def dispatch(self, award: Award | None) -> dict[str, Dispatch]:
        """Each device takes a fixed share of its virtual battery's discharge. Plants' setpoints are passed on."""
        if award is None:
            return {}
        shared = {
            unit: Dispatch(power_mw * share)
            for name, power_mw in award.accepted.items()
            for unit, share in zip(self._members[name], _shares(list(self._members[name].values())), strict=True)
        }
        return shared | {unit: Dispatch(setpoint=setpoint) for unit, setpoint in award.setpoints.items()}

    def learn(self, outcomes: Sequence[Outcome], deliveries: Sequence[Delivery]) -> None:
        """Its reward is for the day, so a step has no account."""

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
