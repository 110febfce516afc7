"""Build the grid and the agents that a scenario describes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from agents.aggregator import Aggregator
from agents.communication import Link
from agents.day_ahead.bids import BatteryAggregator
from agents.devices.fleet import Fleet
from agents.dso import DSO
from agents.tso import TSO
from network.model import GridModel
from network.sources import GridSource
from network.taps import TapSchedule
from network.uncertainty.errors import Uncertainty
from scenarios.baselines import Baselines
from scenarios.loading import LoadedScenario
from scenarios.series import Timeline

if TYPE_CHECKING:
    from agents.day_ahead.operator import DayAheadOperator


@dataclass(frozen=True)
class Case:
    """A scenario, ready to run once."""

    loaded: LoadedScenario
    source: GridSource
    grid: GridModel
    taps: TapSchedule
    timeline: Timeline
    baselines: Baselines
    uncertainty: Uncertainty | None
    aggregators: Sequence[tuple[Aggregator | BatteryAggregator, Fleet]]
    operator: "DSO | DayAheadOperator"
    tso: TSO | None  # the one who asks a DSO for regions
    assumptions: list[str]
    links: dict[str, Link] = field(default_factory=dict)
    fed_units: dict[str, str] = field(default_factory=dict)  # by the device's name
