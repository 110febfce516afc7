"""A battery whose flexibility is a deviation from a fixed baseline."""

from dataclasses import dataclass

from agents.devices.base import Device


@dataclass(kw_only=True)
class Battery(Device):
    """Only deviations pass through its energy account. `efficiency` is lost on the way in and again on the way out."""

    STATE = ("stored_mwh",)

    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    stored_mwh: float
    efficiency: float

    def reach(self, step: int) -> tuple[float, float]:
        p_mw = self.profile(step).real
        down_mw = min(self.charge_mw + p_mw, (self.capacity_mwh - self.stored_mwh) / (self.efficiency * self.hours))
        up_mw = min(self.discharge_mw - p_mw, self.stored_mwh * self.efficiency / self.hours)
        return max(down_mw, 0.0), max(up_mw, 0.0)

    def advance(self, step: int, change_mw: float) -> None:
        drawn_mw = change_mw / self.efficiency if change_mw > 0 else change_mw * self.efficiency
        self.stored_mwh = min(max(self.stored_mwh - drawn_mw * self.hours, 0.0), self.capacity_mwh)

    @property
    def energy_mwh(self) -> float:
        return self.stored_mwh
