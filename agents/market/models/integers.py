"""All-or-nothing bids and minimum acceptance ratios: minimum * taken <= accepted <= quantity * taken."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from agents.market.auction import NodalAuction
from agents.market.result import NodalClearing
from network.arrays import Floats, Ints
from network.capability import Flexibility
from network.solvers.direct import Programme, SolverError

MAX_NODES = 300


def with_switches(
    programme: Programme, auction: NodalAuction, origin: Floats, excluded: Sequence[Floats]
) -> tuple[Programme, Ints]:
    """Add a binary for each block to a programme whose leading variables are moves from `origin`."""
    indivisible = auction.indivisible
    count = len(programme.cost)
    pick = sp.eye_array(count, format="csr")[indivisible]
    others = np.reshape(excluded, (-1, len(indivisible)))
    matrix = sp.block_array(
        [
            [programme.matrix, None],
            [pick, -sp.diags_array(auction.flexibility.upper[indivisible])],
            [-pick, sp.diags_array(auction.minimum[indivisible])],
            [None, sp.csr_array(2 * others - 1)],  # differ from each excluded choice in at least one block
        ],
        format="csr",
    )
    none = np.zeros(len(indivisible))
    every = np.ones(len(indivisible))
    switched = Programme(
        np.concatenate([programme.cost, none]),
        np.concatenate([programme.lower, none]),
        np.concatenate([programme.upper, every]),
        matrix,
        np.concatenate([programme.bound, -origin[indivisible], origin[indivisible], others.sum(axis=1) - 1]),
    )
    return switched, count + np.arange(len(indivisible))


def branch_and_bound(auction: NodalAuction, solve: Callable[[Flexibility], NodalClearing]) -> NodalClearing:
    """Depth-first search over the blocks, for models that no MILP solver takes. Each leaf is solved with all fixed."""
    indivisible = auction.indivisible
    best = None
    if not len(indivisible):
        return solve(auction.flexibility)
    slack = 1e-7 * auction.cost_scale
    pending = [(np.full(len(indivisible), np.nan), -np.inf)]
    nodes = 0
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
        share = np.clip(clearing.accepted[indivisible] / auction.minimum[indivisible], 0.0, 1.0)
        doubt = np.where(undecided, np.minimum(share, 1 - share), 0.0)
        if doubt.max() < 1e-6:
            pending.append((np.where(undecided, np.round(share), taken), merit))
            continue
        chosen = np.arange(len(indivisible)) == np.argmax(doubt)
        pending += [(np.where(chosen, choice, taken), merit) for choice in (0.0, 1.0)]
    if best is None:
        raise SolverError("no choice of blocks could be solved")
    unfinished = any(bound < best.merit(auction) - slack for _, bound in pending)
    return replace(
        best, status="node_limit" if unfinished and best.status == "optimal" else best.status, iterations=nodes
    )
