"""The exposure to forecast errors of a step's units, before any award."""

from collections.abc import Iterable, Mapping

import numpy as np

from agents.market.bids import Bid
from agents.messages import Outlook
from network.arrays import Complexes
from network.capability import Capability, q_per_p
from network.model import GridModel
from network.uncertainty.errors import Uncertainty
from network.uncertainty.exposure import Exposure

Reach = Mapping[str, tuple[complex, complex]]  # down and up, in P and Q, by unit


def exposure_of(
    grid: GridModel,
    uncertainty: Uncertainty,
    step: int,
    forecast: Complexes,
    units: Mapping[str, Capability],
    reach: Reach,
) -> Exposure:
    profile = grid.unit_sign * forecast
    baseline, (down, up) = profile.astype(complex), np.zeros((2, len(profile)), dtype=complex)
    radius, slope = np.full(len(profile), np.inf), np.full(len(profile), np.nan)
    for unit, curve in units.items():
        k = grid.unit_position[unit]
        baseline[k], radius[k] = complex(curve.p_mw, curve.q_mvar), curve.radius
        slope[k], (down[k], up[k]) = q_per_p(curve.min_power_factor or np.nan), reach.get(unit, (0.0, 0.0))
    return Exposure(grid, uncertainty, step, profile, baseline, 0 * baseline, down, up, radius, slope)


def offered_reach(bids: Iterable[Bid]) -> Reach:
    """All that the DSO knows of how far units can move."""
    reach: dict[str, tuple[complex, complex]] = {}
    for bid in bids:
        down, up = reach.get(bid.unit, (0.0, 0.0))
        change = bid.change * bid.quantity
        reach[bid.unit] = (down, up + change) if bid.direction == "up" else (down - change, up)
    return reach


def true_exposure(
    grid: GridModel, uncertainty: Uncertainty, step: int, forecast: Complexes, outlooks: list[Outlook]
) -> Exposure:
    units, reach = (
        {o.unit: o.capability for o in outlooks},
        {o.unit: (complex(o.down_mw, o.down_mvar), complex(o.up_mw, o.up_mvar)) for o in outlooks},
    )
    return exposure_of(grid, uncertainty, step, forecast, units, reach)
