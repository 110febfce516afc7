"""The sections on reinforcement, and on the alternatives to a market."""

from typing import Annotated, Any, Literal

from pydantic import Field

from scenarios.schema.fields import ModelReference, Name, NotNegative, Section

Price = Annotated[float, Field(ge=1000)]  # so that 80.000, as some write it, is not taken for 80


class ReinforcementSpec(Section):
    """Further systems of the same type, in parallel to an existing line or transformer."""

    element: Literal["line", "trafo"] = Field(description="The pandapower table that holds the branch.")
    index: int = Field(description="The index of the branch in that table.")
    added: int = Field(default=1, ge=1, le=100, description="The number of parallel systems to add.")


class AlternativesSpec(Section):
    """What `cosim alternatives` compares and at which prices, by default those of dena's grid study of 2012 as in eDisGo."""

    compared: Annotated[list[Name], Field(min_length=1)] | None = Field(
        default=None,
        description=(
            'The alternatives to run, as for the option `--only`, such as `["pro-rata", "controls+market"]`. By '
            "default each measure runs alone, and `controls` also runs with `pro-rata`, `reinforcement` and `market`."
        ),
    )
    rules: list[ModelReference] = Field(
        default=[],
        description=(
            'Curtailment rules of your own to compare, such as `["mine.py:Rule"]`. Each is called by the name of its '
            "class."
        ),
    )
    parameters: dict[str, dict[str, Any]] = Field(
        default={},
        description="The arguments of the rules, with a table for each rule, as in `{ feed-in-cap = { cap_percent = 70 } }`.",
    )
    unserved_eur_per_mwh: NotNegative = Field(
        default=1000.0, description="The cost of charging or heating that does not take place."
    )
    low_voltage_cable_eur_per_km: Price = Field(default=60_000.0, description="The price of a new cable of up to 1 kV.")
    medium_voltage_cable_eur_per_km: Price = Field(
        default=80_000.0, description="The price of a new cable above 1 kV and up to 60 kV."
    )
    high_voltage_line_eur_per_km: Price | None = Field(
        default=None, description="The price of a new line above 60 kV. Without a price, no such line is built."
    )
    distribution_trafo_eur: Price = Field(
        default=10_000.0, description="The price of a new transformer whose high-voltage side has up to 60 kV."
    )
    primary_trafo_eur: Price = Field(
        default=1_000_000.0,
        description="The price of a new transformer that has only its high-voltage side above 60 kV.",
    )
    high_voltage_trafo_eur: Price | None = Field(
        default=None,
        description=(
            "The price of a new transformer that has both sides above 60 kV. Without a price, no such transformer is "
            "built."
        ),
    )
    interest_percent: float = Field(
        default=5.0,
        ge=0,
        le=100,
        description="The yearly interest rate with which an investment is turned into an annuity.",
    )
    lifetime_years: float = Field(
        default=40.0, ge=1, le=200, description="The number of years over which that annuity runs."
    )
