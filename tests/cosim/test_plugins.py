"""Installed strategies and simulators: their versions count, and their faults are named."""

import json
import sys
from importlib.metadata import version

import pytest

import cosim
from cosim.jobs.sweep.job import perform
from cosim.jobs.sweep.plan import plan_sweep
from scenarios.input_files import input_files
from scenarios.loading import load_scenario

CODE = """
import cosim

class Mine(cosim.Strategy):
    fails_in = None

    def bid(self, situation):
        assert situation.step != self.fails_in
        return situation.truthful_bids()
"""
MINE = {"fleet.strategy": "mine", "market.truthful_twin": False}


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(release="1.0", code=CODE, entry="mine = my_bidders:Mine", name="bidders"):
        info = tmp_path / "site" / f"{name}.dist-info"
        info.mkdir(parents=True, exist_ok=True)
        (info.parent / "my_bidders.py").write_text(code)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {release}\n")
        (info / "entry_points.txt").write_text(f"[flexcosim.strategies]\n{entry}\n")
        monkeypatch.syspath_prepend(info.parent)

    yield write
    sys.modules.pop("my_bidders", None)


def job_of(scenario, overrides):
    return plan_sweep(scenario, [], 1, overrides).points[0].jobs[0]


def test_a_sweeps_key_follows_the_plugins_that_it_uses(small_scenario, install):
    install("1.0")
    using = job_of(small_scenario, MINE)
    other = job_of(small_scenario, {})
    assert job_of(small_scenario, MINE).key == using.key
    install("2.0")
    assert job_of(small_scenario, MINE).key != using.key
    assert job_of(small_scenario, {}).key == other.key
    assert perform(using).error == "The worker has bidders 2.0. Install 1.0 there."


def test_an_installed_simulator_is_a_plugin_too(small_scenario):
    external = {"name": "sun", "python": "mosaik_csv:CSV", "model": "Data"}
    found = input_files(load_scenario(small_scenario | {"simulators": [external]})).plugin_versions
    assert [(name.replace("_", "-"), release) for name, release in found.items()] == [
        ("mosaik-csv", version("mosaik-csv"))
    ]


def test_a_run_resumes_only_with_the_plugins_that_it_noted(small_scenario, install, tmp_path):
    install("1.0", CODE.replace("None", "2"))
    options = {"overrides": MINE, "out": tmp_path / "out", "report": False}
    with pytest.raises((cosim.InputError, cosim.RunError), match="AssertionError"):
        cosim.run(small_scenario, **options)
    sys.modules["my_bidders"].Mine.fails_in = None
    install("2.0")
    with pytest.raises(cosim.InputError, match="that run had other plug-in versions"):
        cosim.run(small_scenario, resume=True, **options)
    checkpoint = json.loads((tmp_path / "out/resume.json").read_text())
    del checkpoint["identity"]["plug-in versions"]  # as the first release wrote it
    (tmp_path / "out/resume.json").write_text(json.dumps(checkpoint))
    assert len(cosim.run(small_scenario, resume=True, **options).steps) == 4


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"entry": "mine = no_such_module:Mine"}, "of bidders 1.0 cannot be loaded: ModuleNotFoundError"),
        ({"entry": "mine = my_bidders:Yours"}, "cannot be loaded: AttributeError"),
        ({"entry": "mine"}, "damaged entry_points.txt"),
        ({"code": "def ("}, "cannot be loaded: SyntaxError"),
        ({"code": "raise SystemExit(1)"}, "cannot be loaded: SystemExit"),
    ],
)
def test_a_broken_entry_point_is_named(small_scenario, install, fault, message):
    install(**fault)
    with pytest.raises(cosim.InputError, match=rf"fleet\.strategy: .*{message}"):
        cosim.run(small_scenario, overrides=MINE)


def test_two_packages_cannot_share_a_name(small_scenario, install):
    install()
    install(name="rivals", entry="mine = theirs:Mine")
    with pytest.raises(cosim.InputError, match=r"bidders 1\.0 and rivals 1\.0 each offer a strategy 'mine'"):
        cosim.run(small_scenario, overrides=MINE)
