"""The kinds of device."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from scenarios.schema.fields import Name, NotNegative, Positive, Profile, Section, Share


class Rebound(Section):
    rebound_hours: Annotated[float, Field(gt=0, le=168)] = 2.0
    rebound_ratio: NotNegative = 1.0


class DeviceBase(Section):
    name: Name
    bus: int
    p_mw: Positive
    up_eur_per_mwh: float | None = None
    down_eur_per_mwh: float | None = None


class Converter(DeviceBase):
    sn_mva: Positive | None = None

    @model_validator(mode="after")
    def _fits_its_circle(self) -> Self:
        if self.sn_mva is not None and self.sn_mva < self.p_mw:
            raise ValueError(f"sn_mva ({self.sn_mva}) is below p_mw ({self.p_mw}). Raise it or leave it out")
        return self


class RenewableDevice(Converter):
    kind: Literal["pv", "wind"]
    profile: Profile | None = None
    min_power_factor: Share = 0.9
    pv_type: Literal[1, 2, 3] = 3


class BatteryDevice(Converter):
    kind: Literal["battery"]
    e_mwh: Positive
    efficiency_percent: Annotated[float, Field(gt=0, le=100)] = 95.0
    soc_percent: Annotated[float, Field(ge=0, le=100)] = 50.0


class LoadDevice(DeviceBase, Rebound):
    kind: Literal["load"]
    q_mvar: float = 0.0
    profile: Profile = "constant"
    flexible_share: Share = 0.3
    max_p_mw: Positive | None = None


class GeneratorDevice(Converter):
    kind: Literal["generator"]
    min_p_mw: NotNegative = 0.0
    profile: Profile = [0.0]
    ramp_mw_per_hour: Positive | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_p_mw > self.p_mw:
            raise ValueError(f"min_p_mw ({self.min_p_mw}) is above p_mw ({self.p_mw}). Lower it")
        return self


class CapacitorDevice(Section):
    kind: Literal["capacitor"]
    name: Name
    bus: int
    q_mvar: Positive


class VehicleDevice(DeviceBase):
    kind: Literal["ev"]
    e_mwh: Positive
    arrival_hour: float = Field(default=18.0, ge=0, lt=24)
    stay_hours: float = Field(default=13.0, gt=0, le=24)
    spread_hours: float = Field(default=1.0, ge=0, le=12)

    @model_validator(mode="after")
    def _can_be_charged(self) -> Self:
        if self.e_mwh > self.p_mw * self.stay_hours:
            raise ValueError(f"{self.p_mw} MW cannot charge {self.e_mwh} MWh in {self.stay_hours} hours. Lower e_mwh")
        return self


AnyDevice = VehicleDevice | RenewableDevice | BatteryDevice | LoadDevice | GeneratorDevice | CapacitorDevice
