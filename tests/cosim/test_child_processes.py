"""Starting other processes from awkward places."""

import sys
from pathlib import Path

import pytest

import cosim
from cosim.jobs.region.job import snapshot_of
from tests.cosim.test_run import assert_same_tables

APART = {"processes.separate": ["dso"]}
STRAY = "open('stray-was-run', 'w').close()\nraise SystemExit(9)\n"


def python_at(path, script, monkeypatch):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(path))


@pytest.mark.slow
def test_a_child_starts_from_any_path_and_runs_no_stray_file(small_scenario, tmp_path, monkeypatch):
    python_at(tmp_path / 'O\'Brien "100%s" env' / "python", f'exec "{sys.executable}" "$@"', monkeypatch)
    for name in ("tomli_w", "socket"):
        (tmp_path / f"{name}.py").write_text(STRAY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", *sys.path])  # as in a notebook
    assert_same_tables(cosim.run(small_scenario), cosim.run(small_scenario, overrides=APART))
    assert not Path("stray-was-run").exists()


def test_a_child_that_dies_as_it_starts_ends_the_run(small_scenario, tmp_path, monkeypatch):
    python_at(tmp_path / "python", "exit 7", monkeypatch)
    with pytest.raises(cosim.RunError, match="simulator Dso ended with exit code 7"):
        cosim.run(small_scenario, overrides=APART)


def test_a_child_that_never_connects_is_ended(small_scenario, tmp_path, monkeypatch):
    python_at(tmp_path / "python", "exec sleep 600", monkeypatch)
    monkeypatch.setattr("cosim.simulation.simulators.child.START_SECONDS", 0)
    monkeypatch.setattr("cosim.simulation.simulators.child.STOP_SECONDS", 0)
    with pytest.raises(cosim.RunError, match="simulator Dso did not start"):
        cosim.run(small_scenario, overrides=APART)


@pytest.mark.slow
def test_a_dask_worker_runs_no_stray_file(command, tmp_path):
    (tmp_path / "socket.py").write_text(STRAY)
    assert command("sweep", "ieee33-day", "--set", "time.steps=1", "--workers", 1, "--no-report")[0] == 0
    assert not Path("stray-was-run").exists()


@pytest.mark.slow
def test_a_region_is_the_same_with_the_dso_set_apart():
    here = snapshot_of("ieee33-day", "2025-06-16T00:15", None, {})
    apart = snapshot_of("ieee33-day", "16.06.2025 00:15", None, APART)
    assert list(apart.unit_power) == list(here.unit_power)
    assert apart.dso.auction.bids == here.dso.auction.bids
    assert "The DSO runs in this process" in apart.assumptions[-1]
