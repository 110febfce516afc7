"""The cache of SimBench grids gives what a fresh build gives, whatever has happened to it."""

import pandas as pd
import pytest

from network.sources import simbench
from tests.grids import chain

PROFILES = pd.DataFrame({"load/H0_pload": [0.1, 0.2]}, pd.date_range("2016-01-01", periods=2, freq="15min", tz="UTC"))


@pytest.fixture
def builds(tmp_path, monkeypatch):
    codes = []

    def build(code):
        codes.append(code)
        return chain(ohms=[1 + 1j], loads_mw=[0.3 + 0.1j]), PROFILES.copy()

    monkeypatch.setenv("FLEXCOSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(simbench, "_build", build)
    return codes


def assert_loads(code="one"):
    net, profiles = simbench.load_simbench(code)
    assert net.load.p_mw.tolist() == [0.3]
    pd.testing.assert_frame_equal(profiles, PROFILES, check_freq=False)


def test_a_grid_is_built_once_for_each_code_and_version(builds, monkeypatch):
    for code in ("one", "one", "other"):
        assert_loads(code)
    monkeypatch.setattr(simbench, "version", lambda package: "99")
    assert_loads()
    assert builds == ["one", "other", "one"]


def test_a_damaged_entry_is_built_again(builds, tmp_path):
    assert_loads()
    [entry] = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert_loads()
    assert_loads()
    assert len(builds) == 2


def test_a_write_that_fails_leaves_nothing(builds, tmp_path, monkeypatch):
    def half_written(table, path, **options):
        path.write_bytes(b"PAR1")
        raise OSError

    monkeypatch.setattr(simbench.pq, "write_table", half_written)
    assert_loads()
    assert not list(tmp_path.iterdir())
