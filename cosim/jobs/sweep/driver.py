"""Carry out a plan: skip what its folder holds already, perform the rest, and make the tables."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.jobs.sweep.archive import Archive
from cosim.jobs.sweep.job import Job, RunOutcome, perform
from cosim.jobs.sweep.plan import SweepPlan
from cosim.jobs.sweep.results import SweepResults
from cosim.jobs.sweep.tables import CONFIDENCE, mean_table, run_table
from cosim.results.folder import INDEXES, check_writable, publish
from cosim.results.store import FORMAT
from cosim.results.summary import versions
from cosim.runtime.progress import progress_bar
from network.errors import InputError

INDEX = SweepResults._INDEX
FILES = (INDEX, "runs.parquet", "means.parquet", "report.html")


def run_sweep(
    plan: SweepPlan,
    out: Path | None,
    *,
    serial: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> SweepResults:
    if plan.not_stored and not serial:
        raise InputError(f"workers: {plan.not_stored[0]}")
    archive = _open(out, plan, force) if out else None
    jobs = [job for point in plan.points for job in point.jobs]
    outcomes = {job.key: found for job in jobs if archive and (found := archive.find(job.key))}
    reused = sum(job.key in outcomes for job in jobs)
    missing = list({job.key: job for job in jobs if job.key not in outcomes}.values())

    with progress_bar("Sweeping", len(missing), progress) as advance:

        def receive(job: Job, outcome: RunOutcome) -> None:
            outcomes[job.key] = outcome
            if archive and outcome.error is None:  # so that the next start tries a failed run again
                archive.keep(job.key, outcome)
            advance()

        if serial:
            for job in missing:
                receive(job, perform(job))
        elif missing:
            from cosim.jobs.sweep.cluster import perform_on_dask  # Dask is an extra

            perform_on_dask(missing, receive, workers, scheduler)

    runs = run_table(plan, outcomes)
    counts = {
        "failed_runs": int(runs.status.eq("failed").sum()),
        "insecure_runs": _insecure_runs(runs),
        "reused_runs": reused,
        "caveats": _caveats([outcomes[job.key] for job in jobs]),
    }
    results = SweepResults(
        _index(plan, "complete") | counts, None, {"runs": runs, "means": mean_table(runs, plan.keys)}
    )
    if out:
        results.save(out, force=True, report=report)
    return results


def _insecure_runs(runs: pd.DataFrame) -> int:
    """After each outage too, if any were asked for."""
    if "steps" not in runs:
        return 0
    return int((runs.filter(["secure_steps", "n_1_secure_steps"]).min(axis=1) < runs.steps).sum())


def _caveats(outcomes: list[RunOutcome]) -> list[str]:
    """One of each kind, for runs differ in the units and amounts that they name."""
    kinds: dict[str, list[str]] = {}
    for outcome in outcomes:
        for kind, caveat in {re.sub(r"[\d.]+", "", text.partition(":")[0]): text for text in outcome.caveats}.items():
            kinds.setdefault(kind, []).append(caveat)
    return [
        found[0]
        if found == [found[0]] * len(outcomes)
        else f"In {len(found)} of {len(outcomes)} runs, such as: {found[0]}"
        for found in kinds.values()
    ]


def _open(out: Path, plan: SweepPlan, force: bool) -> Archive:
    """An earlier sweep is continued; any other job's results give way only to `force`."""
    holds_other_job = any((out / index).exists() for index in INDEXES if index != INDEX)
    check_writable(out, FILES, force or not holds_other_job)
    archive = Archive(out / "runs")
    if force:
        archive.clear()
    # The earlier tables go now, so that they cannot pass for this sweep's if it is interrupted.
    publish(out, INDEX, _index(plan, "unfinished"), lambda _: None, force=True)
    return archive


def _index(plan: SweepPlan, status: str) -> dict[str, Any]:
    index = {
        "format": FORMAT,
        "status": status,
        "job": "sweep",
        "name": plan.name,
        "vary": {axis.key: axis.values for axis in plan.axes},
        "set": dict(plan.overrides),
        "seeds": list(plan.seeds),
        "confidence": CONFIDENCE,
        "runs": len(plan.points) * len(plan.seeds),
        "assumptions": list(plan.not_stored),
        "versions": versions(),
    }
    return json.loads(
        json.dumps(index, default=lambda value: getattr(value, "__name__", str(value))), parse_constant=str
    )  # TOML has dates and inf; JSON has neither
