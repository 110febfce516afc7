"""The sections on forecast errors."""

from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from network.uncertainty.distributions import Distribution
from scenarios.schema.fields import Correlation, NotNegative, Section, Spread
from scenarios.series_file import SeriesFile


class Cloudy(Section):
    probability: Annotated[float, Field(gt=0, lt=1)]
    std_percent: NotNegative
    mean_percent: float = 0.0


class ErrorSpec(Section):
    distribution: Distribution = "normal"
    std_percent: Spread | None = None
    cloudy: Cloudy | None = None
    shape: float = Field(default=2.0, ge=0.5, le=50)
    history: SeriesFile | None = None
    forecast_column: str | None = None
    correlation: Correlation = 0.0
    autocorrelation: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.std_percent is None) == (self.history is None):
            raise ValueError("give either std_percent or history")
        return self


class Errors(Section):
    pv: ErrorSpec | None = None
    wind: ErrorSpec | None = None
    load: ErrorSpec | None = None
    delivery: ErrorSpec | None = None
    validation_samples: int = Field(default=1000, ge=0, le=1_000_000)
