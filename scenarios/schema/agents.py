"""The sections on the grid's own flexible units, and on aggregators."""

from typing import Any, Literal, get_type_hints

from pydantic import (
    model_validator,
)

from agents.strategies import STRATEGIES
from scenarios.plugins.kinds import STRATEGY
from scenarios.schema.devices import Rebound
from scenarios.schema.fields import Name, Section, Share, StrategyReference
from scenarios.spelling import canonical_table, choice


class Bidding(Section):
    strategy: StrategyReference = "truthful"
    parameters: dict[str, Any] = {}
    on_error: Literal["stop", "drop"] = "stop"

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
    grid_units: list[Literal["sgen", "gen", "storage", "load"]] = ["sgen", "gen", "storage", "load"]
    flexible_load_share: Share = 0.0
    flexible_load_buses: list[int] | None = None
    storage_start: Literal["half", "stated"] = "half"
    grouping: Literal["feeder", "device", "single"] = "feeder"


class AggregatorSpec(Bidding):
    name: Name
    buses: list[int] = []
    devices: list[str] = []
