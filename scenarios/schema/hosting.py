"""The section that `cosim hosting` reads. docs/method/hosting.md describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.fields import NotNegative, Phase, Positive, Profile, Section

SeasonalDays = Annotated[list[NotNegative], Field(min_length=96, max_length=96)]


class SiteSpec(Section):
    bus: int
    kind: Literal["wind", "pv"] = "wind"
    max_mw: Positive | None = None


class HostingMap(Section):
    buses: Annotated[list[int], Field(min_length=1)] | None = None
    phase: Phase = "abc"
    generation_profile: Profile | None = None
    load_profile: Profile | None = None


class Hosting(Section):
    sites: list[SiteSpec] = Field(default=[], max_length=50)
    case: Literal[1, 2, 3] = 3
    curtailment_percent: float = Field(default=7.0, ge=0, le=90)
    regulators: list[int] | None = None
    tap_changes: int = Field(default=32, ge=0)
    substation_mva: Positive | None = None

    source: Literal["seasons", "series"] = "seasons"
    load_levels: SeasonalDays | None = None
    wind_speeds_m_per_s: SeasonalDays | None = None
    load_error_percent: float = Field(default=2.0, ge=0, le=25)
    step_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = 1
    draws: int = Field(default=200, ge=1, le=2000)
    scenarios: int = Field(default=15, ge=1, le=200)
    fresh_draws: int = Field(default=10, ge=0, le=1000)

    points: int = Field(default=5, ge=1, le=50)
    method: Literal["l-shaped", "extensive"] = "l-shaped"
    energy_limit: Literal["expected", "scenario"] = "expected"
    retained: int = Field(default=0, ge=0)
    capacity_gap_percent: float | None = Field(default=None, ge=0.001, le=50)
    energy_gap_percent: float | None = Field(default=None, ge=0.001, le=50)
    time_limit_seconds: Positive | None = None
    polygon_sides: int = Field(default=12, ge=4, le=128, multiple_of=4)
    loss_segments: int = Field(default=30, ge=5, le=200)

    map: HostingMap | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.scenarios > self.draws:
            raise ValueError(f"{self.draws} draws cannot be reduced to {self.scenarios} scenarios. Raise draws")
        if self.source == "series" and (self.load_levels or self.wind_speeds_m_per_s):
            raise ValueError('load_levels and wind_speeds_m_per_s are forecasts for source = "seasons". Remove them')
        return self
