"""The `linear` method, on the whole grid or feeder by feeder."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats
from network.capability import POLYGON_SIDES
from network.regions.decomposition import Decomposition, polygon_corners
from network.regions.models import LinearModel, jacobian_model, operating_point
from network.regions.polytope import Polytope, unit_space
from network.regions.problem import Outline, RegionProblem
from network.topology import feeders

GAP = 0.1  # of the outline's tolerance, for each LP that is solved by feeder
MOST_GROUPS = 64  # further feeders share theirs, for the known dispatches of each take memory
FINER = 4  # a rating is often much larger than the region, so its polygon needs more sides; few of them enter the LP
BY_FEEDER_FROM_ROWS = 1500  # of unit capability; below about this, one LP is faster


@dataclass(frozen=True)
class Settings:
    tolerance: float = 1e-3
    sides: int = POLYGON_SIDES
    points: int = 96  # for `opf`
    samples: int = 10_000  # for `montecarlo`
    seed: int = 0
    by_feeder: bool | None = None  # None: where it is faster


def linear(problem: RegionProblem, settings: Settings) -> Outline:
    model = jacobian_model(problem, *operating_point(problem))
    return Polytopes(problem, settings).of(model).trace(settings.tolerance)[0]


class Polytopes:
    """One problem's polytopes under different linear models. They share the units' limits."""

    def __init__(self, problem: RegionProblem, settings: Settings) -> None:
        self._problem = problem
        self._sides = FINER * settings.sides
        self._space = unit_space(problem.flexibility, settings.sides)
        units = self._space.programme
        wanted = len(units.bound) >= BY_FEEDER_FROM_ROWS if settings.by_feeder is None else settings.by_feeder
        if wanted and not problem.grid.has_phases:
            parts = Decomposition(
                corners=polygon_corners(units),
                own_rows=len(units.bound),
                group=np.unique(feeders(problem.grid)[problem.nodes], return_inverse=True)[1] % MOST_GROUPS,
                gap=GAP * settings.tolerance,
            )
            self._space = replace(self._space, parts=parts)

    def of(self, model: LinearModel, line: tuple[complex, complex] | None = None) -> Polytope:
        """`line`, a point and a direction, keeps the import on that line."""
        space = self._space
        if line:
            across, offset = ((np.conj(line[1]) * part).imag for part in (model.exchange, line[0] - model.interface))
            held = space.programme.with_rows(sp.csr_array(np.stack([across, -across])), np.array([offset, -offset]))
            space = replace(space, programme=held)
        return Polytope(model, space, self._problem.grid.limits, self._sides)

    def near(self, x: Floats, line: tuple[complex, complex] | None = None) -> Polytope | None:
        """With the grid linearised at a dispatch, if that has a power flow."""
        state = self._problem.state(x)
        return self.of(jacobian_model(self._problem, state, x), line) if state else None
