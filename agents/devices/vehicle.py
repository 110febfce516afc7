"""An electric vehicle's charger."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from agents.devices.base import Ahead, DeviceModel, Range
from agents.devices.events import ChargingSession
from agents.market.horizon.unit_couplings import EnergyAccount
from agents.messages import Delivery, Dispatch

ROUNDING_MW = 1e-7
Charging = Literal["even", "immediate"]


@dataclass(kw_only=True)
class Vehicle(DeviceModel):
    """It spreads what is still needed evenly until departure, or takes it at full power from its arrival.

    Either way it yields only as much as full power can make up.
    """

    STATE = ("needed_mwh", "steps_left")
    TAKES_PROFILE = False
    IS_SHEDDABLE = True

    charger_mw: float
    sessions: Sequence[ChargingSession]
    habits: Sequence[ChargingSession] | None = None  # what is expected of each session until it begins, if not itself
    charging: Charging = "even"
    needed_mwh: float = 0.0
    steps_left: int = 0

    def __post_init__(self) -> None:
        self._arrivals: dict[int, tuple[int, float]] = {}  # by step: the steps that it stays, and what it can get
        self._out_of_reach_mwh: dict[int, float] = defaultdict(float)
        self._left_mwh = 0.0
        for session in self.sessions:
            first = max(session.first_step, 0)
            if (steps := session.end_step - first) <= 0 and session.first_step < 0:
                continue
            wanted_mwh = self._still_wanted_mwh(session)
            possible_mwh = min(wanted_mwh, self.charger_mw * steps * self.hours)
            self._out_of_reach_mwh[first] += wanted_mwh - possible_mwh
            if steps:
                self._arrivals[first] = steps, possible_mwh

    def _still_wanted_mwh(self, session: ChargingSession) -> float:
        """One that came before the run has been charging in its own way."""
        if session.first_step >= 0:
            return session.energy_mwh
        if self.charging == "even":
            return session.energy_mwh * (session.end_step / (session.end_step - session.first_step))
        return max(session.energy_mwh + self.charger_mw * session.first_step * self.hours, 0.0)

    def enter(self, step: int) -> None:
        if arrival := self._arrivals.get(step):
            self.steps_left, self.needed_mwh = arrival

    def unmet_mwh(self, step: int) -> float:
        """On arrival, what its charger cannot give in its stay; on departure, what it still lacks."""
        return self._out_of_reach_mwh.get(step, 0.0) + self._left_mwh

    def baseline(self, own: complex) -> complex:
        steps = self.steps_left if self.charging == "even" else 1
        return complex(-min(self.needed_mwh / (steps * self.hours), self.charger_mw) if self.steps_left else 0.0)

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        if not self.steps_left:
            return 0.0, 0.0
        own_mw = -self.baseline(own).real
        all_now_mw = self.needed_mwh / self.hours
        least_mw = max(all_now_mw - self.charger_mw * (self.steps_left - 1), 0.0)
        return max(min(self.charger_mw, all_now_mw) - own_mw, 0.0), max(own_mw - least_mw, 0.0)

    def advance(self, own: complex, change_mw: float) -> None:
        self.needed_mwh += (self.baseline(own).real + change_mw) * self.hours
        self.steps_left = max(self.steps_left - 1, 0)
        self._left_mwh = 0.0
        if not self.steps_left:
            self._left_mwh = max(self.needed_mwh, 0.0)
            self.needed_mwh = 0.0

    def follow(self, step: int, dispatch: Dispatch) -> Delivery:
        """What a plan for another stay than the real one leaves it short of, it spreads evenly."""
        self.enter(step)
        if dispatch.declared_mw is not None and 0 < self.steps_left <= len(dispatch.planned_mw):
            short_mw = self.needed_mwh / self.hours + sum(dispatch.planned_mw[: self.steps_left])
            if short_mw > ROUNDING_MW:
                dispatch = replace(dispatch, declared_mw=dispatch.declared_mw - short_mw / self.steps_left)
        return super().follow(step, dispatch)

    def _expected_sessions(self, now: int) -> list[ChargingSession]:
        """Those that begin after this step. A vehicle that is overdue is expected in the next one."""
        expected = []
        free_from = max(now + self.steps_left, now + 1)
        for session, habit in zip(self.sessions, self.habits or self.sessions, strict=True):
            if session.first_step > now and (first := max(habit.first_step, free_from)) < habit.end_step:
                expected.append(replace(habit, first_step=first))
                free_from = habit.end_step
        return expected

    def horizon_note(self, clear_every_steps: int) -> str:
        if self.habits is None or self.habits == self.sessions or clear_every_steps == 1:
            return ""
        return (
            "an auction knows only the usual hours of a vehicle that has not arrived, so its awards may not fit the "
            "real stay. announced = true tells it each stay, and a lower market.clear_every_steps corrects it sooner."
        )

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        """Its account is less than zero by what it needs. If it stays past the last step, it has kept an even pace."""
        self.enter(steps.start)
        untraded.enter(steps.start)
        expected = replace(untraded, sessions=untraded._expected_sessions(steps.start), habits=None)
        ranges = []
        retention, inflow_mwh, least_mwh = np.zeros((3, len(steps)))
        begun = [arrival for step, arrival in self._arrivals.items() if step <= steps.start]
        stay, session_mwh = begun[-1] if begun else (1, 0.0)
        for period, step in enumerate(steps):
            expected.enter(step)
            if arrival := expected._arrivals.get(step):
                stay, session_mwh = arrival
                inflow_mwh[period] = -session_mwh
            is_plugged = expected.steps_left > 0
            drawn_mw = -expected.baseline(0j).real
            ranges.append(Range(complex(-drawn_mw), (self.charger_mw - drawn_mw) * is_plugged, drawn_mw))
            retention[period] = is_plugged and not arrival
            inflow_mwh[period] += drawn_mw * self.hours
            expected.advance(0j, 0.0)
            least_mwh[period] = -np.inf if expected.steps_left else 0.0
        least_mwh[-1] = -max(session_mwh * expected.steps_left / stay, expected.needed_mwh)
        return ranges, EnergyAccount.over(
            len(steps),
            self.unit,
            self.hours,
            -self.needed_mwh,
            retention=retention,
            inflow_mwh=inflow_mwh,
            least_mwh=least_mwh,
            most_mwh=0.0,
        )

    @property
    def energy_mwh(self) -> float:
        """Negative while it still needs energy."""
        return -self.needed_mwh
