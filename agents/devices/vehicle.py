"""An electric vehicle's charger."""

from collections.abc import Sequence
from dataclasses import dataclass

from agents.devices.base import Device
from agents.devices.events import Visit


@dataclass(kw_only=True)
class Vehicle(Device):
    """It spreads what is still needed evenly until departure, and yields only as much as full power can make up."""

    STATE = ("needed_mwh", "steps_left")

    charger_mw: float
    visits: Sequence[Visit]
    needed_mwh: float = 0.0
    steps_left: int = 0

    def __post_init__(self) -> None:
        self._arrivals = {max(visit.first_step, 0): visit for visit in self.visits if visit.end_step > 0}

    def enter(self, step: int) -> None:
        if visit := self._arrivals.get(step):  # one that came before the run has been charging evenly
            self.steps_left = visit.end_step - step
            share = self.steps_left / (visit.end_step - visit.first_step)
            self.needed_mwh = min(visit.energy_mwh * share, self.charger_mw * self.steps_left * self.hours)

    def baseline(self, own: complex) -> complex:
        return complex(
            -min(self.needed_mwh / (self.steps_left * self.hours), self.charger_mw) if self.steps_left else 0.0
        )

    def reach(self, own: complex) -> tuple[float, float]:
        if not self.steps_left:
            return 0.0, 0.0
        even_mw, all_now_mw = -self.baseline(own).real, self.needed_mwh / self.hours
        least_mw = max(all_now_mw - self.charger_mw * (self.steps_left - 1), 0.0)
        return max(min(self.charger_mw, all_now_mw) - even_mw, 0.0), max(even_mw - least_mw, 0.0)

    def advance(self, own: complex, change_mw: float) -> None:
        self.needed_mwh += (self.baseline(own).real + change_mw) * self.hours
        self.steps_left = max(self.steps_left - 1, 0)

    @property
    def energy_mwh(self) -> float:
        """Negative while it still needs energy."""
        return -self.needed_mwh
