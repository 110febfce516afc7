"""Which rising series are read as meter readings, which are asked about, and what a run gets."""

from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pandas as pd
import pytest

from network.errors import InputError
from scenarios.inputs import Inputs
from scenarios.series import Timeline
from scenarios.series_file import SeriesFile, read_series

START = datetime(2024, 5, 6, tzinfo=UTC)


def count(first, rows):
    """It rises by 0.25 and 0.5 in turn, which is 1 and 2 kW over quarter hours."""
    return list(accumulate([first, *([0.25, 0.5] * rows)[: rows - 1]]))


def dipped(values, depth, *rows):
    return [value - depth * (k in rows) for k, value in enumerate(values)]


@pytest.fixture
def read(tmp_path):
    def read(name, values, start=START, **options):
        lines = [f"{start + timedelta(minutes=15 * k):%Y-%m-%d %H:%M},{value}" for k, value in enumerate(values)]
        (tmp_path / "s.csv").write_text("\n".join([f"time,{name}", *lines]), encoding="utf-8")
        return read_series(SeriesFile(file="s.csv", timezone="UTC", **options), tmp_path)

    return read


CERTAIN = {
    "far above its rises": ("Bezug T1 kWh", count(5000, 13)),
    "through a day": ("e_kwh", count(100, 97)),
    "from zero through two days": ("e_kwh", count(0, 193)),
    "named so": ("Zählerstand [kWh]", count(0, 5)),
    "an OBIS register": ("1.8.0 kWh", count(700, 3)),
    "named so, without a unit": ("meter reading", count(700, 3)),
}
DOUBTFUL = {
    "a morning's climb": ("e_kwh", count(3, 13)),
    "a few high values": ("e_kwh", count(5000, 5)),
    "no unit": ("Bezug", count(5000, 97)),
    "no unit, from zero": ("Bezug", count(0, 97)),
    "no unit, even rises": ("Bezug", [5000 + k / 4 for k in range(97)]),
    "an unknown unit": ("E [kVAh]", count(3, 13)),
    "named so, but in kW": ("Zählerstand kW", count(5000, 97)),
    "an exchanged meter": ("e_kwh", count(5000, 48) + count(0, 48)),
    "one faulty reading": ("Bezug", [*count(5000, 48), 0, *count(5020, 48)]),
    "reset each day": ("yield_kwh", count(0, 96) * 2),
    "a small dip": ("e_kwh", dipped(count(5000, 97), 0.6, 40)),
    "several small dips": ("e_kwh", dipped(count(5000, 97), 0.6, *range(5, 97, 5))),
    "dips, from zero and without a unit": ("Bezug", dipped(count(0, 97), 1, 30, 60)),
    "a dip among few": ("e_kwh", dipped(count(5000, 6), 3, 3)),
    "a peak": ("e_kwh", dipped(count(5000, 97), -1, 40)),
    "two rises": ("e_kwh", count(5000, 3)),
    "two rises in a day": ("e_kwh", [5000] * 40 + [5001] * 40 + [5003] * 16),
    "two rises, without a unit": ("Bezug", count(5000, 3)),
    "a code for a gap": ("e_kwh", [*count(5000, 48), -999, *count(5020, 48)]),
    "a code at each end": ("e_kwh", [-999, *count(5000, 5), -9999]),
}
PLAIN = {
    "power": ("p_kw", count(5000, 97)),
    "prices": ("EUR/MWh", count(30, 97)),
    "factors": ("pv", [(k / 20) ** 2 for k in range(21)]),
    "a numbering": ("v", list(range(24))),
    "constant": ("e_kwh", [5] * 200),
    "rising and falling": ("e_kwh", count(3, 40) + count(3, 40)[::-1]),
    "a steady load": ("e_kwh", [5000 + k * 37 % 11 for k in range(200)]),
    "a load with a code for a gap": ("e_kwh", [3, 4, -999, 2, 5, 3]),
    "voltages": ("v", [1.0, 1.001, 1.003]),
}


@pytest.mark.parametrize("kind", CERTAIN)
def test_certain_readings_are_read_with_a_note(read, kind):
    name, values = CERTAIN[kind]
    found = read(name, values)
    assert found.start == START
    assert list(found.values) == [0.25, 0.5] * (len(values) // 2)
    [guess] = found.guesses
    assert "read as meter readings" in guess
    assert guess in found.notes
    assert read(name, values, cumulative=True).guesses == []
    assert list(read(name, values, cumulative=False).values) == values


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_doubtful_readings_are_asked_about(read, kind):
    with pytest.raises(InputError, match=r"s\.csv: .*may hold meter readings.*--cumulative"):
        read(*DOUBTFUL[kind])


@pytest.mark.parametrize("kind", PLAIN)
def test_other_series_stand_as_they_are(read, kind):
    name, values = PLAIN[kind]
    assert list(read(name, values).values) == pytest.approx(values)


def test_readings_up_to_midnight_need_no_word_on_their_stamps(read):
    first = START + timedelta(minutes=15)
    assert read("e_kwh", count(5000, 96), start=first).start == first


def test_readings_headed_kw_need_their_true_unit(read):
    with pytest.raises(InputError, match='unit = "kWh"'):
        read("Bezug kW", count(5000, 3), cumulative=True)
    assert list(read("Bezug kW", count(5000, 3), cumulative=True, unit="kWh").in_mw().values) == [0.001, 0.002]


@pytest.mark.parametrize(("minutes", "kw"), [(15, [1, 2]), (60, [1.5, 1.5]), (5, [1, 1])])
def test_a_run_gets_the_mean_power(read, tmp_path, minutes, kw):
    found = read("e_kwh", count(5000, 97))
    timeline = Timeline(pd.Timestamp(START), 2, minutes, "UTC", Inputs(tmp_path))
    assert timeline.factors(SeriesFile(file="s.csv")) == pytest.approx(kw)
    assert timeline.factors(SeriesFile(file="s.csv", scale=0.5)) * 2 == pytest.approx(kw)
    assert found.in_mw().over(timeline.edges) * 1000 == pytest.approx(kw)


def test_a_code_for_a_gap_is_no_first_reading(read):
    with pytest.raises(InputError, match="line 2: -999 is no meter reading"):
        read("e_kwh", [-999, *count(5000, 5)], cumulative=True)
