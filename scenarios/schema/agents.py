"""The sections on the grid's own flexible units, and on aggregators."""

from typing import Any, Literal, get_type_hints

from pydantic import Field, model_validator

from agents.strategies import STRATEGIES
from scenarios.plugins.kinds import STRATEGY
from scenarios.schema.devices import Rebound
from scenarios.schema.fields import Name, Section, Share, StrategyReference
from scenarios.spelling import canonical_table, choice


class Bidding(Section):
    """How an aggregator bids."""

    strategy: StrategyReference = Field(
        default="truthful",
        description=(
            "The bidding strategy. The built-in ones are `truthful`, `markup`, `withholding`, `zero-intelligence`, "
            "`baseline-inflation`, `price-following` and `roth-erev`."
        ),
    )
    parameters: dict[str, Any] = Field(
        default={}, description="The arguments of the strategy, as in `{ markup_eur_per_mwh = 15.0 }`."
    )
    on_error: Literal["stop", "drop"] = Field(
        default="stop",
        description=(
            "What happens if the strategy raises an exception or makes an invalid bid. `stop` ends the run and keeps "
            "the finished steps, and `drop` goes on without that aggregator's bids in that step."
        ),
    )

    @model_validator(mode="before")
    @classmethod
    def _spell_a_built_in(cls, table: Any) -> Any:
        """A user's own strategy gets its name and its parameters as they were written."""
        if not isinstance(table, dict) or not isinstance(written := table.get("strategy"), str):
            return table
        name = choice(written, STRATEGIES)
        if name not in STRATEGIES or (name != written and written in STRATEGY.installed().names):
            return table
        parameters = table.get("parameters", {})
        if isinstance(parameters, dict):
            parameters = canonical_table(parameters, get_type_hints(STRATEGIES[name]))
        return table | {"strategy": name, "parameters": parameters}


class FleetSpec(Bidding, Rebound):
    """Which of the grid's own units are flexible, and who bids for the devices that no named aggregator takes."""

    grid_units: list[Literal["sgen", "gen", "storage", "load"]] = Field(
        default=["sgen", "gen", "storage", "load"],
        description=(
            "The pandapower tables whose units may bid. With an empty list, only the devices that the scenario adds "
            "are flexible."
        ),
    )
    flexible_load_share: Share = Field(
        default=0.0,
        description=(
            "The share of the demand of each of the grid's loads that can be shifted. A load that is marked "
            "`controllable` can shift its whole stated range instead."
        ),
    )
    flexible_load_buses: list[int] | None = Field(
        default=None, description="The buses at which `flexible_load_share` applies. By default it applies at all."
    )
    storage_start: Literal["half", "stated"] = Field(
        default="half",
        description=(
            "The charge with which the grid's own batteries start. `half` is half full, and `stated` takes each one's "
            "`soc_percent`."
        ),
    )
    grouping: Literal["feeder", "device", "single"] = Field(
        default="feeder",
        description=(
            "`feeder` forms one aggregator for each feeder, or for each zone if the grid has several operators. "
            "`device` makes each device its own aggregator, and `single` gives all devices to one."
        ),
    )


class AggregatorSpec(Bidding):
    """An aggregator with a name, devices and a strategy of its own."""

    name: Name = Field(description="The name under which the aggregator appears in the results.")
    buses: list[int] = Field(
        default=[],
        description="The aggregator takes every device at these buses, unless another aggregator names that device.",
    )
    devices: list[str] = Field(
        default=[],
        description="The names of the devices that it takes. The grid's own units have names such as `sgen:3`.",
    )
