"""The transmission system operator."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from agents.messages import ActivationRequest, Region, RegionRequest
from network.arrays import Floats
from network.regions.shapes import extent, nearest_inside
from network.uncertainty.streams import stream

Policy = Literal["none", "series", "change", "random"]
CUT_BACK_MARGIN = 0.002  # of the region's extent; on the rim itself the last kW can cost any price


@dataclass
class TSO:
    """Asks for the feasible operating region at the first step of every `every_minutes`, and may order a point in it."""

    every_minutes: int
    step_minutes: int
    asks_for: RegionRequest
    policy: Policy = "none"
    series: Floats | None = None  # steps by (MW, Mvar); NaN leaves that part free
    seed: int = 0

    def request(self, step: int) -> RegionRequest | None:
        due = self.every_minutes and (step * self.step_minutes) % self.every_minutes < self.step_minutes
        return self.asks_for if due else None

    def order(self, step: int, region: Region | None) -> ActivationRequest | None:
        """A region holds for its own step only, so without one there is no order."""
        if self.policy == "none" or region is None or region.status != "found":
            return None
        points = region.vertices.joined()
        wanted = self._wanted(step, region)
        if np.isnan(wanted).all():
            return None
        if np.isnan(wanted).any():
            size = extent(points)
            corner = complex(points.real.min(), points.imag.min())
            low, high = (np.array([corner + share * size]).view(float) for share in (0.0, 1.0))
            inset = CUT_BACK_MARGIN * (high - low)
            ordered = np.where(wanted < low, low + inset, np.where(wanted > high, high - inset, wanted))
        else:
            ordered = np.array([nearest_inside(points, complex(*wanted), CUT_BACK_MARGIN)]).view(float)
        return ActivationRequest(wanted, ordered)

    def _wanted(self, step: int, region: Region) -> Floats:
        if self.policy == "random":  # anywhere in the box around the region, so some orders fall outside
            corners = region.vertices.joined().view(float).reshape(-1, 2)
            return stream(self.seed, f"tso/{step}").uniform(corners.min(axis=0), corners.max(axis=0))
        assert self.series is not None
        return self.series[step] + (region.baseline if self.policy == "change" else 0.0)

    def export_state(self) -> dict[str, Any]:
        """Nothing carries over from one step to the next: each step has a random stream of its own."""
        return {}

    def restore_state(self, state: dict[str, Any]) -> None:
        """There is none."""
