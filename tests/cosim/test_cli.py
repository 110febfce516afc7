import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import cosim


@pytest.fixture
def scenario(small_scenario, tmp_path):
    (tmp_path / "day.toml").write_text(tomli_w.dumps(small_scenario | {"grid": "small.json"}))
    return "day.toml"


def test_run_verify_report(command, scenario):
    code, out, _ = command("run", scenario, "--no-report", "--strict")
    assert (code, "Yes: 4 of 4 steps" in out) == (0, True)
    assert not Path("results/day/report.html").exists()
    assert command("report", "results/day")[0] == 0
    assert Path("results/day/report.html").exists()
    assert command("verify", "results/day")[0] == 0


@pytest.mark.parametrize(("table", "column", "value"), [("setpoints", "p_mw", 9.0), ("steps", "secure", False)])
def test_verify_notices_tampering(command, scenario, table, column, value):
    command("run", scenario, "--no-report", "--out", "out")
    rows = pd.read_parquet(f"out/{table}.parquet")
    rows.loc[0, column] = value
    rows.to_parquet(f"out/{table}.parquet")
    code, out, _ = command("verify", "out")
    assert (code, "disagrees with the stored results in 1 step" in out) == (1, True)


@pytest.mark.slow
def test_insecure_steps_exit_1_only_when_strict(command, scenario):
    arguments = "run", scenario, "--set", "limits.min_vm_pu=1.05", "--force"
    assert (command(*arguments)[0], command(*arguments, "--strict")[0]) == (0, 1)


@pytest.mark.slow
def test_force_replaces_only_what_a_run_wrote(command, scenario):
    command("compare", scenario, "--models", "lp", "--out", "out")
    Path("out/notes.txt").write_text("mine")
    assert "--force" in command("run", scenario, "--out", "out")[2]
    assert command("run", scenario, "--out", "out", "--force", "--no-report")[0] == 0
    assert Path("out/notes.txt").read_text() == "mine"
    assert not Path("out/model_steps.parquet").exists()
    assert not Path("out/report.html").exists()
    Path("scenario.toml").write_text("# mine")
    assert command("run", scenario, "--out", ".", "--force")[0] == 2
    assert Path("scenario.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "rural-dya"], "Did you mean 'rural-day'?"),
        (["run", "day.toml", "--set", "market.modle=lp"], "day.toml: market.modle: unknown key. Did you mean 'model'?"),
        (["check", "day.toml", "--set", "devices.0.bus=9"], "day.toml: devices.0.bus: the grid has no bus 9"),
        (["check", "village-day", "--set", "time.start=2017-05-20T00:00"], "time.start: the run lasts from 2017-05-20"),
        (["check", "day.toml", "--set", "seed"], "write it as key.path=value"),
        (["compare", "day.toml", "--models", "lp,scop"], "Did you mean 'socp'?"),
        (["clear", "small.json", "none.csv"], "none.csv: cannot be read"),
        (["grid", "day.toml"], "grids are read"),
        (["verify", "."], "summary.json is missing"),
        (["init", "day.toml"], "day.toml: cannot write it"),
        (["study", "sanjib"], "Did you mean 'sanjab'?"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, scenario, arguments, message):
    code, _, err = command(*arguments)
    assert code == 2
    assert message in err


def test_init_check_list(command):
    assert command("init")[0] == 0
    assert "scenario.toml is valid" in command("check", "scenario.toml")[1]
    assert "village-day" in command("list")[1]


def test_clear_writes_results_that_replay(command, scenario):
    Path("bids.csv").write_text("bid,bus,direction,quantity_mw,price_eur_per_mwh\nb,2,down,3,60\na,1,up,1,70\n")
    code, out, _ = command("clear", "small.json", "bids.csv", "--interface-price", 50, "--out", "out")
    assert (code, "Binding: loading limit of line 1" in out) == (0, True)
    results = cosim.load("out")
    assert list(results.bids.accepted_mw) == pytest.approx([0, 2], abs=1e-3)  # b pays 60 for energy that costs 50
    assert results.steps.cost_eur[0] == pytest.approx(-120, abs=0.1)
    assert results.limits.shadow_price_eur_per_h.item() == pytest.approx(10 * 0.02, abs=1e-3)  # a point is 0.02 MW
    assert cosim.verify(results).agrees.all()


def test_grid_gives_the_published_figures(command):
    facts = json.loads(command("grid", "pandapower:case33bw", "--json")[1])
    assert (facts["load_mw"], facts["losses_mw"], facts["vm_min_pu"]) == pytest.approx(
        (3.715, 0.20268, 0.91309), abs=1e-5
    )


def test_help_imports_nothing_heavy():
    probe = "import sys, cosim.cli; sys.exit(bool({'pandas', 'numpy', 'pandapower'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
