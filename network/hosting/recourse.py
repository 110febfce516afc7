"""The second stage of one scenario: curtailment and reactive power, for a given plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from network.arrays import Floats, Ints
from network.hosting.linear import Layout, LinearGrid
from network.hosting.problem import HostingPlan
from network.solvers.direct import SolverError
from network.solvers.incremental import CONSTANT, IncrementalLP

FEASIBLE = 2e-4  # as scaled violation: a fiftieth of what the security check lets pass
NEARLY_FEASIBLE = 0.01  # enough for a plan whose taps are still fractions
ROW_TOLERANCE = 1e-5
MEAN_LOSS_ERROR = 0.7  # of the tolerance. Only the mean counts, and the last few periods would take half the solves
ROWS_PER_PERIOD = 40  # past this, the limits and tangents that are slack leave a programme
VIOLATION_COST = (
    0.02  # in peak flows for each unit of scaled violation; it only keeps the cuts of infeasible plans tame
)

Rows = tuple[Ints, Floats]  # columns and values, as `sparse_rows` takes them


@dataclass(frozen=True)
class RecourseResult:
    """A scenario's answer to a plan. Cuts are functions of the setting, one for each period.

    The paper's cut (44) is their sum over the periods. A period's own cut holds too, if it counts that period's
    curtailment at the price of the budget (14), and the master learns far more from them one by one.
    """

    settings: Floats  # by period, with the recourse filled in
    violation: Floats  # by period, the least excess that the recourse must leave
    pressed: Ints  # by limit, the periods in which it is the one that is broken, or that takes curtailment
    feasibility_cuts: Floats  # not above 0 for any feasible plan
    energy_mw: float | None = None  # the mean over the periods
    optimality_cuts: Floats | None = None  # not above the period's energy for any feasible plan
    exact_energy_mw: float | None = None  # as it is reported

    @property
    def feasible(self) -> bool:
        return bool(self.violation.max() <= FEASIBLE)

    def speaking_periods(self, layout: Layout) -> np.ndarray:
        """Those whose feasibility cut says something: they break a limit, or compete for the curtailment budget."""
        return (self.violation > ROW_TOLERANCE) | self.feasibility_cuts[:, layout.curtailed].any(axis=1)


class ScenarioRows:
    """The constraints of one scenario on a programme's columns. Limits and losses come only as they are broken."""

    def __init__(self, linear: LinearGrid, settings: Ints, violation: Ints, losses: Ints | None) -> None:
        self.linear = linear
        self.settings = settings
        self.violation = violation
        self.losses = losses

    def capability(self) -> Iterator[Rows]:
        """(13) and (34)."""
        linear = self.linear
        layout = self.linear.layout
        size = np.eye(layout.width)[layout.sizes]
        rows = [-linear.generation.real] if linear.problem.curtailment_share else []
        for normal in linear.problem.side_normals if linear.problem.reactive else ():
            if normal.real > 0:
                rows.append((linear.generation * normal.conjugate()).real - size)
        for values in rows:
            yield np.repeat(self.settings, len(size), axis=0), values.reshape(-1, layout.width)

    def broken(self, x: Floats, loss_tolerance_mw: float, margins: Floats | None = None) -> Iterator[Rows]:
        """In each period: the worst limit of each kind, and the losses that `x` understates."""
        linear = self.linear
        settings = x[self.settings]
        limits = self.linear.problem.grid.limits
        allowed = np.where(self.violation == CONSTANT, 0.0, x[self.violation])
        margins = np.zeros((len(settings), len(limits) + 1)) if margins is None else margins
        excess = linear.excess(settings) + margins - allowed[:, None]
        voltages = len(limits.voltage_node)
        kinds = (0, voltages // 2), (voltages // 2, voltages), (voltages, len(limits) + 1)
        worst = np.column_stack([first + excess[:, first:last].argmax(axis=1) for first, last in kinds])
        periods, kind = np.nonzero(np.take_along_axis(excess, worst, axis=1) > ROW_TOLERANCE)
        if len(periods):
            values = linear.limit_rows(settings, periods, worst[periods, kind])
            values[:, 0] += margins[periods, worst[periods, kind]]
            slack = self.violation[periods]
            yield (
                np.column_stack([self.settings[periods], slack]),
                np.column_stack([values, -1.0 * (slack != CONSTANT)]),
            )
        if self.losses is not None:
            missing = linear.losses_mw(settings) - x[self.losses]
            too_low = missing.sum(axis=1, keepdims=True) > loss_tolerance_mw
            periods, groups = np.nonzero(too_low & (missing > loss_tolerance_mw / max(linear.loss_groups, 1)))
            if len(periods) and missing.sum(axis=1).mean() > MEAN_LOSS_ERROR * loss_tolerance_mw:
                values = np.column_stack([linear.loss_rows(settings, periods, groups), np.full(len(periods), -1.0)])
                yield np.column_stack([self.settings[periods], self.losses[periods, groups]]), values


class _Phase:
    """One linear programme. Every period has its own copy of the sizes, so reduced costs give each period's cut."""

    def __init__(self, linear: LinearGrid, with_energy: bool) -> None:
        self.linear = linear
        self.programme = IncrementalLP()
        layout = linear.layout
        programme = self.programme
        periods = len(linear.voltage)
        self.own = programme.add_columns(periods, layout.width - 1)
        settings = np.column_stack([np.full(periods, CONSTANT, np.int32), self.own])
        programme.set_bounds(settings[:, layout.reactive], -np.inf, np.inf)
        losses = programme.add_columns(periods, linear.loss_groups) if with_energy else None
        self.rows = ScenarioRows(linear, settings, programme.add_columns(periods), losses)
        self.unit_mw = linear.problem.peak_flow_mva.max() or 1.0
        self.violation_cost = VIOLATION_COST * self.unit_mw if with_energy else 1.0
        programme.set_cost(self.rows.violation, self.violation_cost)
        if losses is not None:
            programme.set_cost(self.own, linear.consumption_mw[:, 1:])
            programme.set_cost(losses, 1.0)
        curtailed = settings[:, layout.curtailed].T
        self.budget = programme.add_rows(curtailed, np.ones(curtailed.shape))
        for rows in self.rows.capability():
            programme.add_rows(*rows)
        self._own_rows = programme.highs.getNumRow()

    def solve(self, plan: HostingPlan, margins: Floats, loss_tolerance_mw: float) -> tuple[Floats, Floats, Floats]:
        """The settings, the violations and the cuts."""
        linear = self.linear
        layout = self.linear.layout
        programme = self.programme
        rows = self.rows
        fixed = layout.settings(plan)[:, layout.first_stage]
        programme.set_bounds(rows.settings[:, layout.first_stage], fixed, fixed)
        budget_mw = linear.problem.curtailment_share * linear.draw.availability.sum(axis=0) * plan.sizes_mw
        programme.set_row_bounds(self.budget, budget_mw[: len(self.budget)])
        while True:
            if (x := programme.solve()) is None:
                raise SolverError("HiGHS: a second stage that has a solution was called infeasible")
            if not [programme.add_rows(*new) for new in rows.broken(x, loss_tolerance_mw, margins)]:
                break
        settings = x[rows.settings]
        violation = x[rows.violation]
        (reduced, multipliers) = programme.duals()
        value = self.violation_cost * violation
        if rows.losses is not None:
            value += np.einsum("tk,tk->t", linear.consumption_mw, settings) + x[rows.losses].sum(axis=1)
        cuts = np.zeros(settings.shape)
        cuts[:, layout.first_stage] = reduced[rows.settings[:, layout.first_stage]]
        cuts[:, layout.curtailed] = -multipliers[self.budget]
        cuts[:, 0] = value - np.einsum("tk,tk->t", cuts, settings)
        programme.drop_slack_rows(self._own_rows, ROWS_PER_PERIOD * len(settings))
        return settings, violation, cuts


class Subproblem:
    """Two programmes that stay warm: one finds the least violation, the other the least energy."""

    def __init__(self, linear: LinearGrid, loss_tolerance_mw: float) -> None:
        self.linear = linear
        self._loss_tolerance_mw = loss_tolerance_mw
        self.restart(linear.problem.no_margins[0])

    def restart(self, margins: Floats) -> None:
        """With any margins, negative ones too, and so without the rows that were found."""
        self._feasibility = _Phase(self.linear, with_energy=False)
        self._energy = _Phase(self.linear, with_energy=True)
        self.margins = margins

    def tighten(self, margins: Floats) -> None:
        """Margins only grow, so every row and cut that was found stays valid."""
        self.margins = np.maximum(self.margins, margins)

    def solve(self, plan: HostingPlan, with_energy: bool, roughness: float = 1.0) -> RecourseResult:
        """`roughness` is a factor on the error in losses at which the search for the least energy ends."""
        settings, violation, feasibility_cuts = self._feasibility.solve(plan, self.margins, 0.0)
        strained = (violation > FEASIBLE) | (settings[:, self.linear.layout.curtailed] > 0).any(axis=1)
        pressed = (self.linear.excess(settings) + self.margins > violation[:, None] - FEASIBLE)[strained].sum(axis=0)
        if not with_energy:
            return RecourseResult(settings, violation, pressed, feasibility_cuts)
        allowed = np.where(violation > FEASIBLE, np.inf, violation + ROW_TOLERANCE * 2)
        settings, optimality_cuts = self._least_energy(plan, allowed, roughness)
        energy_mw = float(self.linear.energy_mw(settings).mean())
        exact_mw = float(self.linear.exact_energy_mw(settings).mean())
        return RecourseResult(settings, violation, pressed, feasibility_cuts, energy_mw, optimality_cuts, exact_mw)

    def operate(self, plan: HostingPlan) -> Floats:
        """The settings that an operator would choose. Unlike those of `solve`, they pass no limit to save energy."""
        violation = self._feasibility.solve(plan, self.margins, 0.0)[1]
        return self._least_energy(plan, violation + ROW_TOLERANCE * 2, 1.0)[0]

    def _least_energy(self, plan: HostingPlan, allowed: Floats, roughness: float) -> tuple[Floats, Floats]:
        self._energy.programme.set_bounds(self._energy.rows.violation, 0.0, allowed)
        settings, _, cuts = self._energy.solve(plan, self.margins, roughness * self._loss_tolerance_mw)
        return settings, cuts
