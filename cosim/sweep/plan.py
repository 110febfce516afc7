"""Turn a scenario, axes and seeds into jobs. Every point is validated before anything runs."""

import copy
import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from cosim.progress import progress_bar
from cosim.results.summary import versions
from cosim.sweep.axes import Axis
from cosim.sweep.job import Job
from network.errors import InputError
from scenarios.case import build_case
from scenarios.loading import LoadedScenario, ScenarioSpec, load_scenario, portable

MAX_RUNS = 10_000


@dataclass(frozen=True)
class Point:
    labels: dict[str, Any]  # by varied key
    jobs: list[Job]  # one for each seed


@dataclass(frozen=True)
class Plan:
    name: str
    axes: Sequence[Axis]
    seeds: range
    overrides: Mapping[str, Any]
    points: list[Point]

    @property
    def keys(self) -> list[str]:
        return [axis.key for axis in self.axes]


def plan_sweep(
    scenario: ScenarioSpec, axes: Sequence[Axis], seeds: int, overrides: Mapping[str, Any], progress: bool = False
) -> Plan:
    keys, runs = [axis.key for axis in axes], seeds * math.prod(len(axis.values) for axis in axes)
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"That is {runs:,} runs, and a sweep takes 1 to {MAX_RUNS:,}. Change --vary or --seeds.")
    if both := [key for key in keys if key in overrides]:
        raise InputError(f"{both[0]} is given to both --set and --vary. Drop one.")
    labels = [dict(zip(keys, row, strict=True)) for row in itertools.product(*(axis.labels for axis in axes))]

    scenarios = []  # all keys first, which is quick; then the grids and series, which is not
    for label, values in zip(labels, itertools.product(*(axis.values for axis in axes)), strict=True):
        changes = {**overrides, **dict(zip(keys, values, strict=True))}
        with _naming(label):
            scenarios.append(load_scenario(scenario, copy.deepcopy(changes)))  # one key may write into another's table
    first = scenarios[0].scenario.seed
    drawn = range(first, first + seeds)
    load_scenario(scenario, changes | {"seed": drawn[-1]})  # seeds have an upper limit

    points, files = [], dict[bytes, bytes]()
    packages = {name: release for name, release in versions().items() if name != "python"}
    with progress_bar("Checking", len(labels), progress) as advance:
        for label, loaded in zip(labels, scenarios, strict=True):
            with _naming(label):  # points mostly name the same files, so they share one copy in memory
                inputs = {name: files.setdefault(content, content) for name, content in _inputs(loaded).items()}
            points.append(Point(label, _jobs(inputs, drawn, packages)))
            advance()
    return Plan(scenarios[0].name, axes, drawn, overrides, points)


def point_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={label}" for key, label in labels.items())


@contextmanager
def _naming(labels: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise InputError(f"With {point_name(labels)}: {fault}" if labels else str(fault)) from fault


def _inputs(loaded: LoadedScenario) -> dict[str, bytes]:
    """The seed is a job's own, so that a sweep which starts at another seed finds the runs that both share."""
    unseeded = replace(loaded, scenario=loaded.scenario.model_copy(update={"seed": 0}))
    return portable(unseeded, build_case(loaded).source.path)


def _jobs(inputs: dict[str, bytes], seeds: range, packages: Mapping[str, str]) -> list[Job]:
    digests = {name: _hash(content) for name, content in inputs.items()}
    return [
        Job(_hash(json.dumps([digests, seed, packages]).encode()), inputs, seed, packages["flexcosim"])
        for seed in seeds
    ]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
