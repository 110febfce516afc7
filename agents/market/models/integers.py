"""All-or-nothing bids and minimum acceptance ratios: minimum * taken <= accepted <= quantity * taken."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from agents.market.auction import Auction
from agents.market.result import Clearing
from network.arrays import Floats, Ints
from network.capability import Flexibility
from network.solvers.direct import Programme, SolverError

MAX_NODES = 300


def with_switches(
    programme: Programme, auction: Auction, origin: Floats, excluded: Sequence[Floats]
) -> tuple[Programme, Ints]:
    """Add a binary for each block to a programme whose leading variables are moves from `origin`."""
    blocks, count = auction.blocks, len(programme.cost)
    pick = sp.eye_array(count, format="csr")[blocks]
    others = np.reshape(excluded, (-1, len(blocks)))
    matrix = sp.block_array(
        [
            [programme.matrix, None],
            [pick, -sp.diags_array(auction.flexibility.upper[blocks])],
            [-pick, sp.diags_array(auction.minimum[blocks])],
            [None, sp.csr_array(2 * others - 1)],  # differ from each excluded choice in at least one block
        ],
        format="csr",
    )
    none, every = np.zeros(len(blocks)), np.ones(len(blocks))
    switched = Programme(
        np.concatenate([programme.cost, none]),
        np.concatenate([programme.lower, none]),
        np.concatenate([programme.upper, every]),
        matrix,
        np.concatenate([programme.bound, -origin[blocks], origin[blocks], others.sum(axis=1) - 1]),
    )
    return switched, count + np.arange(len(blocks))


def branch_and_bound(auction: Auction, solve: Callable[[Flexibility], Clearing]) -> Clearing:
    """Depth-first search over the blocks, for models that no MILP solver takes. Each leaf is solved with all fixed."""
    blocks, best = auction.blocks, None
    if not len(blocks):
        return solve(auction.flexibility)
    slack = 1e-7 * auction.book_value
    pending, nodes = [(np.full(len(blocks), np.nan), -np.inf)], 0
    while pending and (nodes < MAX_NODES or best is None):
        taken, bound = pending.pop()
        ceiling = best.merit(auction) - slack if best else np.inf
        if bound >= ceiling:
            continue
        nodes += 1
        try:
            clearing = solve(auction.committed(taken))
        except SolverError:
            if nodes == 1:
                raise
            continue  # the blocks taken here do not fit their units
        if (merit := clearing.merit(auction)) >= ceiling:
            continue
        if not (undecided := np.isnan(taken)).any():
            best = clearing
            continue
        share = np.clip(clearing.accepted[blocks] / auction.minimum[blocks], 0.0, 1.0)
        doubt = np.where(undecided, np.minimum(share, 1 - share), 0.0)
        if doubt.max() < 1e-6:
            pending.append((np.where(undecided, np.round(share), taken), merit))
            continue
        chosen = np.arange(len(blocks)) == np.argmax(doubt)
        pending += [(np.where(chosen, choice, taken), merit) for choice in (0.0, 1.0)]
    if best is None:
        raise SolverError("no choice of blocks could be solved")
    unfinished = any(bound < best.merit(auction) - slack for _, bound in pending)
    return replace(
        best, status="node_limit" if unfinished and best.status == "optimal" else best.status, iterations=nodes
    )
