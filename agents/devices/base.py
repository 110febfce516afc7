"""What all devices share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any, ClassVar, NamedTuple, Self

from agents.market.horizon.couplings import UnitCoupling
from agents.market.storage_bids import StorageLimits
from agents.messages import Delivery, Dispatch, Outlook, new_delivery, new_outlook
from network.capability import q_per_p
from network.reactive_curves import ReactiveCurve
from network.unit_limits import UNLIMITED_MVA


def clipped(value: float, low: float, high: float) -> float:
    """`min(max(value, low), high)`. Those two are slow, and every device calls them in every step."""
    value = low if low > value else value
    return high if high < value else value


def positive_part(value: float) -> float:
    """`max(value, 0.0)`, likewise."""
    return 0.0 if value < 0.0 else value


@dataclass(frozen=True)
class Costs:
    """A device's true costs, stated as the prices of truthful bids."""

    up_eur_per_mwh: float = 0.0
    down_eur_per_mwh: float = 0.0
    reactive_eur_per_mvarh: float | None = None  # None: it offers no reactive power

    @property
    def rebound_eur_per_mwh(self) -> float:
        """Halfway between the two, so that a shift with its rebound costs the same in either direction."""
        return (self.up_eur_per_mwh + self.down_eur_per_mwh) / 2

    def eur_per_h(self, move: complex, rebound_mw: float = 0.0) -> float:
        """Of a change in the injection, of which `rebound_mw` is a rebound."""
        shift_mw = move.real - rebound_mw
        active = shift_mw * (self.up_eur_per_mwh if shift_mw > 0 else self.down_eur_per_mwh)
        return active + rebound_mw * self.rebound_eur_per_mwh + abs(move.imag) * (self.reactive_eur_per_mvarh or 0.0)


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


class Range(NamedTuple):
    """A baseline, and by how many MW a device can lower and raise that injection."""

    baseline: complex
    down_mw: float
    up_mw: float


Ahead = tuple[list[Range], UnitCoupling | None]  # by step, and what ties those steps together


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
    IS_SHEDDABLE: ClassVar[bool] = False  # whether an order can stop it, though its owner then goes short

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
    revision: Callable[[int, int], float] = lambda step, now: (
        1.0
    )  # a factor on the forecast, from the errors before now
    rating_mw: float = inf  # a profile or a feed above it is followed, and reported

    @property
    def carries_over(self) -> bool:
        """Whether an award changes its later baselines."""
        return bool(self.STATE)

    @property
    def counts_from_untraded(self) -> bool:
        """Whether its baseline in an auction over several steps is that of a twin who never trades.

        That keeps the baseline, and so the meaning of an award, the same from one auction to the next.
        """
        return self.carries_over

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

    def rebound_in(self, own: complex) -> float:
        """The part of its baseline that is a rebound, in MW."""
        return 0.0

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

    def deferred_mwh(self, behind_mwh: float) -> float:
        """The demand that is still to come, if its account is this far behind an untraded twin's."""
        return behind_mwh if self.element == "load" else 0.0

    def unmet_mwh(self, step: int) -> float:
        """Once it has advanced: the energy that it is found in this step to need and not to get."""
        return 0.0

    def storage_limits(self, window: range) -> StorageLimits | None:
        """What it offers a day ahead, if it can shift energy."""
        return None

    def hold_until(self, step: int) -> None:  # noqa: B027
        """Put off any rebound until this step, where the window of its day-ahead bid ends."""

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        """Its baselines are those that `untraded` would follow. It must change neither."""
        return [self._range(step, own, True) for step, own in zip(steps, owns, strict=True)], None

    def horizon_note(self, clear_every_steps: int) -> str:
        """What a user should know of it in a market that looks ahead, if anything."""
        return ""

    def free_run(self, steps: range, owns: Sequence[complex]) -> list[Range]:
        """Live through these steps without an award. It is meant for a copy."""
        ranges = []
        for step, own in zip(steps, owns, strict=True):
            ranges.append(self._range(step, own, True))
            self.advance(own, 0.0)
        return ranges

    def _worked_before(self, step: int) -> bool:
        """Failures and repairs are known only afterwards."""
        return step == 0 or self.works(step - 1)

    def look_ahead(self, steps: range, untraded: Self) -> tuple[list[Outlook], UnitCoupling | None]:
        """What it expects in the first of these steps. An outage is expected to last."""
        owns = [self.profile(step) * self.revision(step, steps.start) for step in steps]
        ranges, coupling = self.ranges_ahead(steps, owns, untraded)
        if not (works := self._worked_before(steps.start)):
            ranges = [Range(0j if self.OUTAGE_STOPS_BASELINE else own.baseline, 0.0, 0.0) for own in ranges]
            coupling = None if self.OUTAGE_STOPS_BASELINE else coupling
        return [self._outlook(own, found, works) for own, found in zip(owns, ranges, strict=True)], coupling

    def outlook(self, step: int, forecast_at: int = 0) -> Outlook:
        """Its forecast knows the errors before the step `forecast_at`."""
        own = self.profile(step) * self.revision(step, forecast_at)
        works = self._worked_before(step)
        return self._outlook(own, self._range(step, own, works), works)

    def _outlook(self, own: complex, found: Range, works: bool) -> Outlook:
        baseline, down_mw, up_mw = found
        offered = works and self.costs.reactive_eur_per_mvarh is not None
        if offered:
            low, high = self.reactive_span(own, baseline.real - down_mw, baseline.real + up_mw)
            offered = high - low < inf
        return new_outlook(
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
        award = complex(dispatch.p_mw, dispatch.q_mvar)
        return self.deliver(step, award, dispatch.shift_mw, dispatch.declared_mw, dispatch.envelope_mw)

    def deliver(
        self,
        step: int,
        award: complex,
        shift_mw: float = 0.0,
        declared_mw: float | None = None,
        envelope_mw: tuple[float, float] | None = None,
    ) -> Delivery:
        """Do as much of a scheduled shift, and then of the award, as physics allows; active power first.

        With `declared_mw` both are parts of a plan over several steps, and only their sum need be possible.
        An envelope bounds its real power, whatever was forecast.
        """
        forecast = self.profile(step)
        own = forecast * self.deviation(step)
        change = award * self.response(step)
        works = self.works(step)
        baseline, down_mw, up_mw = self._range(step, own, works)
        counted_from_mw = baseline.real
        if declared_mw is None or not works:
            shift_mw = clipped(shift_mw, -down_mw, up_mw)
        if declared_mw is not None and self.counts_from_untraded and (works or not self.OUTAGE_STOPS_BASELINE):
            counted_from_mw = declared_mw
        if envelope_mw:
            wanted_mw = baseline.real + shift_mw
            ordered_mw = min(max(wanted_mw, envelope_mw[0]), envelope_mw[1]) - wanted_mw
            change = complex(ordered_mw * self.response(step), change.imag)
            up_mw = max(up_mw, -baseline.real * self.IS_SHEDDABLE)
        change_mw = clipped(counted_from_mw - baseline.real + shift_mw + change.real, -down_mw, up_mw)
        p_mw = baseline.real + change_mw
        q_mvar = baseline.imag
        if change.imag and works:
            low, high = self.reactive_span(own, p_mw, p_mw)
            q_mvar = min(max(q_mvar + change.imag, min(low, q_mvar)), max(high, q_mvar))
        missed_mw = baseline.real - self.baseline(own).real if self.OUTAGE_MOVES_STATE else 0.0
        rebound_mw = self.rebound_in(own)
        self.advance(own, change_mw + missed_mw)
        move = complex(change_mw, q_mvar - baseline.imag)
        return new_delivery(
            unit=self.unit,
            baseline_p_mw=counted_from_mw + shift_mw,
            baseline_q_mvar=baseline.imag,
            p_mw=p_mw,
            q_mvar=q_mvar,
            energy_mwh=self.energy_mwh,
            shift_mw=shift_mw,
            unmet_mwh=self.unmet_mwh(step),
            drained_mwh=self.drained_mwh,
            over_rating_mw=positive_part(abs(forecast.real) - self.rating_mw),
            award_p_mw=award.real,
            award_q_mvar=award.imag,
            rebound_mw=rebound_mw,
            true_cost_eur=self.hours * self.costs.eur_per_h(move) if move else 0.0,
        )

    def _range(self, step: int, own: complex, works: bool) -> Range:
        self.enter(step)
        if works:
            baseline = self.baseline(own)
            down_mw, up_mw = self.flexibility_range(own)
            return Range(baseline, down_mw, up_mw)
        return Range(0j if self.OUTAGE_STOPS_BASELINE else self.baseline(own), 0.0, 0.0)

    def export_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.STATE}

    def restore_state(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            setattr(self, name, state[name])
