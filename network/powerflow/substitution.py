"""Forward and backward substitution for many right-hand sides at once, by level scheduling.

Unknowns of one *level* do not depend on each other, so one sparse product finds them all for every right-hand side.
SuperLU goes through the unknowns one by one, which for factors as sparse as a grid's takes several times as long.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints


class Levels:
    """Each unknown's level. It is kept for as long as it fits, for pivoting seldom changes the factors' pattern."""

    def __init__(self, size: int) -> None:
        self._level: Ints = np.zeros(size, dtype=int)

    def above(self, later: Ints, earlier: Ints) -> Ints:
        """Levels in which each `later` unknown stands above its `earlier` one."""
        if (self._level[later] <= self._level[earlier]).any():
            level = [0] * len(self._level)
            order = np.argsort(later, kind="stable")
            for one, other in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
                if level[one] <= level[other]:
                    level[one] = level[other] + 1
            self._level = np.array(level)
        return self._level


class Substitution:
    """Solves A x = b, or with `transposed` A' x = b, from SuperLU's factors of A."""

    def __init__(self, lu: Any, levels: Levels, transposed: bool) -> None:
        first, second = (lu.U.T, lu.L.T) if transposed else (lu.L, lu.U)
        below = sp.tril(first, -1, format="coo")
        above = sp.triu(second, 1, format="coo")
        level = levels.above(np.append(below.row, above.col), np.append(below.col, above.row))
        order = np.argsort(level, kind="stable")
        place = np.argsort(order)
        spans = [slice(*ends) for ends in pairwise(np.append(0, np.cumsum(np.bincount(level))).tolist())]
        # Both factors get a diagonal of ones, and its values are divided out between the two passes.
        below.data /= first.diagonal()[below.col]
        above.data /= second.diagonal()[above.row]
        self._diagonal = (first.diagonal() * second.diagonal())[order, None]
        self._forward = _by_level(below, place, spans[1:])
        self._backward = _by_level(above, place, spans[-2::-1])
        given, found = (lu.perm_c, lu.perm_r) if transposed else (lu.perm_r, lu.perm_c)
        self.rows_given: Ints = np.argsort(place[given])
        self.rows_found: Ints = place[found]

    def solve(self, x: Floats) -> None:
        """In place, for each column. It takes `b[rows_given]`, and leaves the solution in `x[rows_found]`."""
        for span, rows in self._forward:
            x[span] -= rows @ x
        x /= self._diagonal
        for span, rows in self._backward:
            x[span] -= rows @ x


def _by_level(factor: Any, place: Ints, spans: list[slice]) -> list[tuple[slice, sp.csr_array]]:
    ordered = sp.csr_array((factor.data, (place[factor.row], place[factor.col])), shape=factor.shape)
    return [(span, ordered[span]) for span in spans]
