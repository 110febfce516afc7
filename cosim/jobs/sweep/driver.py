"""Carry out a plan in a folder: skip what is done, perform the rest, and write the tables."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.jobs.sweep.archive import Archive
from cosim.jobs.sweep.job import Job, RunOutcome, perform
from cosim.jobs.sweep.plan import SweepPlan
from cosim.jobs.sweep.tables import CONFIDENCE, mean_table, run_table
from cosim.results.folder import INDEXES, check_writable, publish
from cosim.results.store import FORMAT
from cosim.results.summary import versions
from cosim.runtime.progress import progress_bar

INDEX = "sweep.json"
FILES = (INDEX, "runs.parquet", "means.parquet", "report.html")


@dataclass(frozen=True)
class Sweep:
    plan: SweepPlan
    runs: pd.DataFrame
    means: pd.DataFrame
    reused: int  # runs that an earlier start had finished
    caveats: list[str]

    @property
    def failed(self) -> pd.DataFrame:
        return self.runs[self.runs.status == "failed"]

    @property
    def insecure_runs(self) -> int:
        return int((self.runs.secure_steps < self.runs.steps).sum()) if "steps" in self.runs else 0

    def write_tables(self, folder: Path) -> None:
        self.runs.to_parquet(folder / "runs.parquet", index=False)
        self.means.to_parquet(folder / "means.parquet", index=False)


def run_sweep(
    plan: SweepPlan,
    out: Path,
    *,
    serial: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Sweep:
    archive = _open(out, plan, force)
    jobs = [job for point in plan.points for job in point.jobs]
    outcomes = {job.key: found for job in jobs if (found := archive.find(job.key))}
    reused = sum(job.key in outcomes for job in jobs)
    missing = list({job.key: job for job in jobs if job.key not in outcomes}.values())

    with progress_bar("Sweeping", len(missing), progress) as advance:

        def receive(job: Job, outcome: RunOutcome) -> None:
            outcomes[job.key] = outcome
            if outcome.error is None:  # so that the next start tries a failed run again
                archive.keep(job.key, outcome)
            advance()

        if serial:
            for job in missing:
                receive(job, perform(job))
        elif missing:
            from cosim.jobs.sweep.cluster import perform_on_dask  # Dask is an extra

            perform_on_dask(missing, receive, workers, scheduler)

    runs = run_table(plan, outcomes)
    sweep = Sweep(plan, runs, mean_table(runs, plan.keys), reused, _caveats([outcomes[job.key] for job in jobs]))
    counts = {"failed_runs": len(sweep.failed), "insecure_runs": sweep.insecure_runs, "reused_runs": reused}
    publish(out, INDEX, _index(plan, "complete") | counts | {"caveats": sweep.caveats}, sweep.write_tables, force=True)
    return sweep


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
        "versions": versions(),
    }
    return json.loads(json.dumps(index, default=str), parse_constant=str)  # TOML has dates and inf; JSON has neither
