"""The section on outages that a dispatch must survive."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.schema.fields import Name, Positive, Section


class SecuritySpec(Section):
    """The branch outages that each dispatch must survive (N-1), and the limits that hold after one."""

    outages: Literal["all"] | Annotated[list[Name], Field(min_length=1)] = Field(
        default="all",
        description=(
            'The branches that may fail, such as `["line:3", "trafo:0"]`. `all` means every line and two-winding '
            "transformer whose loss cuts no bus off. An element with `parallel` systems is lost whole."
        ),
    )
    emergency_min_vm_pu: Annotated[float, Field(ge=0, le=2)] | None = Field(
        default=None,
        description=(
            "The lowest voltage after an outage. By default it is the normal limit, and no emergency limit is ever "
            "tighter than the normal one."
        ),
    )
    emergency_max_vm_pu: Annotated[float, Field(gt=0, le=2)] | None = Field(
        default=None, description="The highest voltage after an outage. By default it is the normal limit."
    )
    emergency_loading_percent: Positive | None = Field(
        default=None,
        description=(
            "The highest loading after an outage. By default it is the grid's `max_loading_percent_nminus1`, or else "
            "the normal limit."
        ),
    )
    screening: bool = Field(
        default=True,
        description=(
            "Whether an outage enters the clearing only once some dispatch has failed it. Otherwise all enter at "
            "once, which is slower."
        ),
    )
