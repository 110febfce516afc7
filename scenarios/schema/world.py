"""The sections on communication, outages, processes and other people's simulators."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from agents.signals import SignalName
from scenarios.schema.fields import Name, NotNegative, Positive, Section, Share, SimulatorReference

ROLES = ("profile", "device", "aggregator", "link", "tso", "dso", "grid")


def _known_role(stated: str) -> str:
    kind, colon, zone = stated.strip().partition(":")
    role = kind.casefold() + colon + zone
    if role not in ROLES and not role.startswith(("tso:", "dso:")):
        raise ValueError(
            f"there is no role '{role}'. Choose from: {', '.join(ROLES)}; or dso:ZONE for one of several DSOs"
        )
    return role


Role = Annotated[str, AfterValidator(_known_role)]
Address = Annotated[str, Field(pattern=r"^[\w.-]+:\d{1,5}$")]


class ChannelSpec(Section):
    latency_seconds: NotNegative = 0.0
    jitter_seconds: NotNegative = 0.0
    loss: Share = 0.0
    gate_seconds: Positive = 60.0


class Communication(Section):
    bids: ChannelSpec = ChannelSpec()
    awards: ChannelSpec = ChannelSpec()
    requests: ChannelSpec = ChannelSpec()
    agents: list[str] | None = None


class Outages(Section):
    mean_hours_between: Annotated[float, Field(ge=0.01)]
    mean_repair_hours: Positive
    devices: list[str] | None = None


class Processes(Section):
    separate: list[Role] = []
    connect: dict[Role, Address] = {}


class Simulator(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")]
    python: SimulatorReference | None = None
    connect: Address | None = None
    params: dict[str, Any] = {}
    model: Name
    model_params: dict[str, Any] = {}
    feeds: dict[str, str] = {}
    listens: dict[str, SignalName] = {}
    bus: int | None = None
    device: Name | None = None
    records: list[Name] = []

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.python is None) == (self.connect is None):
            raise ValueError('give either python = "module:Class" or connect = "host:port"')
        return self
