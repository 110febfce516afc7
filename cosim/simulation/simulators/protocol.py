"""The phases of a step, and the type of each message."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from pydantic import TypeAdapter

from agents.assessment import Assessment
from agents.coordination.messages import Call, Reply
from agents.market.settlement import Settlement
from agents.messages import (
    ActivationRequest,
    Award,
    BidSubmission,
    Delivery,
    Dispatch,
    Feedback,
    FleetOutlook,
    MarketResult,
    Outcome,
    Outlook,
    Powers,
    Region,
    RegionRequest,
    Transit,
)
from network.schedule import Settings


class Phase(IntEnum):
    """A step is a cycle, which mosaik refuses. So each phase has a tick of its own, and a message takes one tick.

    There are fifteen, so that a tick is a whole number of seconds for other people's simulators.
    """

    EXTERNAL = 0
    FORECAST = 1
    BID = 2
    ASK = 3
    POST = 4
    ANSWER = 5
    ORDER = 6
    CLEAR = 7
    RELAY = 8
    DISPATCH = 9
    DELIVER = 10
    ASSESS = 11
    SETTLE = 12
    LEARN = 13
    RECORD = 14


# The attributes by which outside simulators reach ours start with one of these.
FEED = "feed"  # then "/unit/column"
RECORD = "record"  # then "/simulator/attribute"


_TYPES: dict[str, Any] = {
    "forecast": Powers,  # steps by units
    "outlook": FleetOutlook,
    "declared": list[Outlook],
    "submission": BidSubmission | None,
    "transits_in": list[Transit],
    "transits_out": list[Transit],
    "feedback": Feedback | None,
    "request": RegionRequest | None,
    "region": Region | None,
    "order": ActivationRequest | None,
    "market": MarketResult,
    "awards": dict[str, Award],  # by agent
    "award": Award | None,
    "dispatch": dict[str, Dispatch],  # by unit
    "background": Powers,
    "deliveries": list[Delivery],
    "assessment": Assessment,
    "settings": Settings,
    "settlement": Settlement,
    "outcomes": dict[str, list[Outcome]],  # by agent
    "outcome": list[Outcome],
    "state": dict[str, dict[str, str]] | None,  # by entity
    "signals": dict[str, Any],  # for outside simulators
}
MESSAGES = {name: TypeAdapter(kind) for name, kind in _TYPES.items()}

# Between the market and the operators of its zones, within the phase CLEAR.
CALL = "call"
REPLY = "reply"
ZONE_MESSAGES: dict[str, TypeAdapter[Any]] = {CALL: TypeAdapter(Call), REPLY: TypeAdapter(Reply)}


class Inbox:
    """The latest messages to one entity, decoded when they are read."""

    def __init__(self, inputs: dict[str, dict[str, Any]], as_json: bool) -> None:
        self._inputs = inputs
        self._as_json = as_json

    def every(self, name: str) -> list[Any]:
        """One message from each sender, in the order of the senders' ids."""
        sent = [message for _, message in sorted(self._inputs.get(name, {}).items())]
        return [MESSAGES[name].validate_python(raw) for raw in sent] if self._as_json else sent

    def from_outside(self, kind: str) -> Iterator[tuple[str, str, Any]]:
        """For FEED or RECORD: the two names in each attribute, and its value."""
        for attribute, sent in self._inputs.items():
            if attribute.startswith(f"{kind}/"):
                _, first, second = attribute.split("/", 2)
                yield from ((first, second, value) for value in sent.values())

    def joined(self, name: str) -> list[Any]:
        return [item for message in self.every(name) for item in message]

    def one(self, name: str) -> Any:
        """The message of the only sender, or None if this world has no sender for it."""
        (message,) = self.every(name) or [None]
        return message
