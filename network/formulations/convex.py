"""What a market asks of a convex model of the power flow."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import cvxpy as cp
import numpy as np

from network.arrays import Floats, Ints

UNREACHABLE_PU = 1e3  # larger ratings mark unrated lines and would only spoil the scaling


class LimitRows(NamedTuple):
    """A constraint that stands for these rows of `grid.limits`, in scaled violation."""

    rows: Ints
    constraint: cp.Constraint

    def multipliers(self) -> Floats:
        """By row: a cone's dual of its radius, or the sum over the edges of a polygon."""
        dual = self.constraint.dual_value
        if isinstance(self.constraint, cp.SOC):
            return np.ravel(dual[0])
        return np.reshape(dual, (-1, len(self.rows))).sum(axis=0)


def multipliers(limits: Sequence[LimitRows], count: int) -> Floats:
    """The duals of a solved problem, for each of the `count` rows of `grid.limits`."""
    found = np.zeros(count)
    for part in limits:
        found[part.rows] = part.multipliers()
    return found


class ConvexFormulation(Protocol):
    """The equations of a grid whose nodal injections are expressions in a market's variables."""

    IS_CONIC: ClassVar[bool]  # or else it is linear, and has no losses
    equations: list[cp.Constraint]
    imports: cp.Expression  # MW and Mvar

    def limits(self, allowance: cp.Expression) -> list[LimitRows]:
        """The limits, each relaxed by its row of `allowance`."""

    def vm_pu(self) -> Floats: ...

    def loading_percent(self) -> Floats: ...
