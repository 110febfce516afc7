"""The first stage's own constraints, and the base case, which has only taps to decide."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from network.arrays import Floats, Ints
from network.errors import InputError
from network.hosting.linear import Layout, LinearGrid
from network.hosting.problem import HostingPlan, Problem
from network.hosting.recourse import FEASIBLE, Rows, ScenarioRows
from network.solvers.incremental import CONSTANT, IncrementalLP

MOST_COMBINATIONS = 50_000
BASE_GAP = 0.25  # in percent of voltage: the base case is a reference, not an optimum
VIOLATION_COST = 1e3


def add_taps(programme: IncrementalLP, problem: Problem) -> Ints:
    """Columns by period and regulator, with (4) and (26) to (28)."""
    low, high = problem.tap_bounds
    taps = programme.add_columns(*low.shape, lower=low, upper=high)
    changes = programme.add_columns(*low[1:].shape)
    columns = np.stack([taps[1:], taps[:-1], changes], axis=-1).reshape(-1, 3)
    for sign in (1.0, -1.0):
        programme.add_rows(columns, np.broadcast_to([sign, -sign, -1.0], columns.shape))
    budgets = programme.add_rows(changes.T, np.ones(changes.T.shape))
    programme.set_row_bounds(budgets, np.full(len(budgets), float(problem.tap_changes)))
    return taps


def add_settings(programme: IncrementalLP, problem: Problem, sizes: Ints, taps: Ints) -> Ints:
    """The columns on which cuts speak, by scenario and period: the first stage, and curtailment within (14)."""
    layout = Layout.of(problem)
    settings = np.full((len(problem.draws), problem.periods, layout.width), CONSTANT, np.int32)
    settings[..., layout.sizes] = sizes
    settings[..., layout.taps] = taps
    curtailed = settings[..., layout.curtailed]
    curtailed[:] = programme.add_columns(*curtailed.shape)
    for draw, columns in zip(problem.draws, curtailed.swapaxes(1, 2), strict=True):
        if len(columns):
            budget = problem.curtailment_share * draw.availability.sum(axis=0)
            programme.add_rows(np.column_stack([columns, sizes]), np.column_stack([np.ones(columns.shape), -budget]))
    return settings


def base_plan(problem: Problem) -> HostingPlan:
    """No new generators, and taps that keep the limits in every scenario with the mean voltage near 1 pu."""
    problem = replace(problem, curtailment_share=0.0, reactive=False)  # so that the three cases share one base
    grids = [LinearGrid(problem, draw) for draw in problem.draws]
    programme = IncrementalLP()
    layout = grids[0].layout
    periods = problem.periods
    settings = np.tile(programme.add_columns(layout.width, upper=0.0), (periods, 1))
    settings[:, 0] = CONSTANT
    settings[:, layout.taps] = (taps := add_taps(programme, problem))
    offset = programme.add_columns(periods)
    violation = np.repeat(programme.add_columns(1), periods)
    programme.set_cost(offset, 100 / periods)
    programme.set_cost(violation[:1], VIOLATION_COST)
    mean = grids[0].voltage[:, problem.grid.limits.voltage_node].mean(axis=1) - np.eye(1, layout.width)
    for sign in (1.0, -1.0):
        programme.add_rows(np.column_stack([settings, offset]), np.column_stack([sign * mean, -np.ones(periods)]))
    scenarios = [ScenarioRows(linear, settings, violation, None) for linear in grids]
    for tap_rows in tap_rows_on(taps, whole_tap_rows(problem, grids, problem.no_margins, idle=True)):
        programme.add_rows(*tap_rows)
    for whole in (False, True):
        while True:
            x = programme.search(taps, absolute_gap=BASE_GAP, nodes=None).x if whole else programme.solve()
            if x is None:
                raise InputError(
                    f"hosting.tap_changes: with no new generator, the grid needs more than {problem.tap_changes} to keep "
                    "its voltage limits in every scenario. Raise it, or widen [limits]."
                )
            if not [programme.add_rows(*new) for rows in scenarios for new in rows.broken(x, 0.0)]:
                break
        if x[violation[0]] > FEASIBLE:
            excess = np.max([linear.excess(x[settings]).max(axis=0) for linear in grids], axis=0)
            raise InputError(
                f"with no new generator, no tap schedule keeps the {problem.limit_names[int(excess.argmax())]} in "
                "every scenario, so there is nothing to host. Widen [limits], "
                "or change hosting.regulators or hosting.tap_changes."
            )
    assert x is not None
    return HostingPlan(np.zeros(len(problem.sites)), x[taps].round())


def whole_tap_rows(
    problem: Problem, grids: Sequence[LinearGrid], margins: Floats, idle: bool = False
) -> Iterator[tuple[int, Floats]]:
    """For each period, the convex hull of the whole positions that keep the voltage limits which no generator helps with.

    A regulator's step is many times the gap in energy that is asked for, so without these rows no bound comes close.
    They are functions of (1, taps). With reactive power a generator helps with every limit, and there are none.
    If the generators are `idle`, they help with none.
    """
    ranges = [np.arange(one.low, one.high + 1.0) for one in problem.regulators]
    if problem.reactive or not ranges or np.prod([float(len(one)) for one in ranges]) > MOST_COMBINATIONS:
        return
    everything = np.stack(np.meshgrid([1.0], *ranges), axis=-1).reshape(-1, 1 + len(ranges))
    layout = grids[0].layout
    limits = np.arange(len(problem.grid.limits.voltage_node))
    for period in range(problem.periods):
        periods = np.full(len(limits), period)
        unused = np.ones((problem.periods, layout.width))
        rows = np.array([linear.limit_rows(unused, periods, limits) for linear in grids])
        rows[..., 0] += margins[:, period, limits] - FEASIBLE
        rows = rows[(rows[..., layout.sizes] >= 0).all(axis=-1) | idle][:, np.r_[0, layout.taps]]
        kept = everything
        while len(rows) and len(kept):  # a few rows rule out most positions, and most rows then rule out none
            kept = kept[(kept @ rows[:: max(len(rows) // 20, 1)].T <= 0).all(axis=1)]
            rows = rows[(kept @ rows.T > 0).any(axis=0)]
        if len(kept):
            yield period, _hull(kept[:, 1:])


def tap_rows_on(taps: Ints, by_period: Iterable[tuple[int, Floats]]) -> Iterator[Rows]:
    """`whole_tap_rows` on a programme's columns."""
    for period, rows in by_period:
        yield np.tile(np.append(CONSTANT, taps[period]), (len(rows), 1)), rows


def _hull(points: Floats) -> Floats:
    each = np.eye(points.shape[1])
    rows = [np.column_stack([-points.max(axis=0), each]), np.column_stack([points.min(axis=0), -each])]
    try:
        if len(each) > 1:
            rows.append(
                np.roll(np.unique(ConvexHull(points).equations.round(9), axis=0), 1, axis=1)
                - 1e-7 * np.eye(1, len(each) + 1)
            )
    except QhullError:  # the points lie in a plane, and their box must do
        pass
    return np.vstack(rows)
