"""One thread for linear algebra, unless the user has chosen a number.

A step makes many small products. BLAS threads wait for each other at every one, which costs a time slice when a core is busy.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _user_chose() -> bool:
    return any(os.environ.get(name) for name in (*BLAS_VARIABLES, "OMP_NUM_THREADS"))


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
    """For a job in the user's process, which gets its threads back afterwards."""
    with _libraries().limit(limits=None if _user_chose() else 1, user_api="blas"):
        yield
