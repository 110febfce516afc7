"""At which moment other people's simulators are read, and hear."""

import json
from math import nan

import pytest

import cosim

LISTENER = """
import json
import mosaik_api_v3

class Listener(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"models": {"Ear": {"public": True, "params": [], "attrs": ["import_mw"]}}})

    def init(self, sid, time_resolution, kind, log):
        self.meta["type"] = kind
        self.log = log
        return self.meta

    def create(self, num, model):
        return [{"eid": "ear", "type": model}]

    def step(self, time, inputs, max_advance):
        with open(self.log, "a") as log:
            print(json.dumps([time, *inputs["ear"]["import_mw"].values()]), file=log)
        return time + 1 if self.meta["type"] == "time-based" else None
"""


@pytest.fixture
def hourly(small_scenario):
    """The import is the load of 1 MW, less the PV."""
    pv = {"name": "pv", "kind": "pv", "bus": 2, "p_mw": 1.0, "profile": [0.1, 0.2, 0.3] * 8}
    time = small_scenario["time"] | {"steps": 3, "step_minutes": 60}
    return small_scenario | {"devices": [pv], "time": time, "tso": {"region_every_minutes": 0}}


@pytest.mark.filterwarnings("error:A connection between the non-persistent")
@pytest.mark.parametrize(
    ("kind", "row_minutes", "step_minutes"), [("time-based", 5, 60), ("time-based", 1, 15), ("event-based", 5, 60)]
)
def test_a_feed_is_read_at_the_start_of_each_step(hourly, tmp_path, kind, row_minutes, step_minutes):
    rows = [f"2025-06-01 {12 + m // 60}:{m % 60:02d},{m / 1000}" for m in range(0, 240, row_minutes)]
    (tmp_path / "pv.csv").write_text("\n".join(["time,p_mw", *rows]))
    params = {"sim_start": "2025-06-01 12:00", "datafile": {"file": str(tmp_path / "pv.csv")}, "type": kind}
    external = {"name": "sun", "python": "mosaik_csv:CSV", "params": params, "model": "Data", "feeds": {"pv": "p_mw"}}
    results = cosim.run(hourly | {"simulators": [external]}, overrides={"time.step_minutes": step_minutes})
    minutes = 1000 * results.setpoints.query("element == 'sgen'").p_mw
    assert list(minutes) == pytest.approx([0, step_minutes, 2 * step_minutes])


@pytest.mark.parametrize(
    ("kind", "ticks", "imports_mw"),
    [
        ("time-based", list(range(45)), [nan] * 15 + [0.9] * 15 + [0.8] * 15),
        ("event-based", [12, 27, 42], [0.9, 0.8, 0.7]),
    ],
)
def test_an_external_simulator_hears_each_step_once_it_is_over(hourly, tmp_path, kind, ticks, imports_mw):
    (tmp_path / "ear.py").write_text(LISTENER)
    log = tmp_path / "heard.txt"
    external = {"name": "ear", "python": f"{tmp_path / 'ear.py'}:Listener", "params": {"kind": kind, "log": str(log)}}
    cosim.run(hourly | {"simulators": [external | {"model": "Ear", "listens": {"import_mw": "interface_p_mw"}}]})
    heard = dict(map(json.loads, log.read_text().splitlines()))
    assert list(heard) == ticks
    assert list(heard.values()) == pytest.approx(imports_mw, abs=1e-3, nan_ok=True)
