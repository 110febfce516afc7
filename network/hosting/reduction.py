"""Simultaneous backward reduction of scenarios (Heitsch and Römisch, 2003)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from network.arrays import Floats, Ints


@dataclass(frozen=True)
class Reduction:
    kept: Ints
    probabilities: Floats  # of the kept ones, each with those of the deleted ones that are nearest to it
    deleted: Ints  # in the order of their deletion
    distance: float  # Kantorovich's, between the full set and the reduced one


def reduce_scenarios(features: Floats, probabilities: Floats, count: int) -> Reduction:
    """Delete one scenario at a time: the one that leaves all deleted so far, itself included, nearest to the rest."""
    distance = cdist(features, features)
    everyone = np.arange(len(features))
    kept = everyone
    deleted = []
    while len(kept) > count:
        two = np.argpartition(distance[:, kept], 1, axis=1)[:, :2]
        nearest, next_nearest = distance[everyone[:, None], kept[two]].T
        # A deletion sends all that were nearest to it on to their next nearest.
        rise = np.bincount(two[:, 0], probabilities * (next_nearest - nearest), len(kept))
        deleted.append(kept[np.argmin(rise)])
        kept = np.delete(kept, np.argmin(rise))
    heir = distance[:, kept].argmin(axis=1)
    heir[kept] = np.arange(len(kept))  # even among equal scenarios, each kept one keeps its own
    moved = float(probabilities @ distance[everyone, kept[heir]])
    return Reduction(kept, np.bincount(heir, probabilities, len(kept)), np.array(deleted, dtype=int), moved)
