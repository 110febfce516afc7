"""A series written in any mix of the supported layouts reads back equal."""

import csv
import io
from random import Random

import pandas as pd
import pytest

from scenarios.series_file import SeriesFile, read_series

DAYS = [  # both clock changes east and west of Greenwich, and days without one
    *(("Europe/Berlin", day) for day in ("2024-03-30", "2024-10-26", "2024-02-28")),
    *(("America/New_York", day) for day in ("2024-03-09", "2024-11-02")),
    ("Europe/London", "2024-10-26"),
    ("Asia/Kolkata", "2023-12-31"),
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%b %d, %Y", "%a %d.%m.%y", "%Y%m%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]


def time_columns(random, starts, step, options):
    """The columns, and whether their stamps can be told apart in any order."""
    date = random.choice(DATES)
    clock = random.choice(CLOCKS)
    options["day_first"] = not date.startswith("%m")
    begins, ends = (times.strftime(f"{date} {clock}") for times in (starts, starts + step))
    by_old_clock = (starts.tz_localize(None) + step).strftime(f"{date} {clock}")
    local = [
        {"Time": begins},
        {"Date": starts.strftime(date), "Time": starts.strftime(clock)},
        {"Date": starts.strftime(date), "From": starts.strftime(clock), "To": (starts + step).strftime(clock)},
        *({"Interval end": stamps} for stamps in (ends, by_old_clock)),
        *({"Start": begins, "End": stamps} for stamps in (ends, by_old_clock)),
        *({"Period": begins + " - " + stamps} for stamps in (ends, by_old_clock)),
    ]
    absolute = [
        {"Time": [time.isoformat() for time in starts]},
        {"Local time": begins, "Time (UTC)": starts.tz_convert("UTC").strftime(f"{date} {clock}")},
        {"Timestamp": starts.asi8 // 10**9},
    ]
    choice = random.randrange(len(local + absolute))
    return (local + absolute)[choice], choice >= len(local)


def as_text(random, table):
    separator = random.choice(",;\t|")
    marks = random.choice([",.", ".,"])
    pattern = random.choice(["{:.2f}", "{:,.2f}"])
    gap = random.choice(["", "-", "n/e", "NaN", "#N/A"])

    def cell(value):
        if not isinstance(value, float):
            return value
        return gap if pd.isna(value) else pattern.format(value).translate(str.maketrans(",.", marks))

    rows = [list(map(random.choice([str, str.upper, str.lower]), table.columns))]
    rows += [list(map(cell, row)) for row in table.itertuples(index=False)]
    if random.random() < 0.5:
        rows = [["Export für Müller"], ["Created", "2025-01-20 08:00"], [], *rows, [], ["Total", "12"]]
    out = io.StringIO()
    quoting = random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(out, delimiter=separator, quoting=quoting).writerows(rows)
    lines = out.getvalue().splitlines()
    if random.random() < 0.2:
        lines = ['"' + line.replace('"', '""') + '"' for line in lines]
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    return random.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)


@pytest.mark.parametrize("seed", range(150))
def test_a_written_series_reads_back_equal(tmp_path, seed):
    random = Random(seed)
    path = tmp_path / "series"
    (zone, day) = random.choice(DAYS)
    step = pd.Timedelta(minutes=random.choice([15, 30, 60]))
    starts = pd.date_range(f"{day} 20:00", periods=pd.Timedelta(hours=14) // step, freq=step, tz=zone)
    values = [round(random.uniform(-3000, 3000), 2) for _ in starts]
    values[random.randrange(len(values))] = float("nan")
    options = {"timezone": zone}
    times, is_absolute = time_columns(random, starts, step, options)
    unit, mega = random.choice([("kW", 1e-3), ("MW", 1), ("Wh", 1e-6 * (pd.Timedelta(hours=1) / step))])
    table = pd.DataFrame(times | {f"Süd [{unit}]": values})
    shape = random.choice(["plain", "wide", "long"])
    if shape == "wide":
        table["Nord [kW]"] = 1.5
        options["column"] = "süd"
    elif shape == "long":
        other = table.assign(**{table.columns[-1]: 1.5})
        table = pd.concat([table.assign(Site="a"), other.assign(Site="b")])
        options["where"] = {"site": "a"}
    if random.random() < 0.5:
        table = table.sample(frac=1, random_state=seed) if is_absolute else table[::-1]
    kind = random.choice(["text"] * 4 + ["excel", "parquet"])
    if kind == "text":
        path.write_bytes(as_text(random, table))
    elif kind == "excel":
        table.to_excel(path, index=False, engine="openpyxl")
    else:
        table.to_parquet(path)

    found = read_series(SeriesFile(file="series", **options), tmp_path).in_mw()

    expected = pd.Series(values, starts.tz_convert("UTC")) * mega
    pd.testing.assert_series_equal(found.values, expected, check_names=False, check_freq=False, rtol=1e-12, atol=0)


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_csv])
def test_what_pandas_saves_needs_no_options(tmp_path, save):
    table = pd.DataFrame({"p": [1.125, 2.5, 3e-7]}, pd.date_range("2024-10-27", periods=3, freq="h", tz="UTC"))
    save(table.tz_convert("Europe/Berlin"), tmp_path / "series")
    pd.testing.assert_series_equal(read_series(SeriesFile(file="series"), tmp_path).values, table.p)
