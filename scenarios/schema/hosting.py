"""The section that `cosim hosting` reads. docs/method/hosting.md describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.fields import NotNegative, Phase, Positive, Profile, Section

SeasonalDays = Annotated[list[NotNegative], Field(min_length=96, max_length=96)]


class SiteSpec(Section):
    """A place for a new generator, whose size the hosting study chooses."""

    bus: int = Field(description="The index of the bus.")
    kind: Literal["wind", "pv"] = Field(default="wind", description="The kind of generator.")
    max_mw: Positive | None = Field(
        default=None, description="The greatest size that the generator may have. By default only the grid limits it."
    )


class HostingMap(Section):
    """The settings of `cosim hosting --map`, which finds how much more generation or load each bus takes alone."""

    buses: Annotated[list[int], Field(min_length=1)] | None = Field(
        default=None,
        description="The buses to examine, by default all. The time grows with their number, so name some on a large grid.",
    )
    phase: Phase = Field(
        default="abc",
        description=(
            "The phase of the new unit, where `abc` puts a third on each. A single phase needs a grid that is judged "
            "by phase."
        ),
    )
    generation_profile: Profile | None = Field(
        default=None,
        description=(
            "The new generator's power over time, as a share of its size. By default it gives full power in every step."
        ),
    )
    load_profile: Profile | None = Field(
        default=None,
        description="The new load's power over time, as a share of its size. By default it draws full power in every step.",
    )


class Hosting(Section):
    """The settings of `cosim hosting`, which weighs the capacity for new generators against the grid's energy use."""

    sites: list[SiteSpec] = Field(
        default=[],
        max_length=50,
        description=(
            "The places for new generators. By default there is a wind site at the electrically farthest bus of each "
            "feeder that leaves the busbar."
        ),
    )
    case: Literal[1, 2, 3] = Field(
        default=3,
        description=(
            "What the operator may use to make room. Case 1 has tap changers only, case 2 adds curtailment, and case "
            "3 also adds the generators' reactive power."
        ),
    )
    curtailment_percent: float = Field(
        default=7.0,
        ge=0,
        le=90,
        description=(
            "The share of each new generator's available energy that may be curtailed in each weather scenario. The "
            "map uses it for its curtailable capacities."
        ),
    )
    regulators: list[int] | None = Field(
        default=None,
        description=(
            "The transformers whose taps move, by default those marked `oltc`. Name all of a parallel set, since they "
            "move together."
        ),
    )
    tap_changes: int = Field(
        default=32, ge=0, description="The number of tap steps that each regulator may make, over all periods together."
    )
    substation_mva: Positive | None = Field(
        default=None,
        description=(
            "A limit on the apparent power at the external grid, in both directions. It holds beside the grid's own "
            "ratings."
        ),
    )

    source: Literal["seasons", "series"] = Field(
        default="seasons",
        description=(
            "Where the weather and the load come from. `seasons` draws them at random around a forecast for one day "
            "of each season. `series` takes real days from the scenario's own time span and profiles."
        ),
    )
    load_levels: SeasonalDays | None = Field(
        default=None,
        description=(
            'The forecast of the load level for `source = "seasons"`, with 24 hours for each season from winter to '
            "autumn. The default is a stylised one."
        ),
    )
    wind_speeds_m_per_s: SeasonalDays | None = Field(
        default=None,
        description="The forecast of the wind speed, for the same 96 hours as `load_levels`. The default is a stylised one.",
    )
    load_error_percent: float = Field(
        default=2.0, ge=0, le=25, description="The standard deviation of each load level."
    )
    step_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = Field(
        default=1,
        description="The length of a period. Peaks within a period are not seen, so longer periods overstate the capacity.",
    )
    draws: int = Field(
        default=200,
        ge=1,
        le=2000,
        description="The number of years that are drawn, each of which has one day for each season.",
    )
    scenarios: int = Field(
        default=15,
        ge=1,
        le=200,
        description="The number of weather scenarios to which those draws are reduced. It cannot exceed `draws`.",
    )
    fresh_draws: int = Field(
        default=10, ge=0, le=1000, description="The number of further years that are drawn to test the finished plans."
    )

    points: int = Field(
        default=5,
        ge=1,
        le=50,
        description=(
            "The number of plans on the front of capacity against energy use. With 1, only the greatest capacity is "
            "sought, at any energy use."
        ),
    )
    method: Literal["l-shaped", "extensive"] = Field(
        default="l-shaped",
        description=(
            "`l-shaped` splits the problem into a master problem and subproblems. `extensive` solves it in one piece, "
            "which suits only small instances."
        ),
    )
    energy_limit: Literal["expected", "scenario"] = Field(
        default="expected",
        description=(
            "What the limit on energy use bounds at each point of the front. `expected` bounds the mean over the "
            "weather scenarios. `scenario` bounds each scenario's energy, as Quijano et al. do, and is slower."
        ),
    )
    retained: int = Field(
        default=0,
        ge=0,
        description="The number of weather scenarios that the L-shaped method keeps whole in its master problem.",
    )
    capacity_gap_percent: float | None = Field(
        default=None,
        ge=0.001,
        le=50,
        description=(
            "A search ends once its plan's capacity is proven to be this close to the best. The default is 2 where "
            "taps move, and otherwise 1."
        ),
    )
    energy_gap_percent: float | None = Field(
        default=None,
        ge=0.001,
        le=50,
        description="The same for the plan's energy use. The default is 0.5 where taps move, and otherwise 0.05.",
    )
    time_limit_seconds: Positive | None = Field(
        default=None,
        description=(
            "A rough limit on the time for the linear front. The searches then go on until they prove their gaps or "
            "the time is up, so the result can depend on the machine."
        ),
    )
    polygon_sides: int = Field(
        default=12,
        ge=4,
        le=128,
        multiple_of=4,
        description=(
            "The number of sides of the polygons that stand for circular limits, such as ratings. It must be a "
            "multiple of 4."
        ),
    )
    loss_segments: int = Field(
        default=30,
        ge=5,
        le=200,
        description="The number of tangents, on either side of zero, that approximate each squared flow in the losses.",
    )

    map: HostingMap | None = Field(default=None, description="The settings of `cosim hosting --map`.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.scenarios > self.draws:
            raise ValueError(f"{self.draws} draws cannot be reduced to {self.scenarios} scenarios. Raise draws")
        if self.source == "series" and (self.load_levels or self.wind_speeds_m_per_s):
            raise ValueError('load_levels and wind_speeds_m_per_s are forecasts for source = "seasons". Remove them')
        return self
