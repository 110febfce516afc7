"""What the operator expects of a clearing."""

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NEGLIGIBLE_VIOLATION
from agents.market.risk import AtRisk
from agents.messages import ClearedDispatch, Powers
from network.arrays import Floats

FIXED_INTERFACE = "fixed interface"
TSO_ORDER = "TSO's order"


def plan_of(auction: NodalAuction, found: AtRisk) -> ClearedDispatch:
    clearing = found.clearing
    limit = None
    lack_mw = None
    if clearing.excess:
        limit, lack_mw = worst_shortfall(auction, clearing.accepted, found.margin)
    elif clearing.interface_miss_mva:
        limit = FIXED_INTERFACE if auction.order == (None, None) else TSO_ORDER
        lack_mw = clearing.interface_miss_mva
    return ClearedDispatch(
        clearing=clearing,
        unit_power=Powers.of(auction.unit_power_with(clearing.accepted) - auction.curve_response),
        seconds=0.0,
        shortfall_limit=limit,
        shortfall_mw=lack_mw,
        award=Powers.of(auction.at_units @ clearing.accepted) if auction.uncertain else None,
        margin=found.margin if isinstance(found.margin, np.ndarray) else None,
    )


def worst_shortfall(auction: NodalAuction, accepted: Floats, margin: Floats | float) -> tuple[str | None, float | None]:
    """The worst limit left broken, and to first order the MW that would mend it from the best bus."""
    state = auction.state_with(accepted)
    if state is None or (excess := state.excess + margin).max() <= NEGLIGIBLE_VIOLATION:
        return None, None
    row = int(np.argmax(excess))
    effect = float(np.abs(state.limit_gradients(np.array([row])).real).max())
    return str(auction.grid.limits.names[row]), float(excess[row] / effect) if effect > 1e-9 else None
