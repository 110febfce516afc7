"""Perform jobs on Dask: in local processes, or on the workers of a scheduler."""

import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, wait

from cosim.jobs.sweep.job import Job, RunOutcome, describe, perform
from cosim.runtime.workers import local_scheduler
from network.errors import InputError

CONNECT_SECONDS = 10
POLL_SECONDS = 2
LOST = "The connection to the Dask scheduler is lost. Finished runs are kept: start the sweep again."
KILLED = "The run ended its worker's process every time it was tried. It may need more memory."
# Ctrl-C reaches the whole process group. The caller closes the workers, which spares the user their tracebacks.

Receiver = Callable[[Job, RunOutcome], None]


def perform_on_dask(jobs: Sequence[Job], receive: Receiver, workers: int | None, scheduler: str | None) -> None:
    with ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(local_scheduler(min(workers or CPU_COUNT, len(jobs))))
        client = stack.enter_context(_connect(scheduler))
        # Dask blames every job that a dying worker held, even those that only waited. Alone, they can clear their name.
        for suspect in _drain(client, jobs, receive):
            if _drain(client, [suspect], receive):
                receive(suspect, RunOutcome(error=KILLED))


def _connect(address: str) -> Any:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({fault}). Give it as tcp://HOST:PORT."
        ) from fault


def _drain(client: Any, jobs: Sequence[Job], receive: Receiver) -> list[Job]:
    """Pass on each outcome as it arrives. Returns the jobs that Dask gave up because their workers died."""
    waiting = deque(jobs)
    sent = dict[Any, Job]()
    suspects = []
    warned = False
    while waiting or sent:
        threads = _threads(client)
        if not threads and not warned:
            print("Waiting for a worker to join the Dask scheduler.", file=sys.stderr)
            warned = True
        while waiting and len(sent) <= 2 * threads:  # each job carries its files, so the scheduler holds only a few
            job = waiting.popleft()
            sent[client.submit(perform, replace(job, classes={}), pure=False)] = job
        with client.as_current(), suppress(TimeoutError, CancelledError):
            wait(list(sent), POLL_SECONDS, "FIRST_COMPLETED")
        for future in [future for future in sent if future.status in ("finished", "error", "cancelled")]:
            if future.cancelled():
                raise InputError(LOST)
            try:
                outcome = future.result()
            except KilledWorker:
                suspects.append(sent.pop(future))
                continue
            except Exception as fault:  # such as a worker without flexcosim
                outcome = RunOutcome(error=describe(fault))
            receive(sent.pop(future), outcome)
    return suspects


def _threads(client: Any) -> int:
    if client.status != "running":
        raise InputError(LOST)
    try:
        return sum(client.nthreads().values())
    except OSError as fault:
        raise InputError(LOST) from fault
