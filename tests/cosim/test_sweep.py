import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import cosim.jobs.run
from cosim.jobs.sweep import driver
from cosim.jobs.sweep.archive import Archive
from cosim.jobs.sweep.axes import parse_axes
from cosim.jobs.sweep.driver import run_sweep
from cosim.jobs.sweep.job import Job, RunOutcome
from cosim.jobs.sweep.plan import plan_sweep
from cosim.jobs.sweep.tables import mean_table

MARKUP = "fleet.parameters.markup_eur_per_mwh"


@pytest.fixture
def scenario(small_scenario, tmp_path):
    small_scenario["seed"] = 7
    small_scenario["time"]["steps"] = 1
    small_scenario["fleet"] |= {"strategy": "markup", "parameters": {"jitter_eur_per_mwh": 5.0}}
    (tmp_path / "day.toml").write_text(tomli_w.dumps(small_scenario))
    return tmp_path / "day.toml"


@pytest.fixture
def sweep(command, scenario):
    return lambda *options: command("sweep", scenario, "--serial", "--out", "out", *options)


@pytest.fixture
def performed(monkeypatch):
    """The seeds that were run. A stand-in runs them, for the bookkeeping needs no physics."""

    def run(loaded, output):
        seeds.append(loaded.scenario.seed)
        return SimpleNamespace(summary={"steps": 1, "secure_steps": 1, "cost_eur": 1.5 * seeds[-1], "caveats": []})

    seeds = []
    monkeypatch.setattr(cosim.jobs.run, "run_scenario", run)
    return seeds


@pytest.fixture
def cluster():
    pytest.importorskip("distributed")
    from cosim.jobs.sweep import cluster

    return cluster


def test_commas_in_brackets_and_quotes_belong_to_the_value():
    [axis] = parse_axes(['key=[1, [2, 3]], "a,]b",{x = 1, y = 2},lp,0.5,true'])
    assert axis.values == [[1, [2, 3]], "a,]b", {"x": 1, "y": 2}, "lp", 0.5, True]
    assert axis.labels == ["[1, [2, 3]]", "a,]b", "{x = 1, y = 2}", "lp", "0.5", "true"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary market.modle=lp,ac", "modle"),
        ("--vary fleet.parameters.markup=1,2", "no such parameter"),
        ("--vary devices.0.bus=2,99", "With devices.0.bus=99"),
        ("--vary market.model", "key.path=a,b"),
        ("--vary market.model=lp,lp", "listed twice"),
        ("--vary market.model=lp --vary market.model=ac", "given twice"),
        ("--vary market.model=lp --set market.model=ac", "both --set and --vary"),
        ("--vary devices.0.profile=[1,2", "no TOML value"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary market.model=lp,ac --seeds 5001", "10,002 runs"),
        ("--workers 2", "only one"),
    ],
)
def test_bad_input_is_refused_before_any_run(sweep, options, message):
    code, _, err = sweep(*options.split())
    assert code == 2
    assert message in err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_row_is_the_run_of_its_point_and_seed(sweep, scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)  # --serial must do without
    code, out, _ = sweep("--vary", f"{MARKUP}=0,10", "--vary", "market.model=lp,ac", "--seeds", 2, "--strict")
    runs = pd.read_parquet("out/runs.parquet").set_index([MARKUP, "market.model", "seed"])
    assert code == int((runs.secure_steps < runs.steps).any())
    assert list(runs.index) == [
        (markup, model, seed) for markup in (0, 10) for model in ("lp", "ac") for seed in (7, 8)
    ]
    alone = cosim.run(scenario, overrides={MARKUP: 10, "seed": 8}).summary
    assert runs.cost_eur[10, "ac", 8] == alone["cost_eur"] != runs.cost_eur[10, "ac", 7]
    assert "clearing_seconds" not in runs
    assert "±" in out
    assert Path("out/report.html").read_text(encoding="utf-8").count('<figure class="chart"') == 2


def test_intervals_agree_with_scipy():
    sample = np.random.default_rng(0).normal(50, 4, 6)
    runs = pd.DataFrame({"point": [0] * 7 + [1], "seed": 0, "status": "", "error": "", "cost": [*sample, np.nan, 3.0]})
    many, one = mean_table(runs, []).itertuples()
    assert (many.n, many.mean) == (6, pytest.approx(sample.mean()))
    assert (many.ci_low, many.ci_high) == pytest.approx(tuple(stats.ttest_1samp(sample, 0).confidence_interval(0.95)))
    assert (one.n, one.mean) == (1, 3.0)
    assert np.isnan([one.ci_low, one.ci_high]).all()


@pytest.mark.slow
def test_a_sweep_started_again_performs_only_what_is_missing_or_stale(sweep, performed, monkeypatch):
    def seeds_run_by(*options):
        performed.clear()
        assert sweep("--no-report", *options)[0] == 0
        return performed

    with monkeypatch.context() as patch:
        real = driver.perform
        patch.setattr(driver, "perform", lambda job: real(job) if job.seed == 7 else _press_ctrl_c())
        assert sweep("--seeds", 2)[0] == 130
    assert json.loads(Path("out/sweep.json").read_text())["status"] == "unfinished"
    assert seeds_run_by("--seeds", 2) == [8]
    assert seeds_run_by("--seeds", 2, "--set", "seed=8") == [9]
    assert seeds_run_by("--seeds", 3) == []
    Path("small.json").write_text(Path("small.json").read_text() + "\n")
    assert seeds_run_by() == [7]
    for stored in Path("out/runs").iterdir():
        stored.write_text("{")
    assert seeds_run_by() == [7]
    monkeypatch.setattr("cosim.jobs.sweep.plan.versions", lambda: {"flexcosim": "99"})
    assert "Install 99 there" in sweep("--no-report")[1]


def _press_ctrl_c():
    raise KeyboardInterrupt


def test_force_starts_afresh_and_spares_the_users_files(sweep, performed):
    Path("out").mkdir()
    Path("out/summary.json").write_text('{"files": []}')
    assert "earlier run" in sweep()[2]
    sweep("--seeds", 2, "--force", "--no-report")
    own = {Path("out/notes.txt"), Path("out/runs/run-1.json")}
    for path in own:
        path.write_text("mine")
    sweep("--force", "--no-report")
    assert performed == [7, 8, 7]
    left = {path for path in Path("out").rglob("*") if path.is_file()}
    assert own < left
    assert len(left - own) == 4  # the index, two tables and one run


def test_a_failed_run_is_recorded_and_tried_again(sweep, performed, monkeypatch):
    real = cosim.jobs.run.run_scenario
    with monkeypatch.context() as patch:
        patch.setattr(
            cosim.jobs.run,
            "run_scenario",
            lambda loaded, output: real(loaded, output) if loaded.scenario.seed == 8 else 1 / 0,
        )
        assert sweep()[0] == 1  # nothing ran
        code, out, _ = sweep("--seeds", 2)
        assert code == 0
        assert "seed=7: ZeroDivisionError" in out
        assert list(pd.read_parquet("out/runs.parquet").status) == ["failed", "complete"]
        assert set(pd.read_parquet("out/means.parquet").n) == {1}
        assert sweep("--seeds", 2, "--strict", "--no-report")[0] == 1
    performed.clear()
    sweep("--seeds", 2, "--no-report")
    assert performed == [7]
    assert pd.read_parquet("out/runs.parquet").error.isna().all()


@pytest.mark.slow
def test_two_workers_equal_the_serial_sweep_even_if_one_is_ended(cluster, scenario, tmp_path, monkeypatch):
    plan = plan_sweep(scenario, parse_axes([f"{MARKUP}=0,10"]), 3, {})
    serial = run_sweep(plan, tmp_path / "serial", serial=True)
    assert serial.summary["failed_runs"] == 0
    scenario.unlink()
    (tmp_path / "small.json").unlink()

    with cluster.local_scheduler(0) as address, cluster.Client(address) as client:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--no-dashboard"]
        start += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--nthreads", "1"]
        workers = [subprocess.Popen(start, cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=60)
            whole = run_sweep(plan, tmp_path / "whole", scheduler=address)
            keep = Archive.keep
            monkeypatch.setattr(Archive, "keep", lambda *arguments: (workers[0].kill(), keep(*arguments)))
            halved = run_sweep(plan, tmp_path / "halved", scheduler=address)
            assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    for swept in (whole, halved):
        pd.testing.assert_frame_equal(swept.runs, serial.runs, check_exact=True)
        pd.testing.assert_frame_equal(swept.means, serial.means, check_exact=True)


@pytest.mark.slow
def test_a_run_that_kills_local_workers_fails_alone_and_all_stays_on_loopback(cluster, monkeypatch):
    import psutil

    def fatal_for_seed_0(job):
        time.sleep(0.1)
        return RunOutcome({"seed": job.seed}) if job.seed else os._exit(1)

    def receive(job, outcome):
        errors[job.seed] = outcome.error
        for process in (psutil.Process(), *psutil.Process().children()):
            with suppress(psutil.Error):  # a worker may die meanwhile
                hosts.update(end.laddr.ip for end in process.net_connections() if end.status == "LISTEN")

    errors = {}
    hosts = set()
    monkeypatch.setattr(cluster, "perform", fatal_for_seed_0)
    cluster.perform_on_dask(
        [Job(key=str(seed), inputs={}, seed=seed, version="") for seed in range(4)], receive, 2, None
    )
    assert errors == {0: cluster.KILLED, 1: None, 2: None, 3: None}
    assert hosts == {"127.0.0.1"}


def test_a_scheduler_that_does_not_answer_is_bad_input(cluster, command, scenario, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        code, _, err = command("sweep", scenario, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert code == 2
    assert "no Dask scheduler answers" in err
