"""The day-ahead market on the AC grid: the cone programme is solved again until AC power flows confirm it.

Each round puts the last schedule's losses into the balance, and holds currents and voltages at its design points. If no
schedule can, the round takes the cheapest of those with the least sum of scaled violations. A step whose schedule
swings from round to round is slowed by a move limit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from agents.day_ahead.day import Day
from agents.day_ahead.dc import DayAheadDC
from agents.day_ahead.design_points import DesignPoints, design_points, excess_of
from agents.day_ahead.market import DayAheadMarket, DaySchedule, Policy, nodal_prices
from agents.market.horizon.problem import HorizonClearing, NodalHorizon
from agents.market.result import NodalClearing, Prices, no_clearing
from agents.market.storage_bids import VirtualBattery
from network.arrays import Floats
from network.formulations.linear_ac import PowerFlowEquations
from network.limits import TOLERANCE
from network.solvers.direct import SolverError
from network.uncertainty.margins import safety_factor

MOST_ROUNDS = 30
FREE_ROUNDS = 8  # after them, a step that still moves is choosing among schedules of nearly equal merit
SETTLED = TOLERANCE / 5  # in scaled violation
SETTLED_LOSSES = 1e-5  # of the step's injections


class DayAheadAC:
    def __init__(self, market: DayAheadMarket) -> None:
        rules = market.rules
        # A unit that reaches its own limit sooner than a line does would leave that line without its relief.
        self.market = replace(market, rules=rules.no_riskier_than("line"))
        self._on_dc = DayAheadDC(market)
        self._z = safety_factor(rules.margin, rules.risk["line"])

    def solve_horizon(self, horizon: NodalHorizon) -> HorizonClearing:
        market = self.market
        day = Day.of(horizon.periods)
        bids = horizon.batteries
        schedule = market.try_clear(day, bids, self._on_dc.line_limits) or self._start_without_limits(horizon, day)
        points = self._design_points(horizon, day, schedule, None)
        move_mw = np.zeros_like(schedule.power_mw)
        reach_mw = np.full(len(points), np.inf)
        rounds = 0
        is_settled = [False]
        while not all(is_settled) and rounds < MOST_ROUNDS:
            rounds += 1
            held = points
            before = schedule
            day = replace(day, losses_mw=np.array([_losses_mw(own) for own in held]))
            schedule = self._round(day, bids, held, reach_mw)
            points = self._design_points(horizon, day, schedule, held)
            is_settled = [self._confirms(day, old, new) for old, new in zip(held, points, strict=True)]
            last_mw = move_mw
            move_mw = schedule.power_mw - before.power_mw
            swings_back = -(move_mw * last_mw).sum(axis=1) > (last_mw**2).sum(axis=1) / 2
            is_slowed = np.logical_not(is_settled) & (swings_back | (rounds >= FREE_ROUNDS))
            reach_mw = np.where(is_slowed, np.minimum(reach_mw, np.abs(move_mw).max(axis=1)) / 2, reach_mw)

        ends = np.cumsum([len(own.rows) for own in held])
        by_step = np.split(schedule.multipliers[0] if ends[-1] else np.zeros(0), ends[:-1])
        periods = []
        for step, own in enumerate(points):
            prices = self._prices(held[step], by_step[step], schedule.energy_price[step])
            clearing = self._clearing(horizon, own, is_settled[step], prices)
            recourse = replace(schedule.recourse(day, bids, step), margin=_margin(own))
            periods.append(replace(clearing, iterations=rounds, recourse=recourse))
        return HorizonClearing(periods, np.zeros(0))

    def _start_without_limits(self, horizon: NodalHorizon, day: Day) -> DaySchedule:
        """Where the plants cannot go low enough, the losses may still take up the surplus."""
        market = self.market
        bids = horizon.batteries
        if schedule := market.try_clear(day, bids, _no_limits):
            return schedule
        least_mw = [plant.min_p_mw for plant in market.plants]
        at_least = np.bincount(market.nodes(())[1:], least_mw[1:], market.grid.size)
        losses_mw = day.losses_mw.copy()
        for step in np.flatnonzero(day.injection_mw.sum(axis=1) + sum(least_mw) > 0).tolist():
            if state := horizon.periods[step].grid.derived(PowerFlowEquations).solve(day.injection[step] + at_least):
                losses_mw[step] = state.interface.real + state.injection.real.sum()
        return market.clear(replace(day, losses_mw=losses_mw), bids, _no_limits)

    def _design_points(
        self, horizon: NodalHorizon, day: Day, schedule: DaySchedule, before: Sequence[DesignPoints] | None
    ) -> list[DesignPoints]:
        """A limit keeps its row once it has one, or else the schedule could swing between two limits."""
        market = self.market
        nodes = market.nodes(horizon.batteries)
        points = []
        for step, auction in enumerate(horizon.periods):
            power_mw = schedule.power_mw[step]
            plants = {plant.unit: complex(power_mw[k]) for k, plant in enumerate(market.plants) if k}
            grid = auction.grid.with_generation(auction.grid.with_injections(auction.unit_power, plants))
            kept = before[step].rows if before else np.zeros(0, dtype=int)
            if not (own := design_points(grid, day, step, nodes, power_mw, schedule.share[step], self._z, kept)):
                raise SolverError(
                    "day_ahead.network: the grid has no AC power flow, even without load. Check its data."
                )
            points.append(own)
        return points

    def _round(
        self, day: Day, bids: Sequence[VirtualBattery], points: Sequence[DesignPoints], reach_mw: Floats
    ) -> DaySchedule:
        market = self.market
        count = sum(len(own.rows) for own in points)
        limits = partial(_limits, points, reach_mw)
        if schedule := market.try_clear(day, bids, partial(limits, np.zeros(count))):
            return schedule
        passed = cp.Variable(count, nonneg=True)
        closest = market.try_clear(day, bids, partial(limits, passed), minimise=cp.sum(passed)) if count else None
        if closest:
            allowed = passed.value + SETTLED / 4  # a cone programme needs an interior
            return market.try_clear(day, bids, partial(limits, allowed)) or closest
        if np.isfinite(reach_mw).any():  # the slack may be at a limit, so that others must cover new losses
            return self._round(day, bids, points, np.full_like(reach_mw, np.inf))
        market.clear(day, bids, _no_limits)  # it says so if the plants cannot cover the losses
        raise SolverError("day_ahead.network: the solver failed on the AC limits. Try 'dc'.")

    def _confirms(self, day: Day, held: DesignPoints, found: DesignPoints) -> bool:
        """Whether the power flows give what the programme expected, in the losses and at each limit that matters."""
        expected = np.full(len(found.rows), -np.inf)
        expected[np.isin(found.rows, held.rows)] = held.predicted_excess(found.power_mw, found.share, self._z)
        missed = np.abs(np.maximum(expected, -SETTLED) - np.maximum(found.excess, -SETTLED))
        missed_mw = abs(_losses_mw(found) - day.losses_mw[found.step])
        size_mw = np.abs(day.injection_mw[found.step]).sum() + np.abs(found.power_mw).sum()
        return bool(missed.max(initial=0.0) < SETTLED and missed_mw <= SETTLED_LOSSES * max(size_mw, 1e-3))

    def _prices(self, held: DesignPoints, duals: Floats, energy_price: float) -> Prices:
        limits = self.market.grid.limits
        multipliers = np.zeros(len(limits))
        multipliers[held.rows] = duals / self.market.rules.hours
        congestion, voltage = np.zeros((2, self.market.grid.size))
        if len(held.rows):
            savings = -multipliers[held.rows, None] * held.state.limit_gradients(held.rows, held.normals).real
            congestion = savings[held.is_current].sum(axis=0)
            voltage = savings[~held.is_current].sum(axis=0)
        return nodal_prices(energy_price, congestion, voltage, multipliers)

    def _clearing(self, horizon: NodalHorizon, found: DesignPoints, is_settled: bool, prices: Prices) -> NodalClearing:
        if not found.has_power_flow:
            return no_clearing(horizon.periods[found.step], "diverged", "the schedule has no AC power flow")
        state = found.state
        clearing = NodalClearing(
            status="shortfall",
            accepted=np.zeros(0),
            vm_pu=np.abs(state.voltage),
            loading_percent=self.market.grid.limits.loading_percent(state.voltage),
            interface_p_mw=state.interface.real,
        )
        if not is_settled:
            detail = f"the AC power flow did not confirm the schedule in {MOST_ROUNDS} rounds"
            return replace(clearing, status="iteration_limit", detail=detail)
        if state.excess.max() > TOLERANCE:
            return clearing
        if not found.is_solved:
            return replace(clearing, detail="some errors within the risk level have no AC power flow")
        if found.excess.max(initial=0.0) > TOLERANCE:
            return replace(clearing, detail=f"no schedule meets the risk level of {self.market.rules.risk['line']:g}")
        return replace(clearing, status="optimal", prices=prices)


def _no_limits(day: Day, policy: Policy, z: float) -> list[cp.Constraint]:
    return []


def _limits(
    points: Sequence[DesignPoints], reach_mw: Floats, allowed: Floats | cp.Variable, day: Day, policy: Policy, z: float
) -> list[cp.Constraint]:
    """The grid's rows, and then how far each step may move from where they were made."""
    constraints = [excess_of(points, day, policy, z) <= allowed] if allowed.size else []
    if len(steps := np.flatnonzero(np.isfinite(reach_mw))) and len(policy.nodes) > 1:
        move_mw = policy.power[steps, 1:] - np.array([points[step].power_mw[1:] for step in steps.tolist()])
        constraints.append(cp.abs(move_mw) <= reach_mw[steps, None])
    return constraints


def _losses_mw(points: DesignPoints) -> float:
    """None are counted without a power flow, where they would be those of a state that is about to collapse."""
    state = points.state
    return float(state.interface.real + state.injection.real.sum()) if points.has_power_flow else 0.0


def _margin(points: DesignPoints) -> Floats:
    margin = np.zeros(len(points.state.excess))
    margin[points.rows] = (points.excess - points.state.excess[points.rows]) * points.has_power_flow
    return margin
