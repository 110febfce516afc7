"""PV, wind and dispatchable generators."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan
from typing import Self

import numpy as np

from agents.devices.base import Ahead, DeviceModel, Range, positive_part
from agents.market.horizon.unit_couplings import Ramp
from agents.messages import Delivery, Dispatch


@dataclass(kw_only=True)
class Renewable(DeviceModel):
    """PV or wind: it gives all that the weather allows, and can only be curtailed."""

    min_p_mw: float = 0.0

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        return positive_part(own.real - self.min_p_mw), 0.0


@dataclass(kw_only=True)
class Generator(DeviceModel):
    """It follows its schedule as fast as its ramp allows, so an award lingers in the baseline of the steps after it."""

    STATE = ("last_p_mw",)

    min_p_mw: float
    max_p_mw: float
    ramp_mw_per_hour: float = inf
    last_p_mw: float | None = None

    @property
    def carries_over(self) -> bool:
        return self.ramp_mw_per_hour < inf

    def _ramp_range(self) -> tuple[float, float]:
        if self.last_p_mw is None:
            return -inf, inf
        ramp_mw = self.ramp_mw_per_hour * self.hours
        return self.last_p_mw - ramp_mw, self.last_p_mw + ramp_mw

    def baseline(self, own: complex) -> complex:
        low, high = self._ramp_range()
        return complex(min(max(own.real, low), high), own.imag)

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        (low, high) = self._ramp_range()
        p_mw = self.baseline(own).real
        return max(p_mw - max(low, self.min_p_mw), 0.0), max(min(high, self.max_p_mw) - p_mw, 0.0)

    def advance(self, own: complex, change_mw: float) -> None:
        self.last_p_mw = self.baseline(own).real + change_mw

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        if not self.carries_over:
            return super().ranges_ahead(steps, owns, untraded)
        baselines = [found.baseline for found in untraded.twin().free_run(steps, owns)]
        ramp = Ramp(
            unit=self.unit,
            first=nan if self.last_p_mw is None else self.last_p_mw,
            baseline_mw=np.real(baselines),
            ramp_mw=self.ramp_mw_per_hour * self.hours,
        )
        return [Range(s, max(s.real - self.min_p_mw, 0.0), max(self.max_p_mw - s.real, 0.0)) for s in baselines], ramp


@dataclass(kw_only=True)
class SteeredPlant(DeviceModel):
    """It offers nothing, and gives what the operator's setpoint asks, within its range."""

    TAKES_PROFILE = False

    min_p_mw: float
    max_p_mw: float

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        return 0.0, 0.0

    def follow(self, step: int, dispatch: Dispatch) -> Delivery:
        asked = dispatch.setpoint
        assert asked, "an operator steers its plants in every step, and no link lies between them"
        without_mw, p_mw = (min(max(mw, self.min_p_mw), self.max_p_mw) for mw in (asked.without_bids_mw, asked.p_mw))
        return Delivery(
            unit=self.unit,
            baseline_p_mw=without_mw,
            baseline_q_mvar=0.0,
            p_mw=p_mw,
            q_mvar=0.0,
            award_p_mw=p_mw - without_mw,
        )
