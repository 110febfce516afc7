"""One thread for linear algebra, unless the user has chosen a number.

A step makes many small products. BLAS threads wait for each other at every one, which costs a time slice when a core is busy.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_lock = Lock()
_limits = list[Any]()  # one for each job that is running


def _user_chose() -> bool:
    """More than one, that is. Dask writes a 1 into these after the libraries have read them."""
    return any(os.environ.get(name, "") not in ("", "1") for name in (*BLAS_VARIABLES, "OMP_NUM_THREADS"))


def default_to_one_thread() -> None:
    """For a process of our own, and those that it starts. It acts only before NumPy is imported."""
    if not _user_chose():
        os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes longer than a step."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """For a job in the user's process, which gets its threads back when the last of its jobs ends."""
    with _lock:
        _limits.append(_libraries().limit(limits=None if _user_chose() else 1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            first = _limits[0]
            _limits.pop()
            if not _limits:
                first.restore_original_limits()
