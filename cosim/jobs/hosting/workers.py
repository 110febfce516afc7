"""Subproblems on Dask. Each worker keeps its own as an actor, so they stay warm."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from network.arrays import Floats
from network.errors import RunError, require_extra
from network.hosting.problem import HostingPlan, Problem
from network.hosting.recourse import RecourseResult
from network.hosting.subproblems import LocalSubproblems, Subproblems


class SpreadSubproblems:
    def __init__(self, client: Any, problem: Problem, loss_tolerance_mw: float) -> None:
        workers = list(client.nthreads())
        self._shares = [share.tolist() for share in np.array_split(np.arange(len(problem.draws)), len(workers))]
        everywhere = client.scatter([problem], broadcast=True, hash=False)[0]
        self._started = [
            client.submit(LocalSubproblems, everywhere, share, loss_tolerance_mw, actor=True, workers=[worker])
            for share, worker in zip(self._shares, workers, strict=True)
        ]
        self._actors = _results(self._started)

    def solve(self, plan: HostingPlan, with_energy: bool, roughness: float = 1.0) -> list[RecourseResult]:
        parts = _results([actor.solve(plan, with_energy, roughness) for actor in self._actors])
        return [outcome for part in parts for outcome in part]

    def tighten(self, margins: Floats) -> None:
        self._hand_out("tighten", margins)

    def restart(self, margins: Floats) -> None:
        self._hand_out("restart", margins)

    def _hand_out(self, method: str, margins: Floats) -> None:
        calls = (getattr(actor, method) for actor in self._actors)
        _results([call(margins[share]) for call, share in zip(calls, self._shares, strict=True)])


def _results(futures: Sequence[Any]) -> list[Any]:
    try:
        return [future.result() for future in futures]
    except OSError as fault:
        raise RunError(f"a Dask worker went away ({fault}). It may need more memory: use fewer --workers.") from fault


@contextmanager
def subproblems_on(workers: int | None, problem: Problem, loss_tolerance_mw: float) -> Iterator[Subproblems]:
    """In this process, unless `workers` are asked for."""
    if not workers:
        yield LocalSubproblems(problem, range(len(problem.draws)), loss_tolerance_mw)
        return
    require_extra("distributed", "sweep", "--workers")
    from distributed import Client

    from cosim.runtime.workers import local_scheduler

    with (
        local_scheduler(min(workers, len(problem.draws))) as address,
        Client(address, set_as_default=False) as client,
        client.as_current(),
    ):  # actors look for the current client
        yield SpreadSubproblems(client, problem, loss_tolerance_mw)
