"""A battery whose flexibility is a deviation from a fixed baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from agents.devices.base import Ahead, DeviceModel, Range, clipped, positive_part
from agents.market.horizon.unit_couplings import EnergyAccount
from agents.market.storage_bids import StorageLimits


def efficiency_of(efficiency_percent: float) -> float:
    """SimBench fills that column with fractions."""
    return efficiency_percent if efficiency_percent <= 1 else efficiency_percent / 100


@dataclass(kw_only=True)
class Battery(DeviceModel):
    """Only deviations pass through its energy account. `efficiency` is lost on the way in and again on the way out."""

    STATE = ("stored_mwh",)
    OUTAGE_MOVES_STATE = False

    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    stored_mwh: float
    efficiency: float

    def __post_init__(self) -> None:
        self._first_mwh = self.stored_mwh

    @property
    def carries_over(self) -> bool:
        return False

    @property
    def drained_mwh(self) -> float:
        return positive_part(self._first_mwh - self.stored_mwh)

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        p_mw = own.real
        down_mw = min(self.charge_mw + p_mw, (self.capacity_mwh - self.stored_mwh) / (self.efficiency * self.hours))
        up_mw = min(self.discharge_mw - p_mw, self.stored_mwh * self.efficiency / self.hours)
        return positive_part(down_mw), positive_part(up_mw)

    def advance(self, own: complex, change_mw: float) -> None:
        drawn_mw = change_mw / self.efficiency if change_mw > 0 else change_mw * self.efficiency
        self.stored_mwh = clipped(self.stored_mwh - drawn_mw * self.hours, 0.0, self.capacity_mwh)

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        """It ends with at least the energy that it began the run with, so that energy is never free."""
        ranges = [
            Range(own, max(self.charge_mw + own.real, 0.0), max(self.discharge_mw - own.real, 0.0)) for own in owns
        ]
        return ranges, EnergyAccount.over(
            len(steps),
            self.unit,
            self.hours,
            self.stored_mwh,
            down_gain=self.efficiency,
            up_gain=1 / self.efficiency,
            least_mwh=np.append(np.zeros(len(steps) - 1), self._first_mwh),
            most_mwh=self.capacity_mwh,
        )

    def storage_limits(self, window: range) -> StorageLimits:
        powers = [self.profile(step).real for step in window]
        room_mwh = (self.capacity_mwh - self.stored_mwh) / self.efficiency
        charge_mw = max(self.charge_mw + min(powers), 0.0)
        discharge_mw = max(self.discharge_mw - max(powers), 0.0)
        return StorageLimits(self.bus, charge_mw, discharge_mw, room_mwh, self.stored_mwh * self.efficiency)

    @property
    def energy_mwh(self) -> float:
        return self.stored_mwh
