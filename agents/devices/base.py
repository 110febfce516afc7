"""What all devices share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any, ClassVar

from agents.messages import Delivery, Outlook
from network.capability import q_per_p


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

    def span(self, low_mw: float, high_mw: float) -> tuple[float, float]:
        """The least and most reactive power that some active power between `low_mw` and `high_mw` allows."""
        slope = q_per_p(self.min_power_factor) if self.min_power_factor else None
        best_mw = 0.0 if slope is None else inf if self.sn_mva is None else self.sn_mva * (self.min_power_factor or 0)
        p_mw = min(max(best_mw, low_mw), high_mw)
        most = inf if self.sn_mva is None else sqrt(max(self.sn_mva**2 - p_mw**2, 0.0))
        if slope is not None:
            most = min(most, slope * max(p_mw, 0.0))
        return max(-most, self.min_q_mvar), min(most, self.max_q_mvar)


@dataclass(kw_only=True)
class Device(ABC):
    """A unit that can leave its baseline. `profile` gives what it would do at a step, were there no market."""

    STATE: ClassVar[tuple[str, ...]] = ()

    unit: str
    kind: str
    bus: int
    hours: float
    profile: Callable[[int], complex]
    costs: Costs
    reactive: ReactiveLimits = field(default_factory=ReactiveLimits)

    def baseline(self, step: int) -> complex:
        return self.profile(step)

    @abstractmethod
    def reach(self, step: int) -> tuple[float, float]:
        """By how many MW it can lower and raise its injection for the whole step."""

    def advance(self, step: int, change_mw: float) -> None:  # noqa: B027  (a device without state has nothing to do)
        """Update the state after a step spent `change_mw` away from the baseline."""

    @property
    def energy_mwh(self) -> float | None:
        """The balance of its energy account, if it keeps one."""
        return None

    def outlook(self, step: int) -> Outlook:
        baseline, (down_mw, up_mw) = self.baseline(step), self.reach(step)
        low, high = self.reactive.span(baseline.real - down_mw, baseline.real + up_mw)
        offered = self.costs.reactive_eur_per_mvarh is not None and high - low < inf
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
        )

    def deliver(self, step: int, change: complex) -> Delivery:
        """Do as much of `change` as physics allows, active power first."""
        baseline, (down_mw, up_mw) = self.baseline(step), self.reach(step)
        change_mw = min(max(change.real, -down_mw), up_mw)
        p_mw, q_mvar = baseline.real + change_mw, baseline.imag
        if change.imag:
            low, high = self.reactive.span(p_mw, p_mw)
            q_mvar = min(max(q_mvar + change.imag, min(low, q_mvar)), max(high, q_mvar))
        self.advance(step, change_mw)
        return Delivery(self.unit, baseline.real, baseline.imag, p_mw, q_mvar, self.energy_mwh)

    def export_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.STATE}

    def restore_state(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            setattr(self, name, state[name])
