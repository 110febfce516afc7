"""The section on the grid's own controls."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.fields import NotNegative, Section

Voltage = Annotated[float, Field(gt=0, le=2)]


class TapBandSpec(Section):
    trafo: int
    side: Literal["lv", "hv"] = "lv"
    min_vm_pu: Voltage
    max_vm_pu: Voltage

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.min_vm_pu >= self.max_vm_pu:
            raise ValueError(f"min_vm_pu ({self.min_vm_pu}) is not below max_vm_pu ({self.max_vm_pu}). Lower it")
        return self


class ControlsSpec(Section):
    taps: Literal["fixed", "local", "optimised"] = "fixed"
    trafos: Annotated[list[int], Field(min_length=1)] | None = None
    bands: list[TapBandSpec] = []
    tap_cost_eur: NotNegative = 0.5
    tap_moves_per_day: int = Field(default=20, ge=0)
