"""An electric vehicle's charger."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from agents.devices.base import DeviceModel
from agents.devices.events import ChargingSession


@dataclass(kw_only=True)
class Vehicle(DeviceModel):
    """It spreads what is still needed evenly until departure, and yields only as much as full power can make up."""

    STATE = ("needed_mwh", "steps_left")
    TAKES_PROFILE = False

    charger_mw: float
    sessions: Sequence[ChargingSession]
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
            # One that came before the run has been charging evenly.
            wanted_mwh = session.energy_mwh * (steps / (session.end_step - session.first_step) if steps else 1.0)
            possible_mwh = min(wanted_mwh, self.charger_mw * steps * self.hours)
            self._out_of_reach_mwh[first] += wanted_mwh - possible_mwh
            if steps:
                self._arrivals[first] = steps, possible_mwh

    def enter(self, step: int) -> None:
        if arrival := self._arrivals.get(step):
            self.steps_left, self.needed_mwh = arrival

    def unmet_mwh(self, step: int) -> float:
        """On arrival, what its charger cannot give in its stay; on departure, what it still lacks."""
        return self._out_of_reach_mwh.get(step, 0.0) + self._left_mwh

    def baseline(self, own: complex) -> complex:
        return complex(
            -min(self.needed_mwh / (self.steps_left * self.hours), self.charger_mw) if self.steps_left else 0.0
        )

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        if not self.steps_left:
            return 0.0, 0.0
        even_mw = -self.baseline(own).real
        all_now_mw = self.needed_mwh / self.hours
        least_mw = max(all_now_mw - self.charger_mw * (self.steps_left - 1), 0.0)
        return max(min(self.charger_mw, all_now_mw) - even_mw, 0.0), max(even_mw - least_mw, 0.0)

    def advance(self, own: complex, change_mw: float) -> None:
        self.needed_mwh += (self.baseline(own).real + change_mw) * self.hours
        self.steps_left = max(self.steps_left - 1, 0)
        self._left_mwh = 0.0
        if not self.steps_left:
            self._left_mwh = max(self.needed_mwh, 0.0)
            self.needed_mwh = 0.0

    @property
    def energy_mwh(self) -> float:
        """Negative while it still needs energy."""
        return -self.needed_mwh
