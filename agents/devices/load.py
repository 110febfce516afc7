"""A load that can shift part of its demand, and catches up afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import ceil, inf
from typing import Self

import numpy as np

from agents.devices.base import Ahead, DeviceModel, Range
from agents.market.horizon.unit_couplings import Rebound
from agents.market.storage_bids import StorageLimits


@dataclass(kw_only=True)
class FlexibleLoad(DeviceModel):
    """`rebound_ratio` of the energy shifted in a step returns evenly over the next `rebound_hours`.

    A rebound that would take the demand past `min_p_mw` or `max_p_mw` waits for the next step.
    """

    STATE = ("rebound_mw",)
    OUTAGE_STOPS_BASELINE = False

    flexible_share: float
    rebound_hours: float
    rebound_ratio: float
    min_p_mw: float = 0.0
    max_p_mw: float = inf
    rebound_mw: tuple[float, ...] = ()  # extra demand in this step and the following ones
    rebounds_from: int = 0  # within a day-ahead bid's window, the bid's energy limits stand for the rebound
    _holding: bool = False

    def hold_until(self, step: int) -> None:
        self.rebounds_from = step

    def enter(self, step: int) -> None:
        self._holding = step < self.rebounds_from

    @property
    def _due_mw(self) -> float:
        return self.rebound_mw[0] if self.rebound_mw and not self._holding else 0.0

    def _demand_mw(self, own: complex) -> float:
        own_mw = -own.real
        wanted_mw = own_mw + self._due_mw
        return min(max(wanted_mw, min(self.min_p_mw, own_mw)), max(self.max_p_mw, own_mw))

    def baseline(self, own: complex) -> complex:
        return complex(-self._demand_mw(own), own.imag)

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        flexible_mw = -self.flexible_share * own.real
        demand_mw = self._demand_mw(own)
        more_mw = min(flexible_mw, self.max_p_mw - demand_mw)
        less_mw = min(flexible_mw, demand_mw - self.min_p_mw)
        return max(more_mw, 0.0), max(less_mw, 0.0)

    def rebound_in(self, own: complex) -> float:
        return -self._demand_mw(own) - own.real

    def reactive_span(self, own: complex, low_mw: float, high_mw: float) -> tuple[float, float]:
        """If it offers reactive power at all, that is the flexible share of its reactive demand."""
        return own.imag - self.flexible_share * abs(own.imag), own.imag + self.flexible_share * abs(own.imag)

    def _spread(self, change_mw: float) -> list[float]:
        steps = self.rebound_hours / self.hours
        return [change_mw * self.rebound_ratio * min(steps - k, 1.0) / steps for k in range(ceil(steps))]

    def advance(self, own: complex, change_mw: float) -> None:
        waiting_mw = self._due_mw - (self._demand_mw(own) + own.real)
        spread = self._spread(change_mw)
        later_mw = self.rebound_mw if self._holding else self.rebound_mw[1:]
        self.rebound_mw = tuple(map(sum, zip_longest(later_mw, spread, [waiting_mw], fillvalue=0.0)))

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        own_mw = -np.real(owns)
        more_mw = np.maximum(self.max_p_mw - own_mw, 0.0)
        less_mw = np.maximum(own_mw - self.min_p_mw, 0.0)
        down_mw, up_mw = np.minimum(np.maximum(self.flexible_share * own_mw, 0.0), [more_mw, less_mw]).tolist()
        rebound = Rebound(
            unit=self.unit,
            shares=np.array(self._spread(1.0)),
            due_mw=np.append(self.rebound_mw, np.zeros(len(steps)))[: len(steps)],
            price_eur_per_mwh=self.costs.rebound_eur_per_mwh,
            down_mw=more_mw,
            up_mw=less_mw,
        )
        return list(map(Range, owns, down_mw, up_mw)), rebound

    def storage_limits(self, window: range) -> StorageLimits:
        """It can put off, or bring forward, `rebound_hours` of its flexible demand."""
        more_mw, less_mw = map(min, zip(*(self.flexibility_range(self.profile(step)) for step in window), strict=True))
        return StorageLimits(self.bus, more_mw, less_mw, more_mw * self.rebound_hours, less_mw * self.rebound_hours)

    @property
    def energy_mwh(self) -> float:
        """Negative while it has demand to catch up on."""
        return -sum(self.rebound_mw) * self.hours
