"""A set of scenarios' second stages, which may live in another process."""

from collections.abc import Sequence
from typing import Protocol

from network.arrays import Floats
from network.hosting.linear import LinearGrid
from network.hosting.problem import HostingPlan, Problem
from network.hosting.recourse import RecourseResult, Subproblem


class Subproblems(Protocol):
    def solve(self, plan: HostingPlan, with_energy: bool, roughness: float = 1.0) -> list[RecourseResult]: ...

    def tighten(self, margins: Floats) -> None:
        """Keep this far from the limits from now on: by scenario, period and limit, as scaled violation. None may fall."""

    def restart(self, margins: Floats) -> None:
        """The same for any margins, at the cost of all that was learnt."""


class LocalSubproblems:
    def __init__(self, problem: Problem, scenarios: Sequence[int], loss_tolerance_mw: float) -> None:
        self._each = [Subproblem(LinearGrid(problem, problem.draws[k]), loss_tolerance_mw) for k in scenarios]

    def solve(self, plan: HostingPlan, with_energy: bool, roughness: float = 1.0) -> list[RecourseResult]:
        return [one.solve(plan, with_energy, roughness) for one in self._each]

    def tighten(self, margins: Floats) -> None:
        for one, own in zip(self._each, margins, strict=True):
            one.tighten(own)

    def restart(self, margins: Floats) -> None:
        for one, own in zip(self._each, margins, strict=True):
            one.restart(own)
