"""One run of a sweep: all that travels to a worker, and all that comes back."""

import logging
import os
import tempfile
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from cosim.runtime.threads import one_thread
from network.errors import InputError

SETTINGS = ("format", "seed", "step_minutes", "risk", "reserve_risk", "threshold_mw", "validation_samples")


@dataclass(frozen=True, kw_only=True)
class Job:
    key: str  # a hash of everything that decides the outcome
    inputs: dict[str, bytes] = field(repr=False)  # scenario.toml and the files that it names
    seed: int
    version: str  # of the caller's flexcosim
    plugins: dict[str, str] = field(default_factory=dict)  # the caller's version of each that the scenario uses
    classes: dict[str, type] = field(default_factory=dict)  # the caller's own, for a job that stays in its process


@dataclass(frozen=True)
class RunOutcome:
    figures: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    caveats: list[str] = field(default_factory=list)


@one_thread()
def perform(job: Job) -> RunOutcome:
    """Run the job from its own copies of the inputs. A fault is an outcome, for it must not stop the other jobs."""
    from cosim.jobs.run import Output, run_scenario
    from scenarios.loading import load_scenario

    logging.getLogger("pandapower").setLevel(logging.ERROR)  # a worker has not been through the command's set-up
    for name, wanted in ({"flexcosim": job.version} | job.plugins).items():
        try:
            own = version(name)
        except PackageNotFoundError:
            return RunOutcome(error=f"The worker lacks {name}. Install {wanted} there.")
        if own != wanted:
            return RunOutcome(error=f"The worker has {name} {own}. Install {wanted} there.")
    with tempfile.TemporaryDirectory(prefix="flexcosim-") as folder:
        try:
            for name, content in job.inputs.items():
                Path(folder, name).write_bytes(content)
            loaded = load_scenario(Path(folder, "scenario.toml"), {"seed": job.seed}, classes=job.classes)
            summary = run_scenario(loaded, Output()).summary
            return RunOutcome(_figures(summary), caveats=summary["caveats"])
        except Exception as fault:
            return RunOutcome(error=describe(fault).replace(folder + os.sep, ""))


def describe(fault: BaseException) -> str:
    return str(fault) if isinstance(fault, InputError) else f"{type(fault).__name__}: {fault}"


def _figures(summary: dict[str, Any]) -> dict[str, float]:
    """Timings are left out, so that a sweep gives the same table wherever it runs."""
    return {
        name: value
        for name, value in summary.items()
        if isinstance(value, int | float) and name not in SETTINGS and not name.endswith("_seconds")
    }
