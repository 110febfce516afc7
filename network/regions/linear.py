"""The `linear` method, on the whole grid or feeder by feeder."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints
from network.capability import POLYGON_SIDES
from network.regions.models import LinearModel, jacobian_model, operating_point
from network.regions.polytope import Polytope, Space, unit_space
from network.regions.problem import EmptyRegion, Outline, RegionProblem
from network.solvers.direct import Programme
from network.topology import feeders

FEEDER_DIRECTIONS = np.exp(2j * np.pi * np.arange(48) / 48)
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
    return polytope_of(problem, model, settings).trace(settings.tolerance)[0]


def polytope_of(
    problem: RegionProblem, model: LinearModel, settings: Settings, line: tuple[complex, complex] | None = None
) -> Polytope:
    """`line`, a point and a direction, keeps the import on that line."""
    space = unit_space(problem.flexibility, settings.sides)
    limits = problem.grid.limits
    if line:
        across, offset = ((np.conj(line[1]) * part).imag for part in (model.exchange, line[0] - model.interface))
        held = space.programme.with_rows(sp.csr_array(np.stack([across, -across])), np.array([offset, -offset]))
        return Polytope(model, Space(held), limits, FINER * settings.sides)
    wanted = len(space.programme.bound) >= BY_FEEDER_FROM_ROWS if settings.by_feeder is None else settings.by_feeder
    if wanted and not problem.grid.has_phases:
        with suppress(EmptyRegion):  # the mixes are only part of the polytope, so the whole one decides that
            mixed = Polytope(
                model, _feeder_mixes(problem, model, space, FINER * settings.sides), limits, FINER * settings.sides
            )
            mixed.farthest(1)
            return mixed
    return Polytope(model, space, limits, FINER * settings.sides)


def _feeder_mixes(problem: RegionProblem, model: LinearModel, space: Space, sides: int) -> Space:
    """The dispatches in which each feeder mixes the vertices of its own region.

    Feeders are mapped under their own limits twice: alone, and with the busbar voltage that the others cause when
    they push the same way. The LP over the mixes then holds every limit of the grid, the transformer's included.
    """
    grid = problem.grid
    limits = problem.grid.limits
    number = feeders(grid)
    a = grid.admittances
    branch_feeder = np.maximum(number[a.from_node], number[a.to_node])
    row_feeder = np.concatenate([number[limits.voltage_node], branch_feeder[limits.end_branch]])
    column_feeder = np.repeat(number[problem.nodes], 2)
    parts: list[tuple[Ints, Ints, Polytope]] = []
    for feeder in np.unique(column_feeder):
        rows: Ints = np.flatnonzero((row_feeder == feeder) & (feeder > 0))
        columns: Ints = np.flatnonzero(column_feeder == feeder)
        parts.append((rows, columns, Polytope(model.part(rows, columns), space.part(columns), limits, sides)))

    alone = np.zeros((len(FEEDER_DIRECTIONS), len(column_feeder)))
    for _, columns, polytope in parts:
        alone[:, columns] = [polytope.farthest(direction) for direction in FEEDER_DIRECTIONS]
    together = model.move(alone)
    blocks = []
    for rows, columns, polytope in parts:
        vertices: list[Floats] = list(alone[:, columns])
        for direction, offset in zip(
            FEEDER_DIRECTIONS, together[:, rows] - polytope.model.move(alone[:, columns]), strict=True
        ):
            with suppress(EmptyRegion):
                vertices.append(polytope.farthest(direction, offset))
        blocks.append(np.unique(vertices, axis=0).T)

    basis = sp.csr_array(sp.block_diag(blocks))[np.argsort(np.concatenate([columns for _, columns, _ in parts]))]
    total = sp.csr_array(sp.block_diag([np.ones((1, block.shape[1])) for block in blocks]))
    none = np.zeros(basis.shape[1])
    ones = np.ones(len(blocks))
    return Space(
        Programme(none, none, none + 1, sp.vstack([total, -total], format="csr"), np.append(ones, -ones)), basis
    )
