"""The section that places many devices of one kind."""

from typing import Any, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from scenarios.schema.devices import AnyDevice
from scenarios.schema.fields import DrawnPhase, Name, Section, Share

MOST_PLACED = 100_000
_UNPLACED = {"name": "unplaced", "bus": -1}


class Placement(Section):
    name: Name | None = None
    count: int | None = Field(default=None, ge=0, le=MOST_PLACED)
    share: Share | None = None
    buses: list[int] | None = None
    phase: DrawnPhase | None = None
    size_spread_percent: float = Field(default=0.0, ge=0, le=100)
    habit_spread_hours: float = Field(default=0.0, ge=0, le=12)
    devices: list[AnyDevice] = Field(min_length=1)

    @field_validator("devices", mode="before")
    @classmethod
    def _leave_unplaced(cls, devices: Any) -> Any:
        """They are stated like any device, but for the two keys that placing them gives."""
        if not isinstance(devices, list):
            return devices
        for device in devices:
            if isinstance(device, dict) and (given := sorted(device.keys() & _UNPLACED.keys())):
                raise ValueError(f"a placement gives each device its {given[0]}. Remove that key, or use [[devices]]")
        return [device | _UNPLACED if isinstance(device, dict) else device for device in devices]

    @field_serializer("devices", mode="wrap")
    def _as_stated(self, devices: list[Any], dump: Any) -> Any:
        return [{key: value for key, value in device.items() if key not in _UNPLACED} for device in dump(devices)]

    @model_validator(mode="after")
    def _says_how_many(self) -> Self:
        if (self.count is None) == (self.share is None):
            raise ValueError("give either count, or the share of the load buses, such as 0.6")
        return self
