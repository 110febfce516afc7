"""Market power in each congestion: who could relieve it, and who cannot be done without."""

from typing import Any

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing
from network.limits import TOLERANCE

COLUMNS = ("element", "index", "limit", "agent", "relief_share", "residual_supply_index", "pivotal")
NEGLIGIBLE_SHARE = 1e-3
NEAR_LIMIT = 2 * TOLERANCE


def market_power(auction: NodalAuction, clearing: NodalClearing) -> dict[str, list[Any]]:
    """For each limit that the baseline breaks and that binds, or is the worst: one row for each agent who can help.

    Relief is counted to first order at the baseline. The residual supply index is what all others can give over what
    is needed; below 1 the agent is pivotal.
    """
    rows: list[tuple[Any, ...]] = []
    if (state := auction.baseline) and auction.bids and (state.excess > 0).any():
        limits = auction.grid.limits
        names = [bid.agent for bid in auction.bids]
        agents = sorted(set(names))
        number = {agent: k for k, agent in enumerate(agents)}
        owner = np.array([number[name] for name in names])
        wanted = [*map(int, clearing.binding), int(state.excess.argmax())]
        if clearing.status == "cleared" and state.excess.max() > 0 and (after := auction.state_with(clearing.accepted)):
            wanted += np.flatnonzero(np.abs(after.excess) < NEAR_LIMIT).tolist()  # a rule has no multipliers to tell
        congested = {limits.names[row]: row for row in wanted if state.excess[row] > 0}
        for limit, row in congested.items():
            slopes = auction.flexibility.slopes(state.limit_gradients(np.array([row])))[0]
            relief = np.bincount(owner, np.maximum(-slopes, 0.0) * auction.flexibility.upper)
            for k in np.flatnonzero(relief > NEGLIGIBLE_SHARE * relief.sum()):
                residual = float((relief.sum() - relief[k]) / state.excess[row])
                share = float(relief[k] / relief.sum())
                rows.append(
                    (
                        limit.element,
                        limit.index,
                        limit.column,
                        str(agents[k]),
                        share,
                        residual,
                        residual < 1,
                        limit.phase,
                    )
                )
    return {name: [row[k] for row in rows] for k, name in enumerate(COLUMNS + ("phase",) * auction.grid.has_phases)}
