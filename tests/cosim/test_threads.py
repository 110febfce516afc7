"""Linear algebra runs on one thread, unless the user has chosen a number."""

import os
import subprocess
import sys

import pytest
import scipy.linalg  # noqa: F401  (loads both BLAS libraries before they are counted)
from threadpoolctl import threadpool_info, threadpool_limits

import cosim
from cosim.runtime.threads import BLAS_VARIABLES, one_thread

CHOICES = (*BLAS_VARIABLES, "OMP_NUM_THREADS")
COUNTER = """
import cosim, threadpoolctl

class Counter(cosim.Strategy):
    def bid(self, situation):
        print("threads:", max(p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"))
        return situation.truthful_bids()
"""


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.fixture
def counting(small_scenario, tmp_path, monkeypatch):
    """A scenario whose strategy prints the threads that it sees, in a process that has two."""
    for name in CHOICES:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "counter.py").write_text(COUNTER)
    counter = {"name": "counter", "devices": ["pv"], "strategy": f"{tmp_path / 'counter.py'}:Counter"}
    with threadpool_limits(2, "blas"):
        yield small_scenario | {"aggregators": [counter, {"name": "other", "devices": ["battery"]}]}


def test_a_run_takes_one_thread_and_gives_the_rest_back(counting, capsys):
    cosim.run(counting)
    assert (set(capsys.readouterr().out.splitlines()), blas_threads()) == ({"threads: 1"}, 2)


def test_so_does_each_step_of_an_environment(counting, capsys):
    environment = cosim.bidder_env(counting, "other")
    environment.reset()
    environment.step([0.0, 1.0])
    assert (set(capsys.readouterr().out.splitlines()), blas_threads()) == ({"threads: 1"}, 2)


def test_the_users_choice_stands(counting, capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    cosim.run(counting)
    assert set(capsys.readouterr().out.splitlines()) == {"threads: 2"}


def test_a_setting_that_dask_leaves_behind_does_not_lift_the_limit(counting, capsys, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    cosim.run(counting)
    assert set(capsys.readouterr().out.splitlines()) == {"threads: 1"}


def test_of_two_overlapping_jobs_the_last_gives_the_threads_back(counting):
    early = one_thread()
    late = one_thread()
    early.__enter__()
    late.__enter__()
    early.__exit__(None, None, None)
    between = blas_threads()
    late.__exit__(None, None, None)
    assert (between, blas_threads()) == (1, 2)


def test_the_command_sets_it_before_numpy_loads():
    script = (
        "import atexit, threadpoolctl\nfrom cosim.cli import main\n"
        "def count(): import numpy; print(max(p['num_threads'] for p in threadpoolctl.threadpool_info()))\n"
        "atexit.register(count)\nmain()"
    )
    unset = {name: value for name, value in os.environ.items() if name not in CHOICES}
    done = subprocess.run(
        [sys.executable, "-c", script, "--help"], env=unset, capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[-1] == "1"
