"""The section on outages that a dispatch must survive."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.schema.fields import Name, Positive, Section


class SecuritySpec(Section):
    outages: Literal["all"] | Annotated[list[Name], Field(min_length=1)] = "all"
    emergency_min_vm_pu: Annotated[float, Field(ge=0, le=2)] | None = None
    emergency_max_vm_pu: Annotated[float, Field(gt=0, le=2)] | None = None
    emergency_loading_percent: Positive | None = None
    screening: bool = True
