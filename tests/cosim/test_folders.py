"""Folders whose names mean something to a shell or to Arrow."""

from pathlib import Path

import pytest
import tomli_w

import cosim
from cosim.results.recorder import Recorder

NAMES = ["~/day", "run-12:30", "file:day", "~no-such-user 100%20"]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "home"
    assert not Path("~").exists()


def place(out, home):
    return home / "day" if out == "~/day" else Path(out)


@pytest.mark.slow
@pytest.mark.parametrize("out", NAMES)
def test_a_run_is_written_resumed_read_and_saved(small_scenario, home, monkeypatch, out):
    add = Recorder.add

    def add_two(recorder, record):
        if record.step == 2:
            raise cosim.RunError("stopped")
        add(recorder, record)

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "add", add_two)
        with pytest.raises(cosim.RunError):
            cosim.run(small_scenario, out=out, report=False)
    assert len(cosim.load(out).steps) == 2
    cosim.run(small_scenario, out=out, resume=True, report=False).save(out, force=True, report=False)
    assert (place(out, home) / "steps.parquet").is_file()
    assert list(cosim.verify(out).agrees) == [True] * 4


@pytest.mark.slow
@pytest.mark.parametrize("out", NAMES[:2])
def test_every_command_takes_such_a_folder(command, small_scenario, home, out):
    Path("small.toml").write_text(tomli_w.dumps(small_scenario))
    Path("bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh\na,1,up,1,10\n")
    jobs = [
        (["region", "small.toml", "--at", "2025-06-01T12:00", "--method", "Linear"], "region.json"),
        (["sweep", "small.toml", "--serial"], "runs.parquet"),
        (["compare", "small.toml", "--models", "LP"], "model_steps.parquet"),
        (["clear", small_scenario["grid"], "bids.csv"], "steps.parquet"),
    ]
    for job, file in jobs:
        assert command(*job, "--out", out, "--force", "--no-report")[0] == 0
        assert (place(out, home) / file).is_file()
    assert command("verify", out)[0] == command("report", out)[0] == 0
    assert (place(out, home) / "report.html").is_file()
