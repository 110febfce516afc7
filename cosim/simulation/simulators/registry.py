"""Which simulator plays each role, and with which of a case's agents."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from agents.assessment import Assessor
from cosim.simulation.simulators.base import PhasedSimulator
from scenarios.case import Case

_MODULES = {
    **dict.fromkeys(("Profile", "Device", "Aggregator", "Tso", "Dso", "Grid", "Recorder"), "roles"),
    **dict.fromkeys(("DayProfile", "DayDevice", "DayAggregator", "DayTso", "Plant"), "day_ahead"),
    "Link": "links",
}
CLASS_PATHS = {role: f"cosim.simulation.simulators.{module}:{role}Simulator" for role, module in _MODULES.items()}


def simulator_of(role: str) -> PhasedSimulator:
    """Imported on demand, for the day-ahead ones need cvxpy."""
    module, name = CLASS_PATHS[role].split(":")
    return getattr(import_module(module), name)()


def agents_for_role(case: Case, role: str) -> Sequence[Any]:
    scenario = case.loaded.scenario
    match role:
        case "Profile" | "DayProfile":
            return [case.baselines]
        case "Aggregator" | "DayAggregator":
            return [aggregator for aggregator, _ in case.aggregators]
        case "Device" | "DayDevice":
            return [fleet for _, fleet in case.aggregators]
        case "Link":
            return list(case.links.values())
        case "Tso":
            return [case.tso]
        case "Grid":
            return [Assessor(case.taps, case.uncertainty, scenario.uncertainty.validation_samples, scenario.seed)]
        case "Plant":
            return [case.operator.auction.plants[1:]]  # type: ignore[union-attr]
    return [case.operator]


def named(role: str, agents: Sequence[Any]) -> dict[str, Any]:
    return {f"{role.lower()}-{k}": agent for k, agent in enumerate(agents)}
