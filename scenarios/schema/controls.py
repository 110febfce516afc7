"""The section on the grid's own controls."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.schema.fields import Name, NotNegative, Section

Voltage = Annotated[float, Field(gt=0, le=2)]


class TapBandSpec(Section):
    trafo: int | None = None
    shunt: int | None = None
    side: Literal["lv", "hv"] = "lv"
    min_vm_pu: Voltage
    max_vm_pu: Voltage

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if (self.trafo is None) == (self.shunt is None):
            raise ValueError("give either a trafo or a shunt")
        if self.min_vm_pu >= self.max_vm_pu:
            raise ValueError(f"min_vm_pu ({self.min_vm_pu}) is not below max_vm_pu ({self.max_vm_pu}). Lower it")
        return self


def _rising(points: list[list[float]]) -> list[list[float]]:
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise ValueError("the first number of each point must be above that of the point before")
    if any(abs(value) > 1 for _, value in points):
        raise ValueError("the second number of each point is a share, from -1 to 1")
    return points


Point = Annotated[list[float], Field(min_length=2, max_length=2)]
Points = Annotated[list[Point], Field(min_length=2), AfterValidator(_rising)]


class InvertersSpec(Section):
    reactive: Literal["none", "volt-var", "cos-phi"] = "volt-var"
    volt_watt: bool = False
    standard: Literal["ieee-1547", "vde-4105"] = "ieee-1547"
    units: list[Name] | None = None
    reactive_points: Points | None = None
    volt_watt_points: Points | None = None

    @model_validator(mode="after")
    def _uses_its_points(self) -> Self:
        if self.reactive_points and self.reactive == "none":
            raise ValueError('reactive_points needs reactive = "volt-var" or "cos-phi"')
        if self.volt_watt_points and not self.volt_watt:
            raise ValueError("volt_watt_points needs volt_watt = true")
        shares = [*(self.volt_watt_points or ()), *(self.reactive_points or () if self.reactive == "cos-phi" else ())]
        if any(value < 0 for _, value in shares):
            raise ValueError("a power factor, or a share of the active power, cannot be negative")
        return self


class ControlsSpec(Section):
    taps: Literal["fixed", "local", "optimised"] = "fixed"
    trafos: Annotated[list[int], Field(min_length=1)] | None = None
    shunts: list[int] = []
    bands: list[TapBandSpec] = []
    tap_cost_eur: NotNegative = 0.5
    tap_moves_per_day: int = Field(default=20, ge=0)
    inverters: InvertersSpec | None = None
    der_controllers: bool | Literal["profiles"] = False
    const_controllers: bool = False
