"""The master problem (43): the first stage, the retained scenarios, and cuts that stand for the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints
from network.hosting.first_stage import add_settings, add_taps, tap_rows_on
from network.hosting.linear import Layout, LinearGrid
from network.hosting.problem import Goal, HostingPlan, Problem
from network.hosting.recourse import ROW_TOLERANCE, RecourseResult, ScenarioRows
from network.solvers.incremental import CONSTANT, IncrementalLP, sparse_rows

SLACK = 1e-6
UNHEEDED = 1e3  # in peak flows: an energy so great that no optimality cut takes part
GUESS_GROWTH = 0.03  # of a site's reach: the cuts that a guess relies on are exact only near the relaxed sizes
SHORTFALL_PRICE = 15.0  # in loss tolerances, for missing a guess's capacity by all that may be spared
NEAR_STEPS = 1.5  # a search with whole taps starts from the cuts that lie this close to the relaxed optimum
IDLE_SOLVES = 3  # a cut that was slack this often leaves the programme, until it is broken again


@dataclass(frozen=True)
class MoveLimits:
    """For one solve. Far from the cuts, the master's proposals teach little."""

    size: float = 0.1  # of a site's reach
    tap: float = 1.5  # in steps, where energy counts


USUAL_MOVES = MoveLimits()


@dataclass(frozen=True)
class Proposal:
    plan: HostingPlan
    x: Floats
    bound: float  # on the cost: the mean energy in MW, or minus the capacity
    held_back: bool = False  # by the move limits, in which case it bounds nothing
    worth_of_limits: float = 0.0  # the limits on energy times their prices, as a cost


class Master:
    """Cuts hold for every goal, so one master serves a whole front.

    Beside the first stage it has each scenario's energy and curtailment in each period, on which the cuts speak.
    """

    def __init__(self, problem: Problem, retained: Sequence[LinearGrid], loss_tolerance_mw: float) -> None:
        """`retained` are the first of the problem's scenarios."""
        self.problem = problem
        self.layout = Layout.of(problem)
        self._loss_tolerance_mw = loss_tolerance_mw
        self.programme = programme = IncrementalLP(steepest_edge=True)
        periods = problem.periods
        scenarios = len(problem.draws)
        self.sizes = programme.add_columns(len(problem.sites), upper=problem.largest_mw)
        self.taps = add_taps(programme, problem)
        alone = scenarios if problem.energy_by_scenario else len(retained)
        self._groups = [group for group in np.split(np.arange(scenarios), np.arange(1, alone + 1)) if len(group)]
        self._weights = np.array([problem.probabilities[group].sum() for group in self._groups])
        self.energy = programme.add_columns(len(self._groups), periods, lower=-problem.peak_flow_mva.max())
        self.settings = add_settings(programme, problem, self.sizes, self.taps)
        self._retained = [self._retain(linear, k) for k, linear in enumerate(retained)]
        self._shortfall = programme.add_columns(1, upper=0.0)
        capacity = np.append(self.sizes, self._shortfall)[None]
        self._capacity_row = programme.add_rows(capacity, -np.ones(capacity.shape))
        if problem.energy_by_scenario:
            self._energy_rows = programme.add_rows(self.energy, np.ones(self.energy.shape))
        else:
            self._energy_rows = programme.add_rows(self.energy.reshape(1, -1), np.repeat(self._weights, periods)[None])
        self._fixed_rows = programme.highs.getNumRow()
        self._pool = sp.csr_array((0, programme.width))
        self._pool_bound = np.zeros(0)
        self._active, self._idle = np.zeros((2, 0), dtype=int)

    def _retain(self, linear: LinearGrid, scenario: int) -> ScenarioRows:
        programme = self.programme
        settings = self.settings[scenario]
        reactive = settings[:, self.layout.reactive]
        reactive[:] = programme.add_columns(*reactive.shape, lower=-np.inf)
        losses = programme.add_columns(len(settings), linear.loss_groups)
        values = np.column_stack([linear.consumption_mw, np.ones(losses.shape), np.full(len(losses), -1.0)])
        programme.add_rows(np.column_stack([settings, losses, self.energy[scenario]]), values)
        rows = ScenarioRows(linear, settings, np.full(len(settings), CONSTANT, np.int32), losses)
        for capability in rows.capability():
            programme.add_rows(*capability)
        return rows

    def aim(self, goal: Goal) -> None:
        programme = self.programme
        periods = self.problem.periods
        self.goal = goal
        self._needed = np.zeros(0, bool)
        programme.set_cost(self.sizes, -1.0 * periods if goal.maximise_capacity else 0.0)
        programme.set_cost(self.energy, 0.0 if goal.maximise_capacity else self._weights[:, None])
        most_mw = UNHEEDED * self.problem.peak_flow_mva.max()
        programme.set_bounds(
            self.energy, *((-self.problem.peak_flow_mva.max(), np.inf) if goal.needs_energy else (most_mw, np.inf))
        )
        self.allow(0.0, 0.0)

    def allow(self, leeway: float, spare_mw: float) -> None:
        """The goal's energy limits and this share more, and its least capacity less `spare_mw`."""
        self.programme.set_row_bounds(self._capacity_row, np.array([spare_mw - self.goal.least_mw]))
        stated = self.goal.energy_limits_mw
        limits = np.full(len(self._energy_rows), np.inf) if stated is None else stated + leeway * np.abs(stated)
        self.programme.set_row_bounds(self._energy_rows, self.problem.periods * limits)

    def add(self, columns: Ints, values: Floats) -> None:
        """Rows that hold for every plan. They enter the programme when they are broken."""
        matrix, bound = sparse_rows(columns, values, self.programme.width)
        self._pool = sp.vstack([self._pool, matrix], format="csr")
        self._pool_bound = np.append(self._pool_bound, bound)

    def add_tap_rows(self, by_period: Iterable[tuple[int, Floats]]) -> None:
        if found := list(tap_rows_on(self.taps, by_period)):
            self.add(*(np.concatenate(part) for part in zip(*found, strict=True)))

    def learn(self, outcomes: Sequence[RecourseResult], x: Floats | None) -> int:
        """Keep the outcomes' cuts, and count those that `x` breaks."""
        count = 0
        layout = self.layout
        known = len(self._pool_bound)
        for scenario, outcome in list(enumerate(outcomes))[len(self._retained) :]:
            speaks = outcome.speaking_periods(layout)
            count += self._keep(
                self.settings[scenario, speaks], outcome.feasibility_cuts[speaks], x, ROW_TOLERANCE / 10
            )
        for k, group in list(enumerate(self._groups))[len(self._retained) :]:
            if outcomes[0].optimality_cuts is not None:
                shares = self.problem.probabilities[group, None, None] / self._weights[k]
                cuts = shares * np.array([outcomes[scenario].optimality_cuts for scenario in group])
                shared = slice(layout.first_stage.stop)
                columns = [self.settings[0, :, shared], *self.settings[group][..., layout.curtailed], self.energy[k]]
                values = [cuts[..., shared].sum(axis=0), *cuts[..., layout.curtailed], -np.ones(self.problem.periods)]
                count += self._keep(np.column_stack(columns), np.column_stack(values), x, self._loss_tolerance_mw / 4)
        if x is not None:
            return count + self._learn_retained(x)
        # A search starts from this plan. Without its cuts the first proposal is wild, and wakes thousands of others.
        self._enter(np.arange(known, len(self._pool_bound)))
        return count

    def _keep(self, columns: Ints, values: Floats, x: Floats | None, tolerance: float) -> int:
        broken = np.ones(len(values), bool) if x is None else np.einsum("tk,tk->t", values, x[columns]) > tolerance
        if broken.any():
            self.add(columns[broken], values[broken])
        return int(broken.sum())

    def _learn_retained(self, x: Floats) -> int:
        count = 0
        for rows in self._retained:
            for columns, values in rows.broken(x, self._loss_tolerance_mw if self.goal.needs_energy else np.inf):
                self.add(columns, values)
                count += len(columns)
        return count

    def relax(
        self, taps: Floats | None, centre: HostingPlan | None, limits: MoveLimits = USUAL_MOVES
    ) -> Proposal | None:
        """The optimum with these taps, or with any, whole or not. It stays near `centre` if it can."""
        columns = np.append(self.sizes, self.taps)
        (low, high) = self.problem.tap_bounds if taps is None else (taps, taps)
        whole = np.append(np.zeros(len(self.sizes)), low), np.append(self.problem.largest_mw, high)
        boxes: list[tuple[Floats, ...]] = [whole]
        if centre:
            move = limits.tap if self.goal.needs_energy else np.inf
            near = (
                np.append(np.zeros(len(self.sizes)), centre.taps - move),
                np.append(self._grown(centre.sizes_mw, limits.size), centre.taps + move),
            )
            boxes.insert(0, (np.clip(near[0], *whole), np.clip(near[1], *whole)))
        for box in boxes:
            self.programme.set_bounds(columns, *box)
            while (x := self.programme.solve()) is not None:
                if not self._activate(x) and not (self._learn_retained(x) and self._activate(x)):
                    (reduced, multipliers) = self.programme.duals()
                    slope = reduced[columns]
                    limits_mw = self.goal.energy_limits_mw
                    worth = 0.0 if limits_mw is None else multipliers[self._energy_rows] @ np.abs(limits_mw)
                    held = ((slope > SLACK) & (box[0] > whole[0])) | ((slope < -SLACK) & (box[1] < whole[1]))
                    proposal = self._proposal(x, self.programme.highs.getObjectiveValue())
                    self._retire(x)
                    return replace(proposal, held_back=bool(held.any()), worth_of_limits=float(worth))
        return None

    def energy_of(self, proposal: Proposal) -> float:
        """The mean energy that the cuts promise."""
        return float(self._weights @ proposal.x[self.energy].mean(axis=1))

    def _grown(self, sizes_mw: Floats, share: float) -> Floats:
        return np.minimum(sizes_mw + share * np.maximum(self.problem.reach_mw, sizes_mw), self.problem.largest_mw)

    def search(
        self,
        relaxed: Proposal,
        tolerance: float,
        seconds: float,
        nodes: int | None,
        cutoff: float = np.inf,
        near: Sequence[RecourseResult] = (),
        kept_taps: Floats | None = None,
    ) -> tuple[Proposal | None, float]:
        """The best proposal with whole taps and a cost below `cutoff`, and a bound on the cost of any.

        With `near`, the outcomes of `relaxed`, it is a quick guess whose bound means nothing: the taps stay close to
        the relaxed ones, the optimality cuts take the curtailment as given, and the least capacity has a price.
        With `kept_taps`, only those move that are NaN in it.
        """
        periods = self.problem.periods
        (low, high) = self.problem.tap_bounds
        per_step = abs(self._pool[:, self.taps.ravel()]).sum(axis=1)
        close = self._pool_bound - self._pool @ relaxed.x[:-1] <= NEAR_STEPS * per_step + SLACK
        # What was learnt since the goal's first search came from whole taps, and must not be forgotten.
        self._needed = np.append(self._needed, np.full(len(close) - len(self._needed), len(self._needed) > 0))
        rows = np.flatnonzero(close | self._needed)
        matrix = self._pool[rows]
        bound = self._pool_bound[rows]
        most = self.problem.largest_mw
        if near:
            taps = relaxed.plan.taps
            low = np.maximum(low, np.ceil(taps - NEAR_STEPS))
            high = np.minimum(high, np.floor(taps + NEAR_STEPS))
            most = self._grown(relaxed.plan.sizes_mw, GUESS_GROWTH)
            matrix, bound = self._with_curtailment_given(matrix, bound, near)
        if kept_taps is not None:
            low = np.where(np.isnan(kept_taps), low, kept_taps)
            high = np.where(np.isnan(kept_taps), high, kept_taps)
        integer = self.programme.copy(self._fixed_rows)
        integer.add_matrix(matrix, bound)
        integer.set_bounds(self.taps, low, high)
        integer.set_bounds(self.sizes, 0.0, most)
        if near and self.goal.spare_mw:  # near the greatest capacity, HiGHS may else find no schedule at all
            integer.set_bounds(self._shortfall, 0.0, np.inf)
            integer.set_cost(self._shortfall, SHORTFALL_PRICE * self._loss_tolerance_mw * periods / self.goal.spare_mw)
        found = integer.search(self.taps, tolerance * periods, nodes, seconds, cutoff * periods)
        if found.x is None:
            return None, found.bound / periods
        self._needed |= self._pool @ found.x[:-1] - self._pool_bound > SLACK
        found.x[self.taps] = found.x[self.taps].round()
        return self._proposal(found.x, found.cost), found.bound / periods

    def _with_curtailment_given(
        self, matrix: sp.csr_array, bound: Floats, outcomes: Sequence[RecourseResult]
    ) -> tuple[sp.csr_array, Floats]:
        part = self.layout.curtailed
        first = len(self._retained)
        given = np.zeros(matrix.shape[1])
        is_given = np.zeros(matrix.shape[1])
        given[self.settings[..., part]] = [outcome.settings[:, part] for outcome in outcomes]
        is_given[self.settings[first:, :, part]] = 1.0
        on_energy = sp.diags_array((abs(matrix[:, self.energy.ravel()]).sum(axis=1) > 0).astype(float))
        moved = on_energy @ matrix @ sp.diags_array(is_given)
        return sp.csr_array(matrix - moved), bound - moved @ given

    def _proposal(self, x: Floats, objective: float) -> Proposal:
        return Proposal(HostingPlan(np.maximum(x[self.sizes], 0.0), x[self.taps]), x, objective / self.problem.periods)

    def _activate(self, x: Floats) -> bool:
        excess = self._pool @ x[:-1] - self._pool_bound
        broken = np.setdiff1d(np.flatnonzero(excess > SLACK / 2), self._active)
        # Of the cuts on one variable, the worst mostly settles the others too.
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        last = self._pool.indices[self._pool.indptr[broken + 1] - 1] if self._pool.nnz else broken
        broken = broken[np.unique(last, return_index=True)[1]]
        self._enter(broken)
        return bool(len(broken))

    def _enter(self, cuts: Ints) -> None:
        self.programme.add_matrix(self._pool[cuts], self._pool_bound[cuts])
        self._active = np.append(self._active, cuts)
        self._idle = np.append(self._idle, np.zeros(len(cuts), int))

    def _retire(self, x: Floats) -> None:
        slack = (self._pool_bound - self._pool @ x[:-1])[self._active] > SLACK
        self._idle = np.where(slack, self._idle + 1, 0)
        gone = self._idle >= IDLE_SOLVES
        self.programme.highs.deleteRows(int(gone.sum()), (self._fixed_rows + np.flatnonzero(gone)).astype(np.int32))
        self._active = self._active[~gone]
        self._idle = self._idle[~gone]
