"""Map a region with a method chosen by name, and have pandapower judge its vertices."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from network.errors import InputError, require_extra, suggest
from network.powerflow.security import Verdict, check_security
from network.regions import fme, simple
from network.regions.certified import certified
from network.regions.linear import Settings, linear
from network.regions.models import operating_point
from network.regions.problem import EmptyRegion, NoPowerFlow, Outline, RegionProblem
from network.solvers.direct import SolverError

MethodName = Literal["linear", "certified", "opf", "fme", "gsk", "minkowski", "montecarlo"]
RegionStatus = Literal["found", "empty", "diverged", "failed"]
METHODS: tuple[str, ...] = get_args(MethodName)
PAPER_SIDES = 16  # elimination grows fast with the sides, and `gsk` shares its polytope


@dataclass(frozen=True)
class RegionResult:
    method: str
    status: RegionStatus
    seconds: float
    outline: Outline | None = None
    detail: str = ""  # the limit that empties the region, or why a solver failed
    verdicts: tuple[Verdict, ...] = ()  # of the vertices, once confirmed
    confirmation_seconds: float = 0.0

    @property
    def confirmed(self) -> bool:
        """Whether pandapower has found every vertex secure."""
        return bool(self.verdicts) and all(verdict.secure for verdict in self.verdicts)

    @property
    def points(self) -> np.ndarray:
        return self.outline.points if self.outline else np.zeros(0, dtype=complex)


def find_method(name: str) -> Callable[[RegionProblem, Settings], Outline]:
    if name == "opf":
        require_extra("casadi", "acopf", "The method 'opf'")
        from network.regions.opf import opf

        return opf
    methods = {m.__name__: m for m in (linear, certified, fme.fme, simple.gsk, simple.minkowski, simple.montecarlo)}
    if name not in methods:
        raise InputError(f"there is no region method '{name}'. {suggest(name, METHODS)}")
    return methods[name]


def default_settings(method: str) -> Settings:
    return Settings(sides=PAPER_SIDES) if method in ("fme", "gsk") else Settings()


def map_region(problem: RegionProblem, method: str, settings: Settings, confirm: bool = False) -> RegionResult:
    """A `certified` region is always confirmed, and fails if pandapower rejects a vertex."""
    trace = find_method(method)
    started = time.perf_counter()
    try:
        outline = trace(problem, settings) if problem.units else _single_point(problem)
    except EmptyRegion as empty:
        return RegionResult(method, "empty", time.perf_counter() - started, detail=str(empty))
    except NoPowerFlow:
        return RegionResult(method, "diverged", time.perf_counter() - started, detail="no power flow to start from")
    except SolverError as fault:
        return RegionResult(method, "failed", time.perf_counter() - started, detail=str(fault))
    mapped = RegionResult(method, "found", time.perf_counter() - started, outline)
    if not (confirm or method == "certified" or not problem.units):
        return mapped
    started = time.perf_counter()
    cases = zip(problem.injections(outline.dispatch), problem.unit_powers(outline.dispatch), strict=True)
    verdicts = tuple(check_security(problem.grid, *case) for case in cases)
    if method == "certified" and not all(verdict.secure for verdict in verdicts):
        return replace(mapped, status="failed", outline=None, detail="pandapower rejects a vertex")
    return replace(mapped, verdicts=verdicts, confirmation_seconds=time.perf_counter() - started)


def _single_point(problem: RegionProblem) -> Outline:
    verdict = check_security(problem.grid, problem.injection)
    if not verdict.secure:
        raise EmptyRegion(verdict.violated_limit) if verdict.converged else NoPowerFlow
    state, _ = operating_point(problem)
    return Outline(np.array([state.imports(problem.slack)]), np.zeros((1, 0), dtype=complex), state.excess[None])
