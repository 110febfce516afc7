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
    """The delay and loss of one kind of message."""

    latency_seconds: NotNegative = Field(default=0.0, description="The delay that every message has.")
    jitter_seconds: NotNegative = Field(
        default=0.0, description="The mean of a further, exponentially distributed delay."
    )
    loss: Share = Field(default=0.0, description="The probability that a message never arrives.")
    gate_seconds: Positive = Field(
        default=60.0, description="The deadline. A message that takes longer than this is not used."
    )


class Communication(Section):
    """The channels over which messages can be late or lost."""

    bids: ChannelSpec = Field(default=ChannelSpec(), description="The channel for the aggregators' bids.")
    awards: ChannelSpec = Field(
        default=ChannelSpec(), description="The channel for the awards that go back to the aggregators."
    )
    requests: ChannelSpec = Field(default=ChannelSpec(), description="The channel for the TSO's requests for a region.")
    agents: list[str] | None = Field(
        default=None,
        description="Whose messages use these channels, as aggregators' names and `\"TSO\"`. By default everyone's do.",
    )


class Outages(Section):
    """Random failures, each of which stops a device or takes away a load's flexibility until it is repaired."""

    mean_hours_between: Annotated[float, Field(ge=0.01)] = Field(
        description="The mean time for which a device works before it fails. The time is exponentially distributed."
    )
    mean_repair_hours: Positive = Field(
        description="The mean time that a repair takes. The time is exponentially distributed."
    )
    devices: list[str] | None = Field(
        default=None, description="The names of the devices that can fail. By default all can."
    )


class Processes(Section):
    """The simulators that run outside the calling process, by their roles."""

    separate: list[Role] = Field(
        default=[],
        description=(
            "The roles for which the run starts a local process. They are `profile`, `device`, `aggregator`, `link`, "
            "`tso`, `dso` and `grid`, and names such as `dso:north` for one of several operators."
        ),
    )
    connect: dict[Role, Address] = Field(
        default={},
        description='For each role, the address at which `cosim serve` already waits, as in `{ grid = "127.0.0.1:5555" }`.',
    )


class Simulator(Section):
    """One entity of a mosaik simulator of your own, which can feed units and listen to the grid."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")] = Field(
        description=(
            "Its name in messages and in the table `simulators`. It starts with a letter, and holds only letters, "
            "digits and underscores."
        )
    )
    python: SimulatorReference | None = Field(
        default=None, description="The simulator's class, such as `mine.py:Mine`. Either this or `connect` is required."
    )
    connect: Address | None = Field(default=None, description="The `host:port` at which the simulator waits.")
    params: dict[str, Any] = Field(
        default={},
        description=(
            'The arguments of its `init`. A value such as `{ file = "pv.csv" }` becomes the path of that file, and '
            "the file is copied to the results."
        ),
    )
    model: Name = Field(description="The mosaik model of which one entity is created.")
    model_params: dict[str, Any] = Field(default={}, description="The arguments with which that entity is created.")
    feeds: dict[str, str] = Field(
        default={},
        description=(
            'Entries of the form `unit = "attribute"`. At the start of each step, the attribute becomes that unit\'s '
            'own power in MW, with pandapower\'s sign. A key such as `"load:3.q_mvar"` feeds the reactive power.'
        ),
    )
    listens: dict[str, SignalName] = Field(
        default={},
        description='Entries of the form `attribute = "signal"`. The attribute receives that signal of the step before.',
    )
    bus: int | None = Field(
        default=None, description="The bus whose signals it hears. By default that is the bus of its device."
    )
    device: Name | None = Field(
        default=None, description="The unit whose signals it hears. By default that is the one unit that it feeds."
    )
    records: list[Name] = Field(
        default=[], description="The attributes to store in the table `simulators`, once in each step."
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.python is None) == (self.connect is None):
            raise ValueError('give either python = "module:Class" or connect = "host:port"')
        return self
