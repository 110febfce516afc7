"""From a scenario to its front, checked and confirmed by AC power flow."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.jobs.hosting import tables
from cosim.jobs.hosting.results import HostingResults
from cosim.jobs.hosting.tables import Entry
from cosim.jobs.hosting.workers import subproblems_on
from cosim.results.folder import check_writable
from cosim.results.store import FILES, FORMAT
from cosim.results.summary import versions
from cosim.runtime.progress import status_line
from network.caveats import grid_caveats, unit_caveats
from network.errors import RunError, naming_source
from network.hosting.confirm import Confirmer, energy_worths
from network.hosting.first_stage import base_plan
from network.hosting.fresh import replay_fresh
from network.hosting.front import ParetoPoint, point_of, trace_front, undominated
from network.hosting.linear import LinearGrid
from network.hosting.lshaped import LShaped
from network.hosting.problem import HOURS_PER_YEAR, Goal
from network.hosting.replay import Replay, Replayer
from network.hosting.solution import Gaps, Method
from network.hosting.subproblems import Subproblems
from network.solvers.direct import SolverError
from scenarios.hosting.case import HostingCase, build_hosting
from scenarios.hosting.export import plan_scenario
from scenarios.loading import LoadedScenario

QUICK = {
    "step_hours": 6,
    "draws": 40,
    "scenarios": 3,
    "fresh_draws": 1,
    "points": 3,
    "capacity_gap_percent": 3.0,
}
# In percent. Only wide gaps can be proven for whole taps, and without taps they would hide a saving of losses.
GAPS_WITH_TAPS = {"capacity_gap_percent": 2.0, "energy_gap_percent": 0.5}
GAPS_WITHOUT_TAPS = {"capacity_gap_percent": 1.0, "energy_gap_percent": 0.05}
OWN_FILES = ("front.parquet", "sizes.parquet", "taps.parquet")


@dataclass
class _Progress:
    show: Callable[[str], None]
    stage: str = ""
    seconds: dict[str, float] = field(default_factory=dict)

    def announce(self, stage: str) -> None:
        self.stage = stage
        self.show(stage)

    def watch(self, goal: Goal, best: float, bound: float) -> None:
        what, unit, factor = ("capacity", "MW", 1.0) if goal.maximise_capacity else ("energy", "MWh", HOURS_PER_YEAR)
        low, high = (f"{factor * end:.5g}" if np.isfinite(end) else "?" for end in (best, bound)[:: -goal.sign])
        self.show(f"{self.stage}: the best {what} lies between {low} and {high} {unit}")

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[f"{name}_seconds"] = time.perf_counter() - started


def study_hosting(
    loaded: LoadedScenario, workers: int | None, out: str | Path | None, force: bool, report: bool, progress: bool
) -> HostingResults:
    """If it ends early, the plans that are finished are still written to `out`."""
    case = build_hosting(loaded)
    inputs = dict(case.files)
    if out is not None:
        check_writable(
            Path(out), [*FILES, *OWN_FILES, *inputs, *(f"plan-{k + 1}.toml" for k in range(case.spec.points))], force
        )
    entries: list[Entry] = []
    with status_line(progress) as show, naming_source(loaded.label):
        told = _Progress(show)
        try:
            for entry in _entries(case, workers, told):
                entries.append(entry)
        except (SolverError, RunError, KeyboardInterrupt) as fault:
            stop = RunError(f"{fault}. Try another seed, or looser gaps.") if isinstance(fault, SolverError) else fault
            if out is not None and len(entries) > 1:
                status = "interrupted" if isinstance(fault, KeyboardInterrupt) else "failed"
                _results(case, entries, inputs, status, told.seconds).save(out, force=force, report=False)
                stop.add_note(f"The plans that were finished are kept in {out}.")
            raise stop from None
    results = _results(case, entries, inputs, "complete", told.seconds)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


def _entries(case: HostingCase, workers: int | None, told: _Progress) -> Iterator[Entry]:
    """The base case, the linear plans, and then the confirmed ones."""
    problem = case.problem
    spec = case.spec
    gaps = Gaps(*(percent / 100 for percent in _gaps_percent(case).values()))
    tolerance_mw = gaps.loss_tolerance_mw(problem)
    replayer = Replayer(problem)
    grids = [LinearGrid(problem, draw) for draw in problem.draws]

    def replayed(number: int, point: ParetoPoint) -> Replay:
        told.announce(f"Point {number}: AC power flow")
        return replayer.replay(point.plan, grids, [outcome.settings for outcome in point.outcomes], verdict=True)

    def entry(number: int, model: str, point: ParetoPoint, replay: Replay, rounds: int = 0) -> Entry:
        told.announce(f"Point {number}: fresh draws")
        fresh = [replay_fresh(problem, replayer, point.plan, d, tolerance_mw, model == "confirmed") for d in case.fresh]
        figures = tables.model_figures(grids, point) | tables.ac_figures(problem, replay, fresh)
        return Entry(number, model, point, replay, figures | {"tightenings": rounds})

    with subproblems_on(workers, problem, tolerance_mw) as subproblems:
        with told.timing("front"):
            told.announce("Base case")
            base = point_of(problem, subproblems, base_plan(problem))
            method = _method(case, grids, subproblems, gaps, told)
            points = trace_front(
                problem, method, subproblems, base.plan, spec.points, spec.time_limit_seconds or np.inf, told.announce
            )
        with told.timing("replay"):
            linear = [entry(k, "linear", point, replayed(k, point)) for k, point in enumerate([base, *points])]
        yield from linear
        with told.timing("confirmation"):
            confirmer = Confirmer(problem, grids, subproblems, replayer)
            for one, worth in zip(linear[1:], energy_worths(points, problem, gaps.energy), strict=True):
                told.announce(f"Point {one.number}, tightened")
                if found := confirmer.confirm(one.point, one.replay, worth):
                    yield entry(one.number, "confirmed", found.point, found.replay, found.rounds)


def _gaps_percent(case: HostingCase) -> dict[str, float]:
    defaults = GAPS_WITH_TAPS if case.problem.regulators else GAPS_WITHOUT_TAPS
    return {key: getattr(case.spec, key) or default for key, default in defaults.items()}


def _method(
    case: HostingCase, grids: Sequence[LinearGrid], subproblems: Subproblems, gaps: Gaps, told: _Progress
) -> Method:
    if case.spec.method == "l-shaped":
        return LShaped(case.problem, grids, subproblems, case.spec.retained, gaps, told.watch)
    from network.hosting.extensive import ExtensiveForm  # cvxpy takes seconds to import

    return ExtensiveForm(case.problem, gaps, told.watch)


def _results(
    case: HostingCase, entries: Sequence[Entry], inputs: dict[str, bytes], status: str, seconds: dict[str, float]
) -> HostingResults:
    loaded = case.loaded
    scenario = case.loaded.scenario
    if confirmed := [entry for entry in entries if entry.model == "confirmed"]:
        better = undominated([entry.point for entry in confirmed], case.problem)
        entries = [
            *entries[: -len(confirmed)],
            *(replace(confirmed[k], number=own.number) for own, k in zip(confirmed, better, strict=True)),
        ]
    plans = {entry.number: entry for entry in entries if entry.number}  # a confirmed plan replaces its linear one
    exported = {
        f"plan-{number}.toml": plan_scenario(
            case, one.point.plan, inputs["scenario.toml"], f"The {one.model} plan {number} of {loaded.name}"
        )
        for number, one in plans.items()
    }
    greatest = {
        model: max((e for e in entries[1:] if e.model == model), key=_capacity, default=None)
        for model in ("linear", "confirmed")
    }
    shown = greatest["confirmed"] or greatest["linear"]
    assert shown, "a front has points"
    found: dict[str, pd.DataFrame] = tables.plan_tables(case, entries) | tables.state_tables(case, shown)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "status": status,
        "job": "hosting",
        "name": loaded.name,
        "description": scenario.description,
        "grid": loaded.grid_name,
        "seed": scenario.seed,
        "timezone": scenario.time.timezone,
        **case.spec.model_dump(include={"case", "method", "scenarios", "draws", "fresh_draws", "step_hours"}),
        **_gaps_percent(case),
        "seasons": list(case.seasons),
        "peak_load_mw": case.peak_load_mw,
        "reduction_distance": case.reduction_distance,
        **{f"{model}_capacity_mw": one and _capacity(one) for model, one in greatest.items()},
        "stored_point": shown.number,
        "stored_model": shown.model,
        "steps": len(found["steps"]),
        "secure_steps": int(found["steps"].secure.sum()),
        "caveats": [
            *grid_caveats(case.problem.grid),
            *unit_caveats(case.problem.grid.net, tables.unit_violations(case, shown)),
        ],
        "assumptions": case.assumptions,
        **seconds,
        "versions": versions(),
    }
    return HostingResults(summary, case.problem.grid.net, found, inputs | exported)


def _capacity(entry: Entry) -> float:
    return entry.point.plan.capacity_mw
