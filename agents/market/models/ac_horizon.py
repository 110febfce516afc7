"""The `ac` model over a horizon. Each period has the equations of ac.py, and the couplings join their awards.

Each round solves one LP over all bids, from the basis of the round before. Once its steps overshoot, it only says which
bids gain by moving. A second step over only those knows each period's curvature, and a line search makes a merit
function fall. The search ends when the LP promises nothing, so its duals are the multipliers of the AC problem: they
give the prices and the value of stored energy.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.horizon.rows import CouplingRows
from agents.market.models.ac import MAX_COMMITMENTS, WORTHWHILE, evaluate, first_point
from agents.market.models.ac_horizon_step import HorizonIterate, HorizonStep, HorizonStepper, nearest_coupled
from agents.market.models.ac_search import MERIT_MEMORY
from agents.market.models.ac_step import FEASIBILITY, Iterate
from agents.market.result import NEGLIGIBLE_VIOLATION, NodalClearing, ac_clearing
from network.arrays import Bools, Floats
from network.formulations.linear_ac import PowerFlowEquations
from network.solvers.direct import SolverError

MAX_ITERATIONS = 60
MAX_STALLS = 4  # line searches that find no better point
MAX_VAIN_COMMITMENTS = 8  # choices of the switches, one after the other, that turn out no better
OPTIMALITY = 3e-9  # of the horizon's cost scale
LEAST_WEIGHT = 1e-3  # of a period's cost scale, so that mending a row counts even where that costs nothing
STILL_MW = 1e-9


@dataclass(frozen=True, kw_only=True)
class _End:
    """Where a search has ended, with the linear step that holds its multipliers."""

    point: HorizonIterate
    step: HorizonStep
    iterations: int
    settled: bool
    is_soft: bool


class SequentialHorizonAC:
    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        rows = horizon.rows
        is_warm = horizon.start is not None
        clearing, point = _optimise(first_horizon_point(horizon), rows, is_warm)
        return _commit(point, clearing) if len(rows.switches) else clearing


def first_horizon_point(horizon: NodalHorizon) -> HorizonIterate:
    """As near as the couplings allow to the auction before, or else to each period's own first point."""
    points = []
    for auction in horizon.periods:
        if (point := first_point(auction.grid.derived(PowerFlowEquations), auction)) is None:
            raise SolverError(f"the power flow of step {auction.step} diverges with and without the bids")
        points.append(point)
    own = np.concatenate([point.x for point in points])
    uncoupled = HorizonIterate(horizon, own, points)
    for wanted in (horizon.start, own):
        if wanted is not None and (start := _moved(uncoupled, nearest_coupled(horizon.rows, wanted), False)):
            return start
    raise SolverError("the power flow diverges with the awards that the couplings demand")


def _moved(point: HorizonIterate, z: Floats, on_pieces: bool = True) -> HorizonIterate | None:
    points = []
    for old, x in zip(point.points, point.horizon.rows.by_period(z), strict=True):
        new: Iterate | None = old
        if not np.array_equal(x, old.x):
            equations = old.auction.grid.derived(PowerFlowEquations)
            new = evaluate(equations, old.auction, x, old.target, old.state.voltage, old.pieces if on_pieces else None)
        if new is None:
            return None
        points.append(new)
    return HorizonIterate(point.horizon, z, points)


def _optimise(point: HorizonIterate, rows: CouplingRows, is_warm: bool) -> tuple[HorizonClearing, HorizonIterate]:
    """The optimum with any open switches taken as divisible."""
    end = _search(point, rows, np.zeros(len(point.points), dtype=bool), is_warm)
    if end.is_soft:
        rest = _around_short_periods(end.point, rows)
        end = replace(rest, iterations=end.iterations + rest.iterations, settled=end.settled and rest.settled)
    return _horizon_clearing(end), end.point


def priced_around_shortfalls(start: HorizonIterate, z: Floats) -> HorizonClearing | None:
    """The clearing at another solver's optimum, whose multipliers a shortfall has left without bounds."""
    point = _moved(start, z, False)
    return _horizon_clearing(_around_short_periods(point, start.horizon.rows)) if point else None


def _around_short_periods(point: HorizonIterate, rows: CouplingRows) -> _End:
    """Penalties would reach the other periods' prices through stored energy. So the short periods are fixed."""
    short = np.array([own.residual.max(initial=0.0) > NEGLIGIBLE_VIOLATION for own in point.points])
    return _search(point, rows.with_periods_fixed(short, point.z), short, True)


def _horizon_clearing(end: _End) -> HorizonClearing:
    clearings = [
        _clearing(own, multipliers, end)
        for own, multipliers in zip(end.point.points, end.point.by_period(end.step.multipliers), strict=True)
    ]
    return HorizonClearing(clearings, end.point.z, end.step.coupling_multipliers)


def _clearing(point: Iterate, multipliers: Floats, end: _End) -> NodalClearing:
    price = point.energy_price(multipliers)
    clearing = ac_clearing(
        point.auction, point.state, point.x, point.target, price, point.limit_multipliers(multipliers)
    )
    if not end.settled:
        clearing = replace(clearing, status="iteration_limit", prices=None, detail="the search did not settle")
    return replace(clearing, iterations=end.iterations)


def _search(point: HorizonIterate, rows: CouplingRows, ignored: Bools, is_warm: bool) -> _End:
    """As in ac.py, it is repeated while generators want to go on to pieces of their curves that were not searched."""
    searched = set[bytes]()
    iterations = 0
    while True:
        searched.add(np.concatenate([own.pieces for own in point.points]).tobytes())
        end = _search_pieces(point, rows, ignored, is_warm or bool(iterations))
        iterations += end.iterations
        multipliers = end.point.by_period(end.step.multipliers)
        wanted = [own.wanted_pieces(found) for own, found in zip(end.point.points, multipliers, strict=True)]
        if np.concatenate(wanted).tobytes() in searched:
            return replace(end, iterations=iterations)
        points = [
            Iterate(own.auction, own.x, own.state, own.target, pieces)
            for own, pieces in zip(end.point.points, wanted, strict=True)
        ]
        point = HorizonIterate(point.horizon, end.point.z, points)


def _search_pieces(point: HorizonIterate, rows: CouplingRows, ignored: Bools, is_warm: bool) -> _End:
    stepper = HorizonStepper(rows, ignored)
    count = rows.bid_count
    moving = np.zeros(count, dtype=bool)
    weights = np.zeros(len(point.residual))
    counted = ~np.repeat(ignored, np.diff(point.first_rows))
    least_weights = counted * LEAST_WEIGHT * point.horizon.cost_scale / len(point.points)
    recent = deque([point], maxlen=MERIT_MEMORY)
    curved: HorizonStep | None = None
    settled = False
    stalls = 0
    for iteration in range(1, MAX_ITERATIONS + 1):
        linear = stepper.linear_step(point)
        weights = np.max([weights / 2, np.minimum(2 * linear.multipliers, point.penalty), least_weights], axis=0)
        if settled := settled or _is_settled(point, linear, weights, counted):
            break
        if curved is None and (trial := _moved(point, point.z + linear.move)):
            # LP steps are cheap, so they serve for as long as they keep half of what they promise.
            gained = point.merit(weights) - trial.merit(weights)
            if (iteration == 1 and not is_warm) or gained > max(_gain(point, linear, weights) / 2, 0.0):
                point = trial
                recent = deque([point], maxlen=MERIT_MEMORY)
                continue
        is_inside = (point.z > rows.lower + STILL_MW) & (point.z < rows.upper - STILL_MW)
        moving |= (is_inside | (np.abs(linear.move) > STILL_MW))[:count]
        curved = stepper.quadratic_step(point, moving, (curved or linear).multipliers)
        step = curved or linear
        weights = np.maximum(weights, np.minimum(2 * step.multipliers, point.penalty))
        if curved:  # it keeps the circles, whose multipliers may be of any size
            weights[point.circle_rows] *= point.residual[point.circle_rows] > FEASIBILITY
        if settled := _is_settled(point, step, weights, counted):
            trial = _moved(point, point.z + step.move)
            if trial and (trial.residual <= np.maximum(point.residual, 0.0) + FEASIBILITY).all():
                point = trial
        elif trial := _line_search(point, step, weights, max(past.merit(weights) for past in recent)):
            point = trial
            recent.append(point)
        elif (stalls := stalls + 1) > MAX_STALLS:
            break
    return _End(point=point, step=linear, iterations=iteration, settled=settled, is_soft=stepper.is_soft)


def _gain(point: HorizonIterate, step: HorizonStep, weights: Floats) -> float:
    promised = point.cost + point.cost_slopes @ step.move + weights @ np.maximum(step.residual, 0.0)
    return point.merit(weights) - float(promised)


def _is_settled(point: HorizonIterate, step: HorizonStep, weights: Floats, counted: Bools) -> bool:
    """The step promises nothing, and mends no constraint that the point breaks."""
    noise = OPTIMALITY * point.horizon.cost_scale + 1e-9 * weights @ (1 + np.maximum(point.residual, 0.0))
    unmended = (point.residual <= FEASIBILITY) | (step.residual > FEASIBILITY)
    return bool(_gain(point, step, weights) <= noise and unmended[counted].all())


def _line_search(point: HorizonIterate, step: HorizonStep, weights: Floats, ceiling: float) -> HorizonIterate | None:
    gain = _gain(point, step, weights)
    for fraction in 0.5 ** np.arange(16):
        trial = _moved(point, point.z + fraction * step.move)
        if trial and trial.merit(weights) <= ceiling - 0.1 * fraction * gain:
            return trial
    return None


def _commit(point: HorizonIterate, relaxed: HorizonClearing) -> HorizonClearing:
    """Choose the switches by a MILP at the best dispatch so far, fix them, and search again, as ac.py does."""
    horizon = point.horizon
    rows = horizon.rows
    untried = rows
    best = None
    best_merit = np.inf
    proven = True
    vain = 0
    iterations = relaxed.periods[0].iterations
    for _ in range(MAX_COMMITMENTS):
        try:
            step = HorizonStepper(untried, np.zeros(len(point.points), dtype=bool), rows.switches).linear_step(point)
        except SolverError:
            if best is None:
                raise
            break
        proven = step.proven
        soft = np.where(np.isfinite(point.penalty) & (step.residual > NEGLIGIBLE_VIOLATION), point.penalty, 0.0)
        promised = point.cost + point.cost_slopes @ step.move + soft @ step.residual
        traded = sum(abs(own.auction.cost) @ own.x for own in point.points)
        if promised >= best_merit - WORTHWHILE * traded - 1e-7 * horizon.cost_scale:
            break
        choice = np.round((point.z + step.move)[rows.switches])
        untried = untried.excluding(choice)
        vain += 1
        if found := _with_choice(point, rows.with_fixed(rows.switches, choice)):
            iterations += found[0].periods[0].iterations
            if (merit := horizon.merit(found[0].periods)) < best_merit:
                vain = 0 if merit < best_merit - WORTHWHILE * traded else vain
                best, point = found
                best_merit = merit
        if vain >= MAX_VAIN_COMMITMENTS or not proven:
            proven = False
            break
    else:
        proven = False
    if best is None:
        raise SolverError("the power flow diverges for every choice of blocks that was tried")
    periods = [
        replace(
            own, iterations=iterations, status="node_limit" if own.status == "optimal" and not proven else own.status
        )
        for own in best.periods
    ]
    return replace(best, periods=periods)


def _with_choice(point: HorizonIterate, fixed: CouplingRows) -> tuple[HorizonClearing, HorizonIterate] | None:
    try:
        start = _moved(point, nearest_coupled(fixed, point.z[: fixed.bid_count]), False)
        return _optimise(start, fixed, True) if start else None
    except SolverError:
        return None  # these blocks do not fit their units
