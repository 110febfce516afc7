"""Options of the jobs that take a grid and no scenario. They are checked like a scenario's keys."""

from typing import Any

from network.phases.choice import Phases
from scenarios.loading import from_objects
from scenarios.schema import LimitsSpec, PowerFlowSpec


def checked_phases(phases: Any) -> Phases:
    return from_objects(PowerFlowSpec, {"phases": phases}, "options")[0].phases


def checked_ratings(ratings: Any) -> dict[str, Any]:
    """As the `limits` of `prepare`."""
    return from_objects(LimitsSpec, {"ratings": ratings}, "options")[0].model_dump(exclude_none=True)
