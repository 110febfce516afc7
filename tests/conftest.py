import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and pytest already uses the cores

import pandapower as pp
import pytest

from tests.grids import chain


def pytest_collection_finish():
    """The libraries' million objects are no garbage, and walking through them takes a twentieth of the tests' time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `cosim ...` in an empty folder; returns the exit code, standard output and standard error."""
    from cosim.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["cosim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return ended.value.code, " ".join(out.split()), err

    return call


@pytest.fixture
def small_scenario(tmp_path):
    """0 -- 1 -- 2, nearly lossless. 3 MW of PV at bus 2 stand behind a 2 MVA line, beside a 0.4 MW battery."""
    pp.to_json(chain(ohms=[1e-3, 1e-3], loads_mw=[1.0, 0.0], ratings_mva=[10, 2]), str(tmp_path / "small.json"))
    return {
        "grid": str(tmp_path / "small.json"),
        "time": {"start": "2025-06-01T12:00", "timezone": "Europe/Berlin", "steps": 4, "step_minutes": 30},
        "fleet": {"grouping": "device"},
        "devices": [
            {"name": "pv", "kind": "pv", "bus": 2, "p_mw": 3.0, "profile": "constant"},
            {"name": "battery", "kind": "battery", "bus": 2, "p_mw": 0.4, "e_mwh": 0.54, "efficiency_percent": 90},
        ],
    }
