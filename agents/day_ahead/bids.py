"""The aggregator who makes virtual-battery bids from its devices."""

from collections.abc import Mapping, Sequence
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
        self.declared: list[Outlook] = []  # they do not change the cleared day, but bound what its policy can get
        self._members: dict[str, dict[str, StorageLimits]] = {}

    def bid(self, step: int, outlook: FleetOutlook) -> BidSubmission | None:
        for unit, limits in outlook.storage.items():
            self._members.setdefault(f"{self.name}/{limits.bus}", {})[unit] = limits
        members = {unit for units in self._members.values() for unit in units}
        self.declared = [device for device in outlook.devices if device.unit in members]
        if self.terms is None or not outlook.storage:
            return None
        batteries = [
            VirtualBattery(name, self.name, _pooled(units), self.terms, _shares(units))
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
            for unit, share in _shares(self._members[name]).items()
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


def _shares(units: Mapping[str, StorageLimits]) -> dict[str, float]:
    sizes = np.array([limits.charge_mw + limits.discharge_mw for limits in units.values()])
    return dict(zip(units, (sizes / sizes.sum()).tolist(), strict=True))


def _pooled(units: Mapping[str, StorageLimits]) -> StorageLimits:
    """The largest limits that every device can keep while it takes its share."""
    shares = _shares(units)
    whole = [np.array(astuple(limits)[1:]) / shares[unit] for unit, limits in units.items()]
    return StorageLimits(next(iter(units.values())).bus, *np.min(whole, axis=0).tolist())
