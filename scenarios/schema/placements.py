"""The section that places many devices of one kind."""

from typing import Any, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from scenarios.schema.devices import AnyDevice
from scenarios.schema.fields import DrawnPhase, Name, Section, Share

MOST_PLACED = 100_000
_UNPLACED = {"name": "unplaced", "bus": -1}


class Placement(Section):
    """A set of devices that is put on each of many buses, which the seed chooses."""

    name: Name | None = Field(
        default=None,
        description=(
            "The first part of the devices' names, as in `homes/ev-17` for a vehicle at bus 17. By default it is "
            "`placement-0`, `placement-1` and so on."
        ),
    )
    count: int | None = Field(
        default=None,
        ge=0,
        le=MOST_PLACED,
        description=(
            "How many sets to place. No bus gets a second set before every bus has one. Either this or `share` is "
            "required."
        ),
    )
    share: Share | None = Field(
        default=None,
        description="The share of the buses that get a set. The number of buses is rounded to the nearest whole one.",
    )
    buses: list[int] | None = Field(
        default=None, description="The buses to choose from. By default they are all that have a load."
    )
    phase: DrawnPhase | None = Field(
        default=None,
        description="The phase of the devices that state none. With `random`, each device draws one of the three.",
    )
    size_spread_percent: float = Field(
        default=0.0,
        ge=0,
        le=100,
        description=(
            "The standard deviation of a lognormal factor, with a mean of 1, on each device's powers and energies. A "
            "vehicle's charger keeps its size."
        ),
    )
    habit_spread_hours: float = Field(
        default=0.0,
        ge=0,
        le=12,
        description=(
            "The standard deviation of the usual `arrival_hour` from one vehicle to the next. A vehicle's "
            "`spread_hours` adds the change from day to day."
        ),
    )
    devices: list[AnyDevice] = Field(
        min_length=1,
        description="The devices that each chosen bus gets. They are stated like any other, but without `name` and `bus`.",
    )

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
