"""A load that can shift part of its demand, and catches up afterwards."""

from dataclasses import dataclass
from itertools import zip_longest
from math import ceil, inf

from agents.devices.base import Device


@dataclass(kw_only=True)
class FlexibleLoad(Device):
    """`rebound_ratio` of the energy shifted in a step returns evenly over the next `rebound_hours`.

    A rebound that would take the demand past `min_p_mw` or `max_p_mw` waits for the next step.
    """

    STATE = ("rebound_mw",)

    flexible_share: float
    rebound_hours: float
    rebound_ratio: float
    min_p_mw: float = 0.0
    max_p_mw: float = inf
    rebound_mw: tuple[float, ...] = ()  # extra demand in this step and the following ones

    def _demand_mw(self, step: int) -> float:
        own_mw = -self.profile(step).real
        wanted_mw = own_mw + (self.rebound_mw[0] if self.rebound_mw else 0.0)
        return min(max(wanted_mw, min(self.min_p_mw, own_mw)), max(self.max_p_mw, own_mw))

    def baseline(self, step: int) -> complex:
        return complex(-self._demand_mw(step), self.profile(step).imag)

    def reach(self, step: int) -> tuple[float, float]:
        flexible_mw, demand_mw = -self.flexible_share * self.profile(step).real, self._demand_mw(step)
        more_mw, less_mw = min(flexible_mw, self.max_p_mw - demand_mw), min(flexible_mw, demand_mw - self.min_p_mw)
        return max(more_mw, 0.0), max(less_mw, 0.0)

    def advance(self, step: int, change_mw: float) -> None:
        due_mw = self.rebound_mw[0] if self.rebound_mw else 0.0
        waiting_mw = due_mw - (self._demand_mw(step) + self.profile(step).real)
        steps = self.rebound_hours / self.hours
        spread = [change_mw * self.rebound_ratio * min(steps - k, 1.0) / steps for k in range(ceil(steps))]
        self.rebound_mw = tuple(map(sum, zip_longest(self.rebound_mw[1:], spread, [waiting_mw], fillvalue=0.0)))

    @property
    def energy_mwh(self) -> float:
        """Negative while it has demand to catch up on."""
        return -sum(self.rebound_mw) * self.hours
