"""Virtual-battery bids, and the aggregator who makes them from its devices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from agents.devices.base import Buffer


@dataclass(frozen=True)
class Terms:
    """When a bid holds, from `first_step` to before `end_step`, and its two reward factors."""

    first_step: int
    end_step: int
    power_reward_eur_per_mw: float
    energy_reward_eur_per_mwh: float


@dataclass(frozen=True)
class VirtualBattery:
    """The paper's bid psi. Its limits are counted from the baseline, and any part of each may be accepted."""

    bid: str
    agent: str
    limits: Buffer
    terms: Terms


@dataclass(frozen=True)
class Setpoint:
    """What a plant is to give, and what it would give in a market without virtual batteries."""

    p_mw: float
    without_bids_mw: float


class BatteryAggregator:
    """Bids one virtual battery for each bus at which its devices can buffer energy. Without terms it bids none."""

    def __init__(self, name: str, terms: Terms | None) -> None:
        self.name, self.terms = name, terms
        self._members: dict[str, dict[str, Buffer]] = {}

    def bid(self, buffers: Mapping[str, Buffer]) -> list[VirtualBattery]:
        if self.terms is None:
            return []
        self._members = defaultdict(dict)
        for unit, buffer in buffers.items():
            self._members[f"{self.name}/{buffer.bus}"][unit] = buffer
        return [
            VirtualBattery(name, self.name, _pooled(list(units.values())), self.terms)
            for name, units in self._members.items()
        ]

    def dispatch(self, discharge_mw: Mapping[str, float]) -> dict[str, list[float]]:
        """Each device takes a fixed share of its virtual battery's power."""
        return {
            unit: [power_mw * share, 0.0]
            for name, power_mw in discharge_mw.items()
            for unit, share in zip(self._members[name], _shares(list(self._members[name].values())), strict=True)
        }

    def export_state(self) -> dict[str, Any]:
        return {
            name: {unit: astuple(buffer) for unit, buffer in units.items()} for name, units in self._members.items()
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        self._members = {name: {unit: Buffer(*row) for unit, row in units.items()} for name, units in state.items()}


def _shares(buffers: Sequence[Buffer]) -> list[float]:
    sizes = np.array([buffer.charge_mw + buffer.discharge_mw for buffer in buffers])
    return list(map(float, sizes / sizes.sum()))


def _pooled(buffers: Sequence[Buffer]) -> Buffer:
    """The largest limits that every device can keep while it takes its share."""
    limits = np.array([astuple(buffer)[1:] for buffer in buffers]) / np.array(_shares(buffers))[:, None]
    return Buffer(buffers[0].bus, *map(float, limits.min(axis=0)))
