"""Which simulator plays each role, and with which of a case's agents."""

from collections.abc import Sequence
from typing import Any

from agents.assessment import Assessor
from cosim.simulation.simulators import roles
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.links import LinkSimulator
from cosim.simulation.simulators.zones import ZoneSimulator
from scenarios.case import Case
from scenarios.forecaster import Forecaster

SIMULATORS: dict[str, type[PhasedSimulator]] = {
    "Profile": roles.ProfileSimulator,
    "Device": roles.DeviceSimulator,
    "Aggregator": roles.AggregatorSimulator,
    "Link": LinkSimulator,
    "Tso": roles.TsoSimulator,
    "Dso": roles.DsoSimulator,
    "Grid": roles.GridSimulator,
    "Recorder": roles.RecorderSimulator,
}


def simulator_for(role: str) -> type[PhasedSimulator]:
    """Any other role is that of a zone's operator, such as "dso:north"."""
    return SIMULATORS.get(role, ZoneSimulator)


def as_role(stated: str) -> str:
    """From the name that a scenario has for it."""
    return stated.title() if stated.title() in SIMULATORS else stated


def agents_for_role(case: Case, role: str) -> Sequence[Any]:
    area = case.area
    if role in area.zone_operators:
        return [area.zone_operators[role]]
    match role:
        case "Profile":
            return [Forecaster(area.grid, area.baselines, area.operator.rules)]
        case "Aggregator":
            return [aggregator for aggregator, _ in area.aggregators]
        case "Device":
            return [fleet for _, fleet in area.aggregators]
        case "Link":
            return list(area.links.values())
        case "Tso":
            return [case.tso]
        case "Grid":
            assessor = Assessor(
                schedule=area.schedule,
                power_flow=area.power_flow,
                uncertainty=area.uncertainty,
                changers=taps.changers if (taps := area.operator.rules.taps) else None,
                security=area.operator.rules.security,
                draws=case.settings.validation_samples,
                seed=case.settings.seed,
                signals=[signal for simulator in case.settings.simulators for signal in simulator.listens.values()],
            )
            return [assessor]
    return [area.operator]


def named(role: str, agents: Sequence[Any]) -> dict[str, Any]:
    return {f"{role.lower()}-{k}": agent for k, agent in enumerate(agents)}
