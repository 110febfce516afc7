"""The interface of a user's kind of device, and how it takes part like ours."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from math import inf
from numbers import Complex
from typing import Any, ClassVar, Literal, Self

from agents.devices.base import Ahead, DeviceModel, Range
from agents.market.horizon.couplings import OF_A_UNIT
from agents.market.horizon.public_coupling import Coupling, terms_of
from agents.messages import Delivery, Dispatch
from agents.plugin_state import PluginState
from agents.user_code import LARGEST, InvalidAnswer, checked_number, guarded

ROUNDING_MW = 1e-9


@dataclass(frozen=True, kw_only=True)
class DeviceStep:
    """What a `Device` is told about the step at hand.

    Attributes:
        step: Its number, from 0.
        hours: Its length.
        hour_of_day: Its start on the local clock, such as 13.25.
        energy_price_eur_per_mwh: The price of energy in it.
        rated_mw: The `p_mw` of the device's table in the scenario, which is positive.
        profile_mw: `rated_mw` times the device's `profile`, or what a simulator feeds it. It is an injection, so it is
            negative for a load. It is the forecast when the device bids, and holds the forecast error when it delivers.

    Example:
        >>> now = cosim.DeviceStep(step=0, hours=0.25, hour_of_day=12.0, rated_mw=0.4, profile_mw=-0.1)
        >>> now.profile_mw * now.hours
        -0.025
    """

    step: int
    hours: float
    hour_of_day: float
    rated_mw: float
    profile_mw: float
    energy_price_eur_per_mwh: float = 0.0


class Device(ABC):
    """A kind of device of your own. Name it as the `kind` of one of the scenario's `devices`.

    All its powers are injections, so a load's are negative. It is made with that table's `parameters` as keyword
    arguments. It bids through its aggregator at the table's `up_eur_per_mwh` and `down_eur_per_mwh`, and any award is
    cut to its range before it is delivered.

    `baseline` and `flexibility_range` are called several times in a step, and must change nothing. `advance` is called
    once. A second instance lives the same day without awards, which gives the figures without the market.

    Attributes:
        element: The pandapower table that holds it: "load", "sgen" or "storage".
        energy_mwh: What it holds, if you want that in the table `setpoints`.

    Example:
        >>> class Pump(cosim.Device):
        ...     def flexibility_range(self, now):
        ...         return now.rated_mw + now.profile_mw, -now.profile_mw
        >>> pump = {"name": "pump", "kind": Pump, "bus": 17, "p_mw": 0.2, "profile": [0.5]}
        >>> results = cosim.run("ieee33-day", overrides={"time.steps": 1, "devices": [pump], "aggregators": []})
        >>> results.bids.query("unit == 'load:32'").quantity_mw.tolist()
        [0.1, 0.1]
    """

    element: ClassVar[Literal["load", "sgen", "storage"]] = "load"
    energy_mwh: float | None = None

    def baseline(self, now: DeviceStep) -> float | complex:
        """Its injection in this step without an award, in MW; or as MW + j Mvar. By default it follows its profile."""
        return now.profile_mw

    @abstractmethod
    def flexibility_range(self, now: DeviceStep) -> tuple[float, float]:
        """By how many MW it can lower, and by how many it can raise, its injection for the whole step.

        Neither is negative. A load lowers its injection by drawing more.
        """

    def advance(self, now: DeviceStep, p_mw: float) -> None:  # noqa: B027  (a device without state has nothing to do)
        """Update its state after the step, in which its injection was `p_mw`."""

    def look_ahead(
        self, unit: str, steps: Sequence[DeviceStep]
    ) -> tuple[Sequence[tuple[float, float]], Coupling] | None:
        """What it offers in an auction over several steps, if it has a state. It must change nothing.

        Without this, a device that defines `advance` bids only for the auction's first step.

        Args:
            unit: Its name in the market, such as "storage:0".
            steps: The auction's steps, with their forecasts.

        Returns:
            For each step its range down and up, as from `flexibility_range` but limited by power alone; and a
            `Coupling` for `unit`, which keeps its energy within limits.
        """
        return None


@dataclass(kw_only=True)
class PluginDevice(DeviceModel):
    """A user's `Device`, behind the checks on what it returns."""

    name: str
    make: Callable[[], Device]
    rated_mw: float
    hour_of_day: Sequence[float]
    energy_prices: Sequence[float]

    def __post_init__(self) -> None:
        self._device = self.make()
        self._label = f"the device '{self.name}' ({self.kind})"
        self._state = PluginState(self._device, self._label)
        self._step = 0
        self._first_mwh = self.energy_mwh

    @property
    def carries_over(self) -> bool:
        return type(self._device).advance is not Device.advance

    @property
    def counts_from_untraded(self) -> bool:
        return False

    @property
    def makes_own_baseline(self) -> bool:
        return type(self._device).baseline is not Device.baseline

    def twin(self) -> Self:
        return replace(self)

    def enter(self, step: int) -> None:
        self._step = step

    def _guarded(self) -> AbstractContextManager[None]:
        return guarded(self._label, self._step)

    def _now(self, own: complex) -> DeviceStep:
        return self._at(self._step, own)

    def _at(self, step: int, own: complex) -> DeviceStep:
        return DeviceStep(
            step=step,
            hours=self.hours,
            hour_of_day=self.hour_of_day[step],
            rated_mw=self.rated_mw,
            profile_mw=own.real + 0.0,
            energy_price_eur_per_mwh=self.energy_prices[step],
        )

    def baseline(self, own: complex) -> complex:
        with self._guarded():
            power: Any = self._device.baseline(self._now(own))
            if not (isinstance(power, Complex) and abs(complex(power)) <= LARGEST):
                raise InvalidAnswer(f"baseline returned {power!r:.60}, but must return its injection in MW")
            if self.element == "load" and own.real <= 0 < complex(power).real - ROUNDING_MW:
                raise InvalidAnswer(f"baseline returned {power:.6g}, but it is an injection, so a load's is negative")
        return complex(power) if isinstance(power, complex) else complex(power, own.imag)

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        with self._guarded():
            return _checked_range(self._device.flexibility_range(self._now(own)), "flexibility_range")

    def horizon_note(self, clear_every_steps: int) -> str:
        if not self.carries_over or type(self._device).look_ahead is not Device.look_ahead:
            return ""
        return "a device with a state and no method look_ahead bids only for the first step of each auction."

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        if not self.carries_over:
            return super().ranges_ahead(steps, owns, untraded)
        self.enter(steps.start)
        idle = copy.copy(self)
        with self._guarded():
            idle._device = copy.deepcopy(self._device)
        first, *later = idle.free_run(steps, owns)
        with self._guarded():
            found: Any = self._device.look_ahead(self.unit, [self._at(*pair) for pair in zip(steps, owns, strict=True)])
            if found is None:
                return [first, *(Range(own.baseline, 0.0, 0.0) for own in later)], None
            is_pair = isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], Coupling)
            if not is_pair or len(stated := list(found[0])) != len(steps) or found[1].unit != self.unit:
                raise InvalidAnswer(
                    f"look_ahead returned {found!r:.60}, but must return {len(steps)} ranges and a Coupling for {self.unit}"
                )
            coupling = terms_of(found[1], len(steps), self.hours)
            assert isinstance(coupling, OF_A_UNIT), "it has a unit"
            ranges = [_checked_range(own, "look_ahead") for own in stated]
        return [Range(own.baseline, *both) for own, both in zip([first, *later], ranges, strict=True)], coupling

    def advance(self, own: complex, change_mw: float) -> None:
        p_mw = self.baseline(own).real + change_mw
        with self._guarded():
            self._device.advance(self._now(own), p_mw)

    def follow(self, step: int, dispatch: Dispatch) -> Delivery:
        """Nothing but its own answers bounds its power, so what passes its rating is reported."""
        delivery = super().follow(step, dispatch)
        return replace(delivery, over_rating_mw=max(delivery.over_rating_mw, abs(delivery.p_mw) - self.rating_mw))

    @property
    def energy_mwh(self) -> float | None:
        with self._guarded():
            energy = self._device.energy_mwh
            return None if energy is None else checked_number(energy, "its energy_mwh", -inf, inf)

    @property
    def drained_mwh(self) -> float:
        return max((self._first_mwh or 0.0) - (self.energy_mwh or 0.0), 0.0) if self.element == "storage" else 0.0

    def export_state(self) -> dict[str, Any]:
        return self._state.export()

    def restore_state(self, state: dict[str, Any]) -> None:
        self._state.restore(state)


def _checked_range(found: Any, method: str) -> tuple[float, float]:
    if not hasattr(found, "__len__") or len(found) != 2:
        raise InvalidAnswer(f"{method} returned {found!r:.60}, but must return MW down and MW up")
    down_mw, up_mw = (
        max(checked_number(mw, f"its range {side}", -ROUNDING_MW), 0.0)
        for side, mw in zip(("down", "up"), found, strict=True)
    )
    return down_mw, up_mw
