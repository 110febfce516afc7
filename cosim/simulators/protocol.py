"""The phases of a step, and the type of each message."""

from enum import IntEnum
from typing import Any

from pydantic import TypeAdapter

from agents.day_ahead.bids import Setpoint, VirtualBattery
from agents.devices.base import Buffer
from agents.market.settlement import Settlement
from agents.messages import Book, Delivery, Market, Order, Outcome, Outlook, Powers, Region, RegionRequest
from cosim.assessment import Assessment


class Phase(IntEnum):
    """A step is a cycle, which mosaik refuses. So each phase has a tick of its own, and a message takes one tick."""

    FORECAST = 0
    BID = 1
    ASK = 2
    ANSWER = 3
    ORDER = 4
    CLEAR = 5
    DISPATCH = 6
    DELIVER = 7
    ASSESS = 8
    SETTLE = 9
    LEARN = 10


_TYPES: dict[str, Any] = {
    "forecast": Powers,
    "outlooks": list[Outlook],
    "book": Book,
    "request": RegionRequest | None,
    "region": Region | None,
    "order": Order | None,
    "market": Market,
    "awards": dict[str, dict[str, float]],  # by agent, then bid
    "award": dict[str, float],
    "dispatch": dict[str, list[float]],
    "background": Powers,
    "deliveries": list[Delivery],
    "assessment": Assessment,
    "settlement": Settlement,
    "outcomes": dict[str, list[Outcome]],  # by agent
    "outcome": list[Outcome],
    "day_forecast": Powers,
    "buffers": dict[str, Buffer],
    "batteries": list[VirtualBattery],
    "setpoints": dict[str, Setpoint],
}
MESSAGES = {name: TypeAdapter(kind) for name, kind in _TYPES.items()}


class Inbox:
    """The latest messages to one entity, decoded when they are read."""

    def __init__(self, inputs: dict[str, dict[str, Any]]) -> None:
        self._inputs = inputs

    def every(self, name: str) -> list[Any]:
        """One message from each sender, in the order of the senders' ids."""
        return [MESSAGES[name].validate_python(raw) for _, raw in sorted(self._inputs.get(name, {}).items())]

    def joined(self, name: str) -> list[Any]:
        return [item for message in self.every(name) for item in message]

    def one(self, name: str) -> Any:
        """The message of the only sender, or None if this world has no sender for it."""
        (message,) = self.every(name) or [None]
        return message
