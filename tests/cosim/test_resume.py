"""However a run ends, its finished steps can be read, and resuming it gives the tables of an unbroken run."""

import errno
import json
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import cosim
from cosim.results import checkpoints as writer
from cosim.results import parts
from cosim.results.recorder import Recorder

KILLED_IN_STEP_3 = """
import os, signal, sys
from cosim.cli import main
from cosim.results import checkpoints
checkpoints.SECONDS_BETWEEN = checkpoints.PATIENCE = 0
close = checkpoints.CheckpointWriter.close
def die(self, summary):  # after a step's parts are written, and before the summary counts them
    if summary["steps"] == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    close(self, summary)
checkpoints.CheckpointWriter.close = die
main()
"""
FORGETFUL = """
import cosim
class Counting(cosim.Strategy):
    seen = 0
    def bid(self, situation):
        self.seen += 1
        return list(situation.truthful_bids())
"""


@pytest.fixture
def scenario(small_scenario):
    """Batteries, rebounds, learning and random streams all carry something from step to step."""
    small_scenario["time"]["steps"] = 6
    small_scenario["devices"].append({"name": "mill", "kind": "load", "bus": 2, "p_mw": 0.3, "down_eur_per_mwh": 45.0})
    extras = {
        "uncertainty": {"pv": {"std_percent": 5.0}, "validation_samples": 20},
        "communication": {"bids": {"loss": 0.2}},
    }
    return small_scenario | extras | {"fleet": {"grouping": "device", "strategy": "roth-erev"}}


def stop_after(monkeypatch, steps, fault=RuntimeError):
    add = Recorder.add

    def failing(recorder, record):
        if record.step == steps:
            monkeypatch.setattr(Recorder, "add", add)
            raise fault
        add(recorder, record)

    monkeypatch.setattr(Recorder, "add", failing)


def assert_same(results, unbroken):
    assert results.tables.keys() == unbroken.tables.keys()
    for name, table in unbroken.tables.items():
        pd.testing.assert_frame_equal(results.tables[name], table, check_exact=True, obj=name)


@pytest.mark.slow
def test_a_killed_run_is_readable_and_resumes(command, scenario, tmp_path):
    (tmp_path / "day.toml").write_text(tomli_w.dumps(scenario))
    arguments = ["run", "day.toml", "--out", "out", "--no-report"]
    out = tmp_path / "out"
    assert subprocess.run([sys.executable, "-c", KILLED_IN_STEP_3, *arguments], check=False).returncode == -9
    unbroken = cosim.run(scenario)
    kept = cosim.load(out)
    assert (kept.summary["status"], len(kept.steps), kept.buses.time.nunique()) == ("running", 3, 3)
    pd.testing.assert_frame_equal(pd.read_parquet(out / "buses.parquet"), unbroken.buses[:12])
    assert cosim.verify(kept).agrees.all()

    assert "--resume to finish it" in command(*arguments)[2]
    assert "that run had another scenario.toml" in command(*arguments, "--resume", "--set", "seed=1")[2]
    (out / "notes.txt").write_text("mine")
    assert command(*arguments, "--resume")[0] == 0
    assert_same(cosim.load(out), unbroken)
    listed = json.loads((out / "summary.json").read_text())["files"]
    assert {file.name for file in out.iterdir() if file.is_file()} == {*listed, "summary.json", "notes.txt"}
    assert command(*arguments, "--resume")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lp", "socp"])
def test_a_failed_run_resumes_under_a_compiled_model(scenario, tmp_path, monkeypatch, model):
    scenario["market"] = {"model": model, "truthful_twin": False}
    stop_after(monkeypatch, 4)
    with pytest.raises(RuntimeError):
        cosim.run(scenario, out=tmp_path / "out")
    assert cosim.load(tmp_path / "out").summary["status"] == "failed"
    played = []
    monkeypatch.setattr(
        Recorder, "add", lambda own, record, add=Recorder.add: (played.append(record.step), add(own, record))
    )
    resumed = cosim.run(scenario, out=tmp_path / "out", resume=True, report=False)
    assert played == [4, 5]
    assert_same(resumed, cosim.run(scenario))


@pytest.mark.slow
def test_a_full_disk_keeps_what_was_written(scenario, tmp_path, monkeypatch):
    add_part = parts.add_part

    def filling(table, first_step, rows):
        if first_step >= 2 and table.name == "bids.parquet":
            raise OSError(errno.ENOSPC, "full")
        add_part(table, first_step, rows)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "SECONDS_BETWEEN", 0)
        patch.setattr(writer, "PATIENCE", 0)
        patch.setattr(parts, "add_part", filling)
        with pytest.raises(cosim.InputError, match="No space left on device") as ended:
            cosim.run(scenario, out=tmp_path / "out")
    assert "The first 2 of 6 steps are kept" in ended.value.__notes__[0]
    assert cosim.load(tmp_path / "out").buses.time.nunique() == 2
    assert_same(cosim.run(scenario, out=tmp_path / "out", resume=True, report=False), cosim.run(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["before the file is in place", "before the parts are gone"])
def test_a_stop_while_tables_are_joined_loses_none(small_scenario, tmp_path, monkeypatch, moment):
    replace = Path.replace
    out = tmp_path / "out"

    def stopping(source, target):
        if source.name == ".writing-buses.parquet":
            if moment == "before the parts are gone":
                replace(source, target)
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stopping)
        with pytest.raises(KeyboardInterrupt):
            cosim.run(small_scenario, out=out)
    unbroken = cosim.run(small_scenario)
    assert_same(cosim.load(out), unbroken)
    assert_same(cosim.run(small_scenario, out=out, resume=True, report=False), unbroken)
    (out / "report.html").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"no earlier run wrote its report\.html"):
        cosim.run(small_scenario, out=out, force=True, report=False)
    assert ((out / "report.html").read_text(), list(out.glob(".*"))) == ("mine", [])


def test_a_strategy_that_cannot_say_what_it_remembers_is_not_resumed(small_scenario, tmp_path, monkeypatch):
    (tmp_path / "counting.py").write_text(FORGETFUL)
    small_scenario["fleet"]["strategy"] = f"{tmp_path / 'counting.py'}:Counting"
    stop_after(monkeypatch, 2)
    with pytest.raises(RuntimeError):
        cosim.run(small_scenario, out=tmp_path / "out")
    with pytest.raises(cosim.InputError, match=r"Counting of .* remembers something but has no export_state"):
        cosim.run(small_scenario, out=tmp_path / "out", resume=True)

    (tmp_path / "out" / "steps.parquet" / "mine.txt").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"no earlier run wrote its steps\.parquet"):
        cosim.run(small_scenario, out=tmp_path / "out", force=True)
    (tmp_path / "out" / "steps.parquet" / "mine.txt").unlink()
    assert cosim.run(small_scenario, out=tmp_path / "out", force=True, report=False).summary["status"] == "complete"
    assert not (tmp_path / "out" / "resume.json").exists()


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_steps(scenario, tmp_path, monkeypatch):
    add = Recorder.add
    heard = threading.Event()
    monkeypatch.setattr(Recorder, "interrupt", lambda recorder, stop=Recorder.interrupt: (stop(recorder), heard.set()))

    def interrupted(recorder, record):
        add(recorder, record)
        if record.step == 2:
            monkeypatch.setattr(Recorder, "add", add)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            assert heard.wait(60)

    monkeypatch.setattr(Recorder, "add", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            cosim.run(scenario, out=tmp_path / "out")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert [cosim.load(tmp_path / "out").summary[key] for key in ("status", "steps")] == ["interrupted", 3]
    assert_same(cosim.run(scenario, out=tmp_path / "out", resume=True, report=False), cosim.run(scenario))


@pytest.mark.slow
def test_a_run_with_an_outside_simulator_is_not_resumed(tmp_path, monkeypatch):
    example = Path(__file__).parents[2] / "examples" / "own_simulator.toml"
    stop_after(monkeypatch, 2)
    with pytest.raises(RuntimeError):
        cosim.run(example, out=tmp_path / "out")
    with pytest.raises(cosim.InputError, match="the simulator 'weather' cannot restore its state"):
        cosim.run(example, out=tmp_path / "out", resume=True)


@pytest.mark.parametrize("swapping", ["old files out", "new files in"])
def test_force_takes_over_a_folder_whose_swap_was_cut_short(small_scenario, tmp_path, monkeypatch, swapping):
    results = cosim.run(small_scenario)
    out = tmp_path / "out"
    left = tmp_path / "left"
    results.save(out, report=False)
    name = "unlink" if swapping == "old files out" else "replace"
    act = getattr(Path, name)

    def watched(path, *others, **options):
        if path.name == "grid.json":
            shutil.copytree(out, left)  # as a kill would leave it
        return act(path, *others, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, name, watched)
        results.save(out, force=True, report=False)
    results.save(left, force=True, report=False)
    assert sorted(file.name for file in left.iterdir()) == sorted(file.name for file in out.iterdir())
