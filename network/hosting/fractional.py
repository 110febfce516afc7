"""The optimum with fractional taps, found only as closely as whole taps can use it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from network.hosting.incumbent import Incumbent
from network.hosting.master import Master, MoveLimits, Proposal
from network.hosting.problem import HostingPlan, blend
from network.hosting.recourse import RecourseResult
from network.hosting.solution import energy_excess

PRECISIONS = (0.6, 0.3, 0.15)  # shares of the gaps, in the order in which they are tried
MOST_ROUNDS = 40
HALF_STEP_LIMITS = MoveLimits(size=0.25, tap=np.inf)
VIOLATION = 0.25  # scaled; rounding a tap moves a voltage by as much
ROUGHNESS = 10.0  # of the losses, far from the optimum


class FractionalTaps:
    def __init__(self, master: Master) -> None:
        self._master = master
        self._problem = master.problem
        self._optima: dict[float, HostingPlan] = {}  # of earlier goals, by their mean energy

    def near_optimum(
        self, best: Incumbent, centre: HostingPlan, precision: float
    ) -> tuple[Proposal, list[RecourseResult]] | None:
        """A plan with fractional taps that is within this share of the gaps of their optimum, and a bound.

        Where energy counts, cuts are taken only half way to each proposal. Proposals leap from side to side of a
        smooth optimum, and cuts from between them raise the bound in half as many rounds.
        """
        goal = best.goal
        share = 0.5 if goal.needs_energy else 1.0
        limits = HALF_STEP_LIMITS if goal.needs_energy else MoveLimits()
        roughness = ROUGHNESS if goal.needs_energy and precision == PRECISIONS[0] else 1.0
        near = None
        for _ in range(MOST_ROUNDS):
            if (proposal := self._master.relax(None, centre, limits)) is None:
                return None
            if not proposal.held_back:
                best.raise_bound(proposal.bound)
            centre = blend([centre, proposal.plan], [1 - share, share])
            x = proposal.x if near is None else near.x + share * (proposal.x - near.x)
            near = replace(proposal, plan=centre, x=x)
            outcomes = best.try_plan(centre, proposal, roughness)[0]
            error = self._error_in_gaps(best, near, outcomes)
            feasible = max(outcome.violation.max() for outcome in outcomes) < VIOLATION * precision
            settled = feasible and error < precision and roughness < 2
            if best.proven or best.out_of_time or (settled and self._bounds_closely(best, proposal)):
                break
            roughness = float(np.clip(error, 1.0, ROUGHNESS))
        assert near
        if goal.needs_energy:
            self._optima[best.energy(outcomes)] = centre
        return near, outcomes

    def expected_optimum(self, best: Incumbent, start: HostingPlan) -> HostingPlan:
        """With fractional taps the problem is convex, so a blend of two optima is feasible, and near the one between."""
        if (limits := best.goal.energy_limits_mw) is None or len(self._optima) < 2:
            return start
        energies = sorted(self._optima)
        level = self._problem.probabilities @ np.broadcast_to(limits, len(self._problem.draws))
        shares = [float(np.interp(level, energies, own)) for own in np.eye(len(energies))]
        expected = blend([self._optima[energy] for energy in energies], shares)
        best.try_plan(expected, None, ROUGHNESS)
        return expected

    def _error_in_gaps(self, best: Incumbent, near: Proposal, outcomes: Sequence[RecourseResult]) -> float:
        """How far the plan is from what the master promises."""
        if not best.goal.needs_energy:
            return 0.0
        scale = max(abs(near.bound), best.gaps.loss_tolerance_mw(self._problem))
        if not best.goal.maximise_capacity:
            return (best.energy(outcomes) - near.bound) / scale / best.gaps.energy
        lacking = (-near.bound - near.plan.capacity_mw) / scale
        return lacking / best.gaps.capacity + energy_excess(self._problem, best.goal, outcomes) / best.gaps.energy

    def _bounds_closely(self, best: Incumbent, proposal: Proposal) -> bool:
        """Whether the move limits hide no optimum that is notably better."""
        if proposal.held_back and (free := self._master.relax(None, None)):
            best.raise_bound(free.bound)
            return proposal.bound - free.bound <= best.close_to(proposal) / 2
        return True
