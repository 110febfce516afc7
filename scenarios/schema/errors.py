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
    """A second distribution of the error, which all units of the group follow together in a cloudy step."""

    probability: Annotated[float, Field(gt=0, lt=1)] = Field(description="The probability that a step is cloudy.")
    std_percent: NotNegative = Field(
        description="The standard deviation of the error in a cloudy step, as a share of the forecast."
    )
    mean_percent: float = Field(
        default=0.0, description="The mean of the error in a cloudy step, as a share of the forecast."
    )


class ErrorSpec(Section):
    """The relative forecast error of one group of units, either from a distribution or from measured history."""

    distribution: Distribution = Field(
        default="normal",
        description=(
            "The distribution of the error. Each is scaled to a mean of 0 and to the standard deviation `std_percent`."
        ),
    )
    std_percent: Spread | None = Field(
        default=None,
        description=(
            "The standard deviation of the error, as a share of the forecast. Give one number, or a list with one for "
            "each unit in the order of their indices. Either this or `history` is required."
        ),
    )
    cloudy: Cloudy | None = Field(default=None, description="A second distribution for cloudy steps.")
    shape: float = Field(default=2.0, ge=0.5, le=50, description="The shape parameter of the distribution `weibull`.")
    history: SeriesFile | None = Field(
        default=None, description="Measured values from which the errors are taken, in place of `std_percent`."
    )
    forecast_column: str | None = Field(
        default=None,
        description=(
            "The column of `history` that holds the forecasts. Forecasts under 5 % of the largest are passed over. "
            "Without this key, the errors are the deviations from the mean at the same time of day, within 15 days of "
            "the same date."
        ),
    )
    correlation: Correlation = Field(
        default=0.0,
        description=(
            "The correlation between the errors of any two units, from 0 to 1; or a matrix of correlations in the "
            "order of the units' indices."
        ),
    )
    autocorrelation: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The correlation between a unit's error in one step and its error in the next.",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.std_percent is None) == (self.history is None):
            raise ValueError("give either std_percent or history")
        return self


class Errors(Section):
    """The errors of the forecasts, in four groups that are independent of each other."""

    pv: ErrorSpec | None = Field(default=None, description="The error of the PV units' forecasts.")
    wind: ErrorSpec | None = Field(default=None, description="The error of the wind units' forecasts.")
    load: ErrorSpec | None = Field(default=None, description="The error of the loads' forecasts.")
    delivery: ErrorSpec | None = Field(default=None, description="The error by which flexible loads miss their awards.")
    validation_samples: int = Field(
        default=1000,
        ge=0,
        le=1_000_000,
        description=(
            "The number of fresh draws of the errors on which each plan is tested by AC power flow. With 0, plans are "
            "not tested."
        ),
    )
