"""The ways in which a dispatch that keeps the couplings can move, if only some of its bids may."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from agents.market.horizon.rows import CouplingRows
from network.arrays import Bools, Floats, Ints

FORGOTTEN = 1e-9  # of a change in an account, after many periods of loss


@dataclass(frozen=True)
class FreeMoves:
    """z + to_columns @ w, for w between `lower` and `upper`. The moving bids are its first variables."""

    to_columns: sp.csr_array
    lower: Floats
    upper: Floats
    rows: Ints  # of the couplings, that w must still keep


def free_moves(rows: CouplingRows, z: Floats, moving: Bools) -> FreeMoves:
    """An account's level needs a variable only in a period in which one of its bids moves, and fades in between.

    Those are few, and without the others an interior-point solver is ten times as fast.
    """
    count = rows.bid_count
    is_free = np.isin(rows.groups, rows.groups[:count][moving]) & (rows.lower < rows.upper)
    is_free[:count] &= moving
    leader = np.arange(len(z))
    factor = np.ones(len(z))
    is_kept = np.ones(len(rows.bound), dtype=bool)
    if rows.accounts:
        levels, balances, retention, _ = (np.array(part) for part in zip(*rows.accounts.values(), strict=True))
        is_moved = (abs(rows.matrix[:, :count]) @ is_free[:count])[balances] > 0
        is_kept[balances] = is_moved
        factor[levels[:, 0]] = is_moved[:, 0]
        for period in range(1, levels.shape[1]):
            now, before = levels[~is_moved[:, period]][:, [period, period - 1]].T
            leader[now] = leader[before]
            factor[now] = factor[before] * retention[~is_moved[:, period], period]
        is_free[levels] = is_moved
    follows = np.flatnonzero(is_free[leader] & (factor > FORGOTTEN))
    variable = (np.cumsum(is_free) - 1)[leader[follows]]
    lower = np.full(is_free.sum(), -np.inf)
    upper = np.full(is_free.sum(), np.inf)
    np.maximum.at(lower, variable, (rows.lower - z)[follows] / factor[follows])
    np.minimum.at(upper, variable, (rows.upper - z)[follows] / factor[follows])
    to_columns = sp.csr_array((factor[follows], (follows, variable)), shape=(len(z), len(lower)))
    return FreeMoves(to_columns, np.minimum(lower, 0.0), np.maximum(upper, 0.0), np.flatnonzero(is_kept))
