"""Dask workers on this machine."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import LocalCluster

IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def local_scheduler(workers: int) -> Iterator[str]:
    """The address of a cluster that listens on loopback only: whoever reaches Dask can run code through it."""
    with (
        _safe_path(),
        dask.config.set({"distributed.scheduler.allowed-failures": 1, "distributed.scheduler.http.routes": []}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,  # Dask would pause a worker at its even share, while a run has nothing to spill
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # it opens an HTTP port even with no dashboard
            preload=[IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


@contextmanager
def _safe_path() -> Iterator[None]:
    """A new worker imports from the working folder until it gets our path, so a user's socket.py would be run."""
    if os.environ.get("PYTHONSAFEPATH"):
        yield
        return
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ.pop("PYTHONSAFEPATH", None)
