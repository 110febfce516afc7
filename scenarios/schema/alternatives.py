"""The sections on reinforcement, and on the alternatives to a market."""

from typing import Annotated, Any, Literal

from pydantic import Field

from scenarios.schema.fields import ModelReference, Name, NotNegative, Section

Price = Annotated[float, Field(ge=1000)]  # so that 80.000, as some write it, is not taken for 80


class ReinforcementSpec(Section):
    element: Literal["line", "trafo"]
    index: int
    added: int = Field(default=1, ge=1, le=100)


class AlternativesSpec(Section):
    """The default prices of equipment are those of dena's distribution grid study of 2012, as eDisGo has them."""

    compared: Annotated[list[Name], Field(min_length=1)] | None = None
    rules: list[ModelReference] = []
    parameters: dict[str, dict[str, Any]] = {}
    unserved_eur_per_mwh: NotNegative = 1000.0
    low_voltage_cable_eur_per_km: Price = 60_000.0
    medium_voltage_cable_eur_per_km: Price = 80_000.0
    high_voltage_line_eur_per_km: Price | None = None
    distribution_trafo_eur: Price = 10_000.0
    primary_trafo_eur: Price = 1_000_000.0
    high_voltage_trafo_eur: Price | None = None
    interest_percent: float = Field(default=5.0, ge=0, le=100)
    lifetime_years: float = Field(default=40.0, ge=1, le=200)
