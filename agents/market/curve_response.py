"""Inverters' curves in a clearing, for any model.

Each round clears with the response to the awards of the round before, until that no longer changes. So the awards are
secure with the response that they really get. A model does not see the response's slope, and its prices leave that out.
"""

from collections.abc import Sequence

import numpy as np

from agents.market.auction import NodalAuction
from agents.market.trials import Clear, Found, Trial
from network.arrays import Bools, Floats
from network.inverter_curves import InverterCurves

MOST_ROUNDS = 25
SAME_SHARE = 1e-5  # of an inverter's rating


def with_response(
    curves: InverterCurves, auction: NodalAuction, accepted: Floats, uncut: Bools | None = None
) -> NodalAuction:
    """The units `uncut` are taken to give all the active power that their awards leave."""
    awarded = auction.unit_power_with(accepted) - auction.curve_response
    response = curves.settle(auction.grid, awarded)[0] - awarded
    if uncut is not None:
        response.real[uncut] = 0.0
    return auction.with_response(response)


def foresee_curves(curves: InverterCurves, clear: Clear[Found], auctions: Sequence[NodalAuction]) -> Trial[Found]:
    assumed = [with_response(curves, auction, np.zeros(len(auction.bids))) for auction in auctions]
    # An award relieves nothing until it passes what the curve cuts anyway, so such a unit's cut is left to the award.
    uncut = np.zeros((len(auctions), len(auctions[0].unit_power)), dtype=bool)
    for _ in range(MOST_ROUNDS):
        trial = clear(assumed)
        awards = [clearing.accepted for clearing in trial.clearings]
        uncut |= [(auction.at_units @ accepted).real < 0 for auction, accepted in zip(assumed, awards, strict=True)]
        real = [with_response(curves, *each) for each in zip(assumed, awards, uncut, strict=True)]
        changes = np.array([new.unit_power - old.unit_power for new, old in zip(real, assumed, strict=True)])
        if (np.abs(changes[:, curves.units]) <= SAME_SHARE * curves.sn_mva).all():
            break
        assumed = real
    return trial
