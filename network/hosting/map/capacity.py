"""From each step's capacities to the size of a unit that is connected through all of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from network.arrays import Bools, Floats, Ints
from network.hosting.map.search import NO_POWER_FLOW, SMALLEST_MW, Capacities, StepSearch
from network.hosting.map.states import ControlledStep, Controls, States
from network.limits import TOLERANCE
from network.powerflow.security import OperatingPoint, solve_in_pandapower
from network.schedule import GridVariants

FIRST_GUESS_MW = 0.01
SAME_PU = 1e-6
VALUES_AT_ONCE = 200_000  # cases times nodes, which bounds the memory


@dataclass(frozen=True)
class Sizes:
    """By connection. The last four are of the firm size, and a step is -1 where nothing limits that."""

    firm_mw: Floats
    curtailed_mw: Floats
    steps: Ints
    rows: Ints
    confirmed: Bools
    was_broken: Bools  # the limit that stops it, before anything was added


@dataclass(frozen=True)
class MapProblem:
    variants: GridVariants
    controls: Controls
    per_mw: sp.csr_array  # the injection by connection and node, for each MW of a new unit
    profiles: Floats  # by step and connection: its power as a share of its size
    curtailment: float  # the share of its energy that it may lose


def find_sizes(
    problem: MapProblem, points: Iterable[OperatingPoint], advance: Callable[[], None]
) -> tuple[Sizes, Bools]:
    """Also whether each step is secure with nothing added."""
    count = problem.per_mw.shape[0]
    sizes_mw = np.full(problem.profiles.shape, np.inf)  # at which each step meets a limit
    guess_mw = np.full(count, FIRST_GUESS_MW)
    firm = _FirmSizes(problem)
    positions = np.array(problem.controls.changers.stored, dtype=int)
    is_secure = []
    replays = []
    for step, point in enumerate(points):
        search = StepSearch(ControlledStep(problem.variants, problem.controls, point), positions)
        if problem.controls.taps_are_local:
            replays.append((search.step, positions))  # far smaller than the search
        [positions] = search.base.positions
        is_secure.append(bool((search.base.excess <= TOLERANCE).all()))
        shares = problem.profiles[step]
        for cases in _batches(problem, (shares > 0) & firm.can_be_limited):
            found = search.capacities(problem.per_mw[cases].toarray(), guess_mw[cases])
            sizes_mw[step, cases] = found.p_mw / shares[cases]
            is_guess = np.isfinite(found.p_mw) & (found.p_mw > SMALLEST_MW)
            guess_mw[cases[is_guess]] = found.p_mw[is_guess]
            firm.lower(step, search, cases, found)
        advance()
    _leave_windows(problem, replays, firm, sizes_mw)
    curtailed_mw = curtailed_sizes(sizes_mw, problem.profiles, problem.curtailment)
    sizes = Sizes(firm.sizes_mw, curtailed_mw, firm.steps, firm.rows, firm.confirmed(), firm.was_broken())
    return sizes, np.array(is_secure)


def _batches(problem: MapProblem, is_chosen: Bools) -> Iterator[Ints]:
    chosen = np.flatnonzero(is_chosen)
    at_once = max(VALUES_AT_ONCE // problem.per_mw.shape[1], 1)
    return (chosen[first : first + at_once] for first in range(0, len(chosen), at_once))


def _leave_windows(
    problem: MapProblem, replays: list[tuple[ControlledStep, Ints]], firm: "_FirmSizes", sizes_mw: Floats
) -> None:
    """Lowers the firm sizes, and the steps' own, until each firm size passes in every step.

    A step can be insecure in a window of power just before a local tap moves, and one step's edge may lie in another's.
    """
    is_unproven = np.isfinite(firm.sizes_mw)
    while is_unproven.any():
        before_mw = firm.sizes_mw.copy()
        for step, (controlled, starts) in enumerate(replays):
            search = StepSearch(controlled, starts)
            shares = problem.profiles[step]
            for cases in _batches(problem, is_unproven & (shares > 0) & (firm.sizes_mw > 0)):
                per_mw = problem.per_mw[cases].toarray()
                p_mw = firm.sizes_mw[cases] * shares[cases]
                if (fails := search.fails(p_mw[:, None] * per_mw)).any():
                    found = search.capacities(per_mw[fails], p_mw[fails])  # it stays below a guess that fails
                    sizes_mw[step, cases[fails]] = found.p_mw / shares[cases[fails]]
                    firm.lower(step, search, cases[fails], found)
        is_unproven = firm.sizes_mw < before_mw


class _FirmSizes:
    """The least size so far, with the state in which it meets its limit."""

    def __init__(self, problem: MapProblem) -> None:
        count = problem.per_mw.shape[0]
        self._problem = problem
        self._searches: dict[int, StepSearch] = {}
        self._positions = np.zeros((count, len(problem.controls.changers.changers)), dtype=int)
        self.sizes_mw = np.full(count, np.inf)
        self.steps = np.full(count, -1)
        self.rows = np.zeros(count, dtype=int)
        a = problem.variants.under(()).admittances
        # The external grid takes whatever is connected at its own bus.
        self.can_be_limited = (abs(problem.per_mw[:, a.slack]).sum(axis=1) == 0) | (a.slack_share is not None)

    def lower(self, step: int, search: StepSearch, cases: Ints, found: Capacities) -> None:
        sizes_mw = found.p_mw / self._problem.profiles[step, cases]
        is_lower = sizes_mw < self.sizes_mw[cases]
        lowered = cases[is_lower]
        self.sizes_mw[lowered] = sizes_mw[is_lower]
        self.steps[lowered] = step
        self.rows[lowered] = found.rows[is_lower]
        self._positions[lowered] = found.positions[is_lower]
        self._searches[step] = search
        self._searches = {own: self._searches[own] for own in np.unique(self.steps[self.steps >= 0]).tolist()}

    def confirmed(self) -> Bools:
        """Whether pandapower's solver finds each limiting state inside the limits. No power needs no proof."""
        confirmed = np.ones(len(self.steps), dtype=bool)
        for case in np.flatnonzero((self.steps >= 0) & (self.sizes_mw > 0)).tolist():
            search = self._searches[int(self.steps[case])]
            ours = self._limiting_state(case)
            grid = search.step.grid_at(self._positions[case]).with_generation(ours.unit_power[0])
            solution = solve_in_pandapower(grid, ours.injection[0])
            is_same = solution is not None and np.abs(solution[1] - ours.voltage[0]).max() < SAME_PU
            confirmed[case] = is_same and search.passes(ours)[0]
        return confirmed

    def was_broken(self) -> Bools:
        """An overload that the unit cures, and then meets in the other direction, does not count."""
        was_broken = np.zeros(len(self.steps), dtype=bool)
        for case in np.flatnonzero((self.steps >= 0) & (self.rows != NO_POWER_FLOW)).tolist():
            row = self.rows[case]
            if self._searches[int(self.steps[case])].base.excess[0, row] > TOLERANCE:
                was_broken[case] = self.sizes_mw[case] == 0 or self._limiting_state(case).excess[0, row] > TOLERANCE
        return was_broken

    def _limiting_state(self, case: int) -> States:
        step = int(self.steps[case])
        added = self.sizes_mw[case] * self._problem.profiles[step, case] * self._problem.per_mw[[case]].toarray()
        return self._searches[step].step.at_positions(added + 0j, self._positions[[case]])


def curtailed_sizes(sizes_mw: Floats, profiles: Floats, curtailment: float) -> Floats:
    """The size S that loses just this share of its energy, if it is cut back in each step whose own size s is less.

    With the profile f, cutting back in the k tightest steps loses sum f (S - s). Each k bounds S, and the least holds.
    """
    order = np.argsort(sizes_mw, axis=0)
    shares = np.take_along_axis(profiles, order, axis=0)
    kept_mw = shares * np.where(shares > 0, np.take_along_axis(sizes_mw, order, axis=0), 0.0)
    beyond_budget = shares.cumsum(axis=0) - curtailment * shares.sum(axis=0)
    with np.errstate(all="ignore"):
        return np.where(beyond_budget > 1e-12, kept_mw.cumsum(axis=0) / beyond_budget, np.inf).min(axis=0)
