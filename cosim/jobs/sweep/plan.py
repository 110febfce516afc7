"""Turn a scenario, axes and seeds into jobs. Every point is validated before anything runs."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

from cosim.jobs.sweep.axes import Axis, axis_of
from cosim.jobs.sweep.job import Job
from cosim.results.summary import versions
from cosim.runtime.progress import progress_bar
from network.errors import InputError, naming_source
from scenarios.build.case import build_case
from scenarios.input_files import InputFiles, input_files
from scenarios.loading import LoadedScenario, ScenarioSpec, load_scenario
from scenarios.objects import detached

MAX_RUNS = 10_000


@dataclass(frozen=True)
class SweepPoint:
    labels: dict[str, Any]  # by varied key
    jobs: list[Job]  # one for each seed


@dataclass(frozen=True, kw_only=True)
class SweepPlan:
    name: str
    axes: Sequence[Axis]
    seeds: range
    overrides: Mapping[str, Any]
    points: list[SweepPoint]
    not_stored: Sequence[str] = ()  # notes on classes that cannot leave this process

    @property
    def keys(self) -> list[str]:
        return [axis.key for axis in self.axes]


def plan_sweep(
    scenario: ScenarioSpec, axes: Sequence[Axis], seeds: int, overrides: Mapping[str, Any], progress: bool = False
) -> SweepPlan:
    scenario = detached(scenario)
    overrides = detached(overrides)
    keys = [axis.key for axis in axes]
    runs = seeds * math.prod(len(axis.values) for axis in axes)
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"That is {runs:,} runs, and a sweep takes 1 to {MAX_RUNS:,}. Change --vary or --seeds.")
    if both := [key for key in keys if key in overrides]:
        raise InputError(f"{both[0]} is given to both --set and --vary. Drop one.")

    scenarios = []  # all keys first, which is quick; then the grids and series, which is not
    for label, values in zip(_labels(axes), itertools.product(*(axis.values for axis in axes)), strict=True):
        changes = {**overrides, **dict(zip(keys, values, strict=True))}
        with _naming(label):
            scenarios.append(load_scenario(scenario, changes))
    axes = _respelled(axes, scenarios)
    labels = _labels(axes)
    first = scenarios[0].scenario.seed
    drawn = range(first, first + seeds)
    load_scenario(scenario, changes | {"seed": drawn[-1]})  # seeds have an upper limit

    points = []
    contents = dict[bytes, bytes]()
    not_stored = dict[str, None]()
    packages = {name: release for name, release in versions().items() if name != "python"}
    with progress_bar("Checking", len(labels), progress) as advance:
        for label, loaded in zip(labels, scenarios, strict=True):
            with _naming(label):  # points mostly name the same files, so they share one copy in memory
                files = _files(loaded)
                inputs = {name: contents.setdefault(content, content) for name, content in files.items()}
            points.append(SweepPoint(label, _jobs(inputs, files, drawn, packages)))
            not_stored |= dict.fromkeys(files.notes)
            advance()
    return SweepPlan(
        name=scenarios[0].name, axes=axes, seeds=drawn, overrides=overrides, points=points, not_stored=list(not_stored)
    )


def point_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={label}" for key, label in labels.items())


def _labels(axes: Sequence[Axis]) -> list[dict[str, Any]]:
    keys = [axis.key for axis in axes]
    return [dict(zip(keys, row, strict=True)) for row in itertools.product(*(axis.labels for axis in axes))]


def _respelled(axes: Sequence[Axis], scenarios: Sequence[LoadedScenario]) -> list[Axis]:
    """With values as the scenarios spell them, so that the tables say lp for LP, and hold "5" as a number."""
    respelled = []
    stride = len(scenarios)
    for axis in axes:
        stride //= len(axis.values)
        values = [_as_read(value, axis.key, scenarios[k * stride]) for k, value in enumerate(axis.values)]
        with naming_source(f"--vary {axis.key}"):
            respelled.append(axis if axis.is_named else axis_of(axis.key, values, list(map(str, axis.labels))))
    return respelled


def _as_read(value: Any, key: str, loaded: LoadedScenario) -> Any:
    if not isinstance(value, str) or key == "grid":  # a grid's path is made absolute, which is no better a label
        return value
    read: Any = loaded.scenario.model_dump()
    try:
        for part in key.split("."):
            read = read[int(part) if isinstance(read, list) else part]
    except (LookupError, TypeError):  # a later key replaced its table
        return value
    return read if type(read) in (str, int, float) else value


@contextmanager
def _naming(labels: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise InputError(f"With {point_name(labels)}: {fault}" if labels else str(fault)) from fault


def _files(loaded: LoadedScenario) -> InputFiles:
    """The seed is a job's own, so that a sweep which starts at another seed finds the runs that both share."""
    build_case(loaded)
    return input_files(replace(loaded, scenario=loaded.scenario.model_copy(update={"seed": 0})))


def _jobs(inputs: dict[str, bytes], files: InputFiles, seeds: range, packages: dict[str, str]) -> list[Job]:
    digests = {name: _hash(content) for name, content in inputs.items()}
    if files.not_stored:  # nothing tells whether such a class is the same as before, so no earlier run counts
        digests["unknown"] = uuid4().hex
    return [
        Job(
            key=_hash(json.dumps([digests, seed, packages | files.plugin_versions]).encode()),
            inputs=inputs,
            seed=seed,
            version=packages["flexcosim"],
            plugins=files.plugin_versions,
            classes=files.classes,
        )
        for seed in seeds
    ]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
