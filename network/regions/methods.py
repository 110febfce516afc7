"""Map a region with a method chosen by name, and have pandapower judge its vertices."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from network.arrays import Complexes
from network.errors import InputError, require_extra, suggest
from network.powerflow.security import Verdict, check_security
from network.regions import fme, simple
from network.regions.certified import certified
from network.regions.confirmation import judge_vertices
from network.regions.linear import Settings, linear
from network.regions.models import operating_point
from network.regions.problem import EmptyRegion, NoPowerFlow, Outline, RegionProblem
from network.regions.shapes import extent
from network.solvers.direct import SolverError

MethodName = Literal["linear", "certified", "opf", "fme", "gsk", "minkowski", "montecarlo"]
RegionStatus = Literal["found", "empty", "diverged", "failed"]
METHODS: tuple[str, ...] = get_args(MethodName)
BY_PHASE = ("linear", "certified", "montecarlo")  # the methods that hold on a grid with phases
PAPER_SIDES = 16  # elimination grows fast with the sides, and `gsk` shares its polytope
# How far pandapower's exchange may lie from a vertex, as a share of the region's diagonal.
CONFIRMED_WITHIN = 0.01
CERTIFIED_WITHIN = 1e-4
ROUNDING_MVA = 1e-5  # of a power flow, for each MVA of exchange and for at least one


@dataclass(frozen=True)
class RegionResult:
    method: str
    status: RegionStatus
    seconds: float
    outline: Outline | None = None
    detail: str = ""  # the limit that empties the region, or why a solver failed
    verdicts: tuple[Verdict, ...] = ()  # of the vertices, once confirmed
    reached: tuple[complex, ...] = ()  # pandapower's exchange at each vertex; NaN where it diverges
    confirmation_seconds: float = 0.0

    @property
    def confirmed(self) -> bool:
        """Whether pandapower has found every vertex secure, and at the exchange that the vertex claims."""
        return all(verdict.secure for verdict in self.verdicts) and self.is_reached()

    @property
    def miss_mva(self) -> float | None:
        """The farthest that pandapower's exchange lies from its vertex, of those that it has solved."""
        misses = np.abs(np.array(self.reached) - self.points) if self.reached else np.zeros(0)
        return float(np.nanmax(misses)) if np.isfinite(misses).any() else None

    def is_reached(self, within: float = CONFIRMED_WITHIN) -> bool:
        if self.miss_mva is None:
            return False
        rounding_mva = ROUNDING_MVA * max(np.abs(self.points).max(), 1.0)
        return bool(self.miss_mva <= within * abs(extent(self.points)) + rounding_mva)

    @property
    def points(self) -> Complexes:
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
    """A `certified` region is always confirmed, and fails if pandapower rejects or misses a vertex."""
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
    verdicts, reached = judge_vertices(problem, outline.dispatch)
    judged = replace(mapped, verdicts=verdicts, reached=reached, confirmation_seconds=time.perf_counter() - started)
    if method == "certified" and not all(verdict.secure for verdict in verdicts):
        return replace(mapped, status="failed", outline=None, detail="pandapower rejects a vertex")
    if method == "certified" and not judged.is_reached(CERTIFIED_WITHIN):
        detail = f"pandapower misses a vertex by {judged.miss_mva:.3g} MVA"
        return replace(mapped, status="failed", outline=None, detail=detail)
    return judged


def _single_point(problem: RegionProblem) -> Outline:
    verdict = check_security(problem.grid, problem.injection, problem.unit_power)
    if not verdict.secure:
        raise EmptyRegion(verdict.violated_limit) if verdict.converged else NoPowerFlow
    state, _ = operating_point(problem)
    return Outline(np.array([state.imports(problem.slack)]), np.zeros((1, 0), dtype=complex), state.excess[None])
