"""The examples run as a user would run them."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import cosim
from tests.cosim.test_run import assert_same_tables

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
def test_the_notebook_runs_and_its_class_is_stored(tmp_path):
    notebook = nbformat.read(EXAMPLES / "own_market.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    assert "Was the grid kept secure?" in shown[1]["text/html"]
    assert shown[-1]["text/plain"] == "True"
    summary = cosim.load(tmp_path / "results/stages").summary
    assert (summary["model"], summary["without_market_secure_steps"], summary["secure_steps"]) == ("Stages", 1, 4)


@pytest.mark.slow
def test_an_own_market_compares_resumes_sweeps_reports_and_verifies(tmp_path):
    def printed(*start):
        done = subprocess.run(
            [sys.executable, *start, EXAMPLES / "own_market.py", tmp_path], capture_output=True, text=True
        )
        return done.stdout + done.stderr

    stopped = """
import runpy, sys
from cosim.results.recorder import Recorder
add = Recorder.add
Recorder.add = lambda recorder, record: add(recorder, record) if record.step < 4 else 1 / 0
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""
    assert "The first 4 of 8 steps are kept" in printed("-c", stopped)
    assert "pandapower agrees: True" in printed()
    resumed = cosim.load(tmp_path / "compared")
    assert_same_tables(resumed, cosim.run(tmp_path / "compared/scenario.toml"))
    own, optimum = resumed.summary["models"].values()
    assert resumed.summary["without_market_secure_steps"] < own["secure_steps"] == optimum["secure_steps"] == 8
    assert own["total_cost_eur"] > optimum["total_cost_eur"]
    assert cosim.load(tmp_path / "swept").runs.status.tolist() == ["complete"] * 4
    assert all("ProRata" in (tmp_path / job / "report.html").read_text("utf-8") for job in ("compared", "swept"))
