"""A scenario, built and ready to run once. It is data only."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agents.aggregator import Bidder
from agents.communication import Link
from agents.coordination.operators import ZoneOperator
from agents.devices.fleet import Fleet
from agents.operator import MarketOperator
from agents.signals import Signal
from agents.tso import TSO
from network.model import GridModel
from network.powerflow.security import PowerFlow
from network.schedule import GridSchedule
from network.uncertainty.errors import Uncertainty
from scenarios.baselines import Baselines
from scenarios.input_files import InputFiles
from scenarios.series import Timeline

TSO_NAME = "TSO"  # among the agents that have links


@dataclass(frozen=True, kw_only=True)
class Area:
    """One market's grid, and all who trade on it."""

    grid: GridModel
    schedule: GridSchedule
    power_flow: PowerFlow
    baselines: Baselines
    uncertainty: Uncertainty | None
    operator: MarketOperator
    aggregators: Sequence[tuple[Bidder, Fleet]]
    links: Mapping[str, Link]  # by agent; one without a link is heard at once

    @property
    def zone_operators(self) -> Mapping[str, ZoneOperator]:
        """By role. There are none where one operator clears it all."""
        return zones.by_role if (zones := self.operator.rules.zone_operators) else {}


@dataclass(frozen=True, kw_only=True)
class ExternalSimulator:
    """One entity of somebody else's mosaik simulator."""

    name: str
    place: str  # in the scenario, for messages
    load: Callable[[], type] | None  # only the process that hosts it runs its code
    address: str | None
    params: Mapping[str, Any]
    model: str
    model_params: Mapping[str, Any]
    feeds: Mapping[tuple[str, str], str]  # its attributes, by unit and by "p_mw" or "q_mvar"
    listens: Mapping[str, Signal]  # by its attribute
    records: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    seed: int
    validation_samples: int
    separate: Sequence[str]  # the roles that get a process of their own
    connect: Mapping[str, str]  # the addresses at which roles wait
    simulators: Sequence[ExternalSimulator]


@dataclass(frozen=True, kw_only=True)
class Case:
    timeline: Timeline
    areas: Sequence[Area]
    tso: TSO
    settings: RunSettings
    files: InputFiles  # from which another process builds the same case
    assumptions: list[str]
    market_facts: Mapping[str, Any]  # for the summary

    @property
    def area(self) -> Area:
        """The only one."""
        [area] = self.areas
        return area
