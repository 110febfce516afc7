"""The transmission system operator."""

from dataclasses import dataclass
from typing import Any

from agents.messages import Region, RegionRequest


@dataclass
class TSO:
    """Asks for the feasible operating region at the first step of every `every_minutes`, or never if that is 0."""

    every_minutes: int
    step_minutes: int
    asks_for: RegionRequest
    region: Region | None = None

    def request(self, step: int) -> RegionRequest | None:
        due = self.every_minutes and (step * self.step_minutes) % self.every_minutes < self.step_minutes
        return self.asks_for if due else None

    def receive(self, region: Region | None) -> None:
        """A region holds for its own step only."""
        self.region = region

    def export_state(self) -> dict[str, Any]:
        """Nothing carries over from one step to the next."""
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:
        self.region = None
