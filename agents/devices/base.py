"""What all devices share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any, ClassVar, Self

from agents.market.storage_bids import StorageLimits
from agents.messages import Delivery, Dispatch, Outlook
from network.capability import q_per_p
from network.reactive_curves import ReactiveCurve
from network.unit_limits import UNLIMITED_MVA


@dataclass(frozen=True)
class Costs:
    """A device's true costs, stated as the prices of truthful bids."""

    up_eur_per_mwh: float = 0.0
    down_eur_per_mwh: float = 0.0
    reactive_eur_per_mvarh: float | None = None  # None: it offers no reactive power


@dataclass(frozen=True)
class ReactiveLimits:
    sn_mva: float | None = None
    min_power_factor: float | None = None
    min_q_mvar: float = -inf
    max_q_mvar: float = inf
    curve: ReactiveCurve | None = None  # as in pandapower, it replaces those two

    def span(self, low_mw: float, high_mw: float) -> tuple[float, float]:
        """The least and most reactive power that some active power between `low_mw` and `high_mw` allows."""
        slope = q_per_p(self.min_power_factor) if self.min_power_factor else None
        best_mw = 0.0 if slope is None else inf if self.sn_mva is None else self.sn_mva * (self.min_power_factor or 0)
        p_mw = min(max(best_mw, low_mw), high_mw)
        most = inf if self.sn_mva is None else sqrt(max(self.sn_mva**2 - p_mw**2, 0.0))
        if slope is not None:
            most = min(most, slope * max(p_mw, 0.0))
        low, high = self.curve.widest(low_mw, high_mw) if self.curve else (self.min_q_mvar, self.max_q_mvar)
        return max(-most, low if low > -UNLIMITED_MVA else -inf), min(most, high if high < UNLIMITED_MVA else inf)


@dataclass(kw_only=True)
class DeviceModel(ABC):
    """A unit that can leave its baseline. `profile` is the forecast of its *own* power, were there no market.

    What it really has is that times `deviation`, and it follows an award to the share `response`. Only `deliver`
    reads those two, so no bidder can.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    TAKES_PROFILE: ClassVar[bool] = True  # or else its baseline is of its own making, and cannot be fed
    OUTAGE_STOPS_BASELINE: ClassVar[bool] = True  # or else an outage takes only its flexibility
    OUTAGE_MOVES_STATE: ClassVar[bool] = True  # or else an outage suspends its profile, and is no deviation from it

    unit: str
    kind: str
    bus: int
    hours: float
    profile: Callable[[int], complex]
    costs: Costs
    reactive: ReactiveLimits = field(default_factory=ReactiveLimits)
    deviation: Callable[[int], float] = lambda step: 1.0
    response: Callable[[int], float] = lambda step: 1.0
    works: Callable[[int], bool] = lambda step: True
    rating_mw: float = inf  # a profile or a feed above it is followed, and reported

    @property
    def carries_over(self) -> bool:
        """Whether an award changes its later baselines."""
        return bool(self.STATE)

    @property
    def makes_own_baseline(self) -> bool:
        """Whether it leaves its profile even without awards."""
        return not self.TAKES_PROFILE

    @property
    def element(self) -> str:
        """Its table in pandapower."""
        return self.unit.partition(":")[0]

    def twin(self) -> Self:
        """Before the first step: a second one, with the same profile and draws and a state of its own."""
        return copy.copy(self)

    def enter(self, step: int) -> None:  # noqa: B027
        """Take in what happens at a step's start. It may be called more than once."""

    def baseline(self, own: complex) -> complex:
        return own

    @abstractmethod
    def flexibility_range(self, own: complex) -> tuple[float, float]:
        """By how many MW it can lower and raise its injection for the whole step."""

    def advance(self, own: complex, change_mw: float) -> None:  # noqa: B027  (a device without state has nothing to do)
        """Update the state after a step spent `change_mw` away from the baseline."""

    def reactive_span(self, own: complex, low_mw: float, high_mw: float) -> tuple[float, float]:
        return self.reactive.span(low_mw, high_mw)

    @property
    def energy_mwh(self) -> float | None:
        """The balance of its energy account, if it keeps one."""
        return None

    @property
    def drained_mwh(self) -> float:
        """By how much it holds less energy than it began with."""
        return 0.0

    def unmet_mwh(self, step: int) -> float:
        """Once it has advanced: the energy that it is found in this step to need and not to get."""
        return 0.0

    def storage_limits(self, window: range) -> StorageLimits | None:
        """What it offers a day ahead, if it can shift energy."""
        return None

    def hold_until(self, step: int) -> None:  # noqa: B027
        """Put off any rebound until this step, where the window of its day-ahead bid ends."""

    def outlook(self, step: int) -> Outlook:
        own = self.profile(step)
        works = step == 0 or self.works(step - 1)  # failures and repairs are known only afterwards
        baseline, down_mw, up_mw = self._range(step, own, works)
        low, high = self.reactive_span(own, baseline.real - down_mw, baseline.real + up_mw)
        offered = works and self.costs.reactive_eur_per_mvarh is not None and high - low < inf
        return Outlook(
            unit=self.unit,
            kind=self.kind,
            bus=self.bus,
            p_mw=baseline.real,
            q_mvar=baseline.imag,
            up_mw=up_mw,
            down_mw=down_mw,
            up_eur_per_mwh=self.costs.up_eur_per_mwh,
            down_eur_per_mwh=self.costs.down_eur_per_mwh,
            up_mvar=max(high - baseline.imag, 0.0) if offered else 0.0,
            down_mvar=max(baseline.imag - low, 0.0) if offered else 0.0,
            reactive_eur_per_mvarh=self.costs.reactive_eur_per_mvarh,
            sn_mva=self.reactive.sn_mva,
            min_power_factor=self.reactive.min_power_factor,
            reactive_curve=self.reactive.curve,
        )

    def follow(self, step: int, dispatch: Dispatch) -> Delivery:
        return self.deliver(step, complex(dispatch.p_mw, dispatch.q_mvar), dispatch.shift_mw)

    def deliver(self, step: int, award: complex, shift_mw: float = 0.0) -> Delivery:
        """Do as much of a scheduled shift, and then of the award, as physics allows; active power first."""
        forecast = self.profile(step)
        own = forecast * self.deviation(step)
        change = award * self.response(step)
        baseline, down_mw, up_mw = self._range(step, own, self.works(step))
        shift_mw = min(max(shift_mw, -down_mw), up_mw)
        change_mw = min(max(shift_mw + change.real, -down_mw), up_mw)
        p_mw = baseline.real + change_mw
        q_mvar = baseline.imag
        if change.imag and self.works(step):
            low, high = self.reactive_span(own, p_mw, p_mw)
            q_mvar = min(max(q_mvar + change.imag, min(low, q_mvar)), max(high, q_mvar))
        missed_mw = baseline.real - self.baseline(own).real if self.OUTAGE_MOVES_STATE else 0.0
        self.advance(own, change_mw + missed_mw)
        return Delivery(
            unit=self.unit,
            baseline_p_mw=baseline.real + shift_mw,
            baseline_q_mvar=baseline.imag,
            p_mw=p_mw,
            q_mvar=q_mvar,
            energy_mwh=self.energy_mwh,
            shift_mw=shift_mw,
            unmet_mwh=self.unmet_mwh(step),
            drained_mwh=self.drained_mwh,
            over_rating_mw=max(abs(forecast.real) - self.rating_mw, 0.0),
            award_p_mw=award.real,
            award_q_mvar=award.imag,
        )

    def _range(self, step: int, own: complex, works: bool) -> tuple[complex, float, float]:
        """The baseline, and how far it can move down and up."""
        self.enter(step)
        if works:
            return self.baseline(own), *self.flexibility_range(own)
        return 0j if self.OUTAGE_STOPS_BASELINE else self.baseline(own), 0.0, 0.0

    def export_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.STATE}

    def restore_state(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            setattr(self, name, state[name])
