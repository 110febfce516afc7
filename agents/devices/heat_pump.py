"""A heat pump that warms a building, with or without a tank.

    C dT/dt = COP p - UA (T - T_outdoor),        COP = share * T_supply / (T_supply - T_outdoor), in kelvin

The building is one temperature with one capacity: the first-order model of Bacher and Madsen, "Identifying suitable
models for the heat dynamics of buildings", Energy and Buildings 43 (2011), doi:10.1016/j.enbuild.2011.02.005.
A tank is empty at the comfort band's lower edge and full at its upper, so inside the band it adds to C.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp
from typing import Self

import numpy as np

from agents.devices.base import Ahead, DeviceModel, Range
from agents.market.horizon.unit_couplings import EnergyAccount
from agents.messages import Comfort, Delivery, Dispatch
from network.arrays import Floats

KELVIN_AT_ZERO = 273.15
COP_RANGE = (1.0, 7.0)  # from a heating rod to what no machine passes, however mild the day
ROUNDING_K = 1e-6


def carnot_cop(outdoor_celsius: Floats | float, supply_celsius: float, share: float) -> Floats:
    lift = np.maximum(supply_celsius - np.asarray(outdoor_celsius), 1e-9)
    return np.clip(share * (supply_celsius + KELVIN_AT_ZERO) / lift, *COP_RANGE)


@dataclass(frozen=True, kw_only=True)
class Building:
    """Its state is the heat above the comfort band's lower edge, in MWh."""

    capacity_mwh_per_k: float
    loss_mw_per_k: float
    min_celsius: float
    max_celsius: float
    tank_mwh: float = 0.0

    @property
    def band_mwh(self) -> float:
        return self.capacity_mwh_per_k * (self.max_celsius - self.min_celsius) + self.tank_mwh

    @property
    def band_mwh_per_k(self) -> float:
        return self.band_mwh / (self.max_celsius - self.min_celsius)

    def celsius(self, heat_mwh: float) -> float:
        inside_mwh = min(max(heat_mwh, 0.0), self.band_mwh)
        return self.min_celsius + inside_mwh / self.band_mwh_per_k + (heat_mwh - inside_mwh) / self.capacity_mwh_per_k

    def time_constant_hours(self, heat_mwh: float) -> float:
        is_inside = -1e-9 <= heat_mwh <= self.band_mwh + 1e-9
        return (self.band_mwh_per_k if is_inside else self.capacity_mwh_per_k) / self.loss_mw_per_k

    def effective_hours(self, heat_mwh: float, hours: float) -> float:
        """The heat that a step gains for each MW of surplus at its start, as the loss follows the temperature."""
        time_constant = self.time_constant_hours(heat_mwh)
        return time_constant * (1 - exp(-hours / time_constant))


@dataclass(kw_only=True)
class HeatPump(DeviceModel):
    """Its thermostat steers for the middle of the comfort band. It never cools."""

    STATE = ("heat_mwh",)
    TAKES_PROFILE = False
    IS_SHEDDABLE = True

    rated_mw: float
    building: Building
    outdoor_celsius: Floats  # by step
    cop: Floats
    heat_mwh: float
    _step: int = 0

    def enter(self, step: int) -> None:
        self._step = step

    def _loss_mw(self) -> float:
        building = self.building
        return building.loss_mw_per_k * (building.celsius(self.heat_mwh) - self.outdoor_celsius.item(self._step))

    def _power_to_reach(self, heat_mwh: float) -> float:
        surplus_mw = (heat_mwh - self.heat_mwh) / self.building.effective_hours(self.heat_mwh, self.hours)
        return min(max((surplus_mw + self._loss_mw()) / self.cop.item(self._step), 0.0), self.rated_mw)

    def baseline(self, own: complex) -> complex:
        return complex(-self._power_to_reach(self.building.band_mwh / 2))

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        drawn_mw = -self.baseline(own).real
        return self._power_to_reach(self.building.band_mwh) - drawn_mw, drawn_mw - self._power_to_reach(0.0)

    def advance(self, own: complex, change_mw: float) -> None:
        heat_mw = -(self.baseline(own).real + change_mw) * self.cop.item(self._step)
        self.heat_mwh += (heat_mw - self._loss_mw()) * self.building.effective_hours(self.heat_mwh, self.hours)

    def ranges_ahead(self, steps: range, owns: Sequence[complex], untraded: Self) -> Ahead:
        """It stays in the band, or no further outside than its thermostat would, and ends no colder than that."""
        building = self.building
        thermostat = untraded.twin()
        ranges = []
        levels = [thermostat.heat_mwh]
        for step in steps:
            thermostat.enter(step)
            baseline = thermostat.baseline(0j)
            ranges.append(Range(baseline, self.rated_mw + baseline.real, -baseline.real))
            thermostat.advance(0j, 0.0)
            levels.append(thermostat.heat_mwh)
        before_mwh = np.array(levels[:-1])
        after_mwh = np.array(levels[1:])
        effective_hours = np.array([building.effective_hours(level, self.hours) for level in levels[:-1]])
        retention = 1 - effective_hours / [building.time_constant_hours(level) for level in levels[:-1]]
        gain = self.cop[steps.start : steps.stop] * effective_hours / self.hours
        return ranges, EnergyAccount.over(
            len(steps),
            self.unit,
            self.hours,
            self.heat_mwh,
            retention=retention,
            inflow_mwh=after_mwh - retention * before_mwh,
            down_gain=gain,
            up_gain=gain,
            least_mwh=np.append(np.minimum(after_mwh[:-1], 0.0), after_mwh[-1]),
            most_mwh=np.maximum(after_mwh, building.band_mwh),
        )

    def follow(self, step: int, dispatch: Dispatch) -> Delivery:
        """Comfort is lost only in the cold: heat above the band comes from the weather."""
        delivery = super().follow(step, dispatch)
        indoor_celsius = self.building.celsius(self.heat_mwh)
        too_cold = self.building.min_celsius - indoor_celsius
        lost_kelvin_hours = too_cold * self.hours if too_cold > ROUNDING_K else 0.0
        comfort = Comfort(
            indoor_celsius=indoor_celsius,
            outdoor_celsius=self.outdoor_celsius.item(step),
            min_celsius=self.building.min_celsius,
            max_celsius=self.building.max_celsius,
            cop=self.cop.item(step),
            comfort_lost_kelvin_hours=lost_kelvin_hours,
            unserved_mwh=lost_kelvin_hours * self.building.loss_mw_per_k / self.cop.item(step),
        )
        return replace(delivery, comfort=comfort)

    @property
    def energy_mwh(self) -> float:
        """Heat, above the band's lower edge."""
        return self.heat_mwh

    def deferred_mwh(self, behind_mwh: float) -> float:
        return behind_mwh / self.cop.item(self._step)
