"""Print figures of time and memory, each against its target. Run it on an idle machine.

docs/reference/performance.md has the method and the figures.

Usage: python benchmarks/speed.py [week] [step] [growth] [large] [start] [horizon] [operated] [phases] [joined] [year]
By default it runs all but `joined` and `year`. `step` needs numba, which the extra `benchmarks` installs.
"""

import json
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import pandapower as pp
import pandas as pd

from network.sources import load_grid

COSIM = [sys.executable, "-c", "from cosim.cli import main; main()"]
WEEK = 672
DAY = 96
YEAR = 35136
ROUNDS = 3
NO_REGIONS = "tso.region_every_minutes=0"
SPOT = "market.energy_price_eur_per_mwh=[60,50,45,50,80,105,75,40,15,15,45,110,170,150,95,70]"
RURAL = "simbench:1-MV-rural--2-sw"
MESHED = "simbench:1-HV-urban--2-sw"
LARGE = "simbench:1-MVLV-rural-all-2-sw"


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float


def measure(*command: str) -> Measured:
    """A whole process: its wall time, and its peak memory as Linux counts it."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Measured(time.perf_counter() - started, usage.ru_maxrss / 1024)


def run(out: Path, steps: int, *settings: str, report: bool = False) -> tuple[Measured, dict[str, Any]]:
    options = [word for setting in (f"time.steps={steps}", *settings) for word in ("--set", setting)]
    measured = measure(
        *COSIM, "run", "rural-day", *options, "--out", str(out), "--force", *["--no-report"] * (not report)
    )
    return measured, json.loads((out / "summary.json").read_text(encoding="utf-8"))


def script(name: str) -> tuple[str, str]:
    return sys.executable, str(Path(__file__).with_name(name))


def show(what: str, figure: float, target: float, detail: str) -> None:
    print(f"{what:<58}{figure:7.2f}  {'meets' if figure <= target else 'MISSES'} {target:g}  ({detail})", flush=True)


def bare_seconds(grid: Path) -> float:
    pp.runpp(net := pp.from_json(str(grid)), numba=False)
    started = time.perf_counter()
    for _ in range(WEEK):
        pp.runpp(net, numba=False)
    return time.perf_counter() - started


def week(out: Path) -> None:
    """A shared machine's speed drifts within minutes, so all four take turns and their medians are compared."""
    rounds = [
        (
            run(out, WEEK)[0].seconds,
            bare_seconds(out / "grid.json"),
            run(out, WEEK, NO_REGIONS)[0].seconds,
            measure(*script("todays_script.py"), str(WEEK)).seconds,
        )
        for _ in range(ROUNDS)
    ]
    ours, bare, alike, scripted = zip(*rounds, strict=True)
    for what, target, *pair in (
        ("A week / 672 bare runpp calls", 0.5, ours, bare),
        ("A week / today's script", 0.2, ours, scripted),
        ("  without regions, which the script lacks", 0.2, alike, scripted),
    ):
        detail = " / ".join(f"{median(times):.1f} s, from {min(times):.1f} to {max(times):.1f}" for times in pair)
        show(what, median(pair[0]) / median(pair[1]), target, detail)


def after_first_step(out: Path, seconds: float, *settings: str) -> float:
    """Start-up is the same for every size, and would hide the growth."""
    return seconds - run(out, 1, *settings)[0].seconds


def step(out: Path) -> None:
    """Neither side's start-up counts. Ours includes its bids, clearing, verdicts, settlement and stored results."""
    if not find_spec("numba"):
        print("A market step / run_timeseries: skipped, for it needs numba", flush=True)
        return

    def ours(*settings: str) -> float:
        return after_first_step(out, run(out, 1 + WEEK, *settings)[0].seconds, *settings) / WEEK

    def theirs() -> list[float]:
        return list(map(float, subprocess.check_output([*script("time_series.py"), str(WEEK)], text=True).split()))

    rounds = [(ours(NO_REGIONS), *theirs(), ours()) for _ in range(ROUNDS)]
    market, series, batched, with_regions = zip(*rounds, strict=True)
    for what, *pair in (
        ("A market step / a step of run_timeseries with numba", market, series),
        ("  with an hourly region", with_regions, series),
        ("  without, if pandapower logs no exchange", market, batched),
    ):
        each = (
            f"{1e3 * median(times):.1f} ms, from {1e3 * min(times):.1f} to {1e3 * max(times):.1f}" for times in pair
        )
        show(what, median(pair[0]) / median(pair[1]), 1, " / ".join(each))


def growth(out: Path) -> None:
    day, ten_days = (after_first_step(out, run(out, 1 + steps)[0].seconds) for steps in (DAY, 10 * DAY))
    show("Ten days / one", ten_days / day, 15, f"{ten_days:.1f} s / {day:.1f} s")


def large(out: Path) -> None:
    times = len(load_grid(LARGE).net.bus) / len(load_grid(RURAL).net.bus)
    measured, summary = run(out, DAY, f"grid={LARGE}")
    steps = f"{summary['secure_steps']} steps secure, {summary['shortfall_steps']} short of bids"
    show("A day on 5,481 buses / 3 minutes", measured.seconds / 180, 1, f"{measured.seconds:.0f} s; {steps}")
    show("  its memory / 2 GB", measured.megabytes / 2048, 1, f"{measured.megabytes:.0f} MB")
    ratio = after_first_step(out, measured.seconds, f"grid={LARGE}") / after_first_step(out, run(out, DAY)[0].seconds)
    detail = f"{ratio:.0f} times as long for {times:.0f} times the buses"
    show("  its time / the rural day's, for each tenfold in buses", ratio ** (1 / math.log10(times)), 15, detail)


def joined(out: Path) -> None:
    """Without regions: on so many units, one takes minutes."""
    grid_file = out.with_name("joined.json")
    buses = int(subprocess.check_output([*script("joined_grid.py"), str(grid_file)], text=True))
    measured, summary = run(out, DAY, f"grid={grid_file}", NO_REGIONS)
    print(
        f"A day on {buses:,} buses: {measured.seconds:.0f} s, {summary['clearing_seconds']:.0f} s of it clearing; "
        f"{measured.megabytes:.0f} MB; {summary['secure_steps']} steps secure, {summary['shortfall_steps']} short of bids",
        flush=True,
    )
    measured = measure(*COSIM, "report", str(out))
    megabytes = (out / "report.html").stat().st_size / 2**20
    print(f"  its report: {measured.seconds:.0f} s and {measured.megabytes:.0f} MB, for a page of {megabytes:.1f} MB")


def start(out: Path) -> None:
    seconds = min(measure(*COSIM, "--help").seconds for _ in range(3))
    show("cosim --help / 0.5 s", seconds / 0.5, 1, f"{seconds:.2f} s")
    for grid in (RURAL, LARGE):
        load_grid(grid)
        started = time.perf_counter()
        load_grid(grid)
        show(f"{grid} from the cache / 1 s", seconds := time.perf_counter() - started, 1, f"{seconds:.2f} s")


def horizon(out: Path) -> None:
    """The rural day with its 90 batteries, at its flat energy price and under a day's spot prices."""
    alone = "market.step_by_step_twin=false"
    for label, prices in (("A day's horizon", ()), ("The same under spot prices", (SPOT,))):
        day = (f"market.horizon_steps={DAY}", *prices)
        rounds = [(run(out, DAY, *prices), run(out, DAY, *day), run(out, DAY, *day, alone)) for _ in range(ROUNDS)]
        single, twinned, ahead = (median(one.seconds for one, _ in runs) for runs in zip(*rounds, strict=True))
        single_s, _, ahead_s = (
            median(one["clearing_seconds"] for _, one in runs) for runs in zip(*rounds, strict=True)
        )
        nonlinear, summary = run(out, DAY, *day, alone, "market.model=acopf")
        gap = rounds[0][1][1]["total_cost_eur"] / summary["total_cost_eur"] - 1
        clearing = f"clearing {ahead_s:.1f} s / {single_s:.1f} s"
        show(f"{label} / step by step", ahead / single, 3, f"{ahead:.1f} s / {single:.1f} s; {clearing}")
        show("  with its step-by-step twin", twinned / single, 3, f"{twinned:.1f} s")
        detail = f"{summary['clearing_seconds']:.0f} s and {nonlinear.megabytes:.0f} MB; cost {gap:+.4%} against it"
        show("  its clearing / that of acopf", ahead_s / summary["clearing_seconds"], 0.2, detail)
    for label, steps, *settings in (
        ("A day, rolling over 24 steps", DAY, "market.horizon_steps=24", "market.clear_every_steps=1"),
        ("A day, rolling to its end", DAY, f"market.horizon_steps={DAY}", "market.clear_every_steps=1"),
        ("A week's horizon", WEEK, f"market.horizon_steps={WEEK}"),
    ):
        measured, summary = run(out, steps, *settings, alone)
        rounds_each = pd.read_parquet(out / "steps.parquet").iterations
        print(
            f"{label}: {measured.seconds:.0f} s, {summary['clearing_seconds']:.0f} s of it clearing; "
            f"{measured.megabytes:.0f} MB; {summary['secure_steps']} steps secure; "
            f"{rounds_each[0]} rounds at first, and {rounds_each.mean():.1f} on average",
            flush=True,
        )


def operated(out: Path) -> None:
    modes = ((), ("controls.taps=local",), ("controls.taps=optimised",), ("controls.inverters={}",))
    rounds = [[run(out, DAY, *mode)[0].seconds for mode in modes] for _ in range(ROUNDS)]
    fixed, local, optimised, curves = map(median, zip(*rounds, strict=True))
    detail = f"{local:.1f} s / {fixed:.1f} s; optimised {optimised:.1f} s; volt-var {curves:.1f} s"
    show("A day with local taps / without", local / fixed, 1.5, detail)
    meshed = (f"grid={MESHED}", "time.start=2016-07-25T13:00", NO_REGIONS, "security.emergency_loading_percent=110")
    screened, whole = (run(out, 1, *meshed, f"security.screening={flag}")[1] for flag in ("true", "false"))
    seconds = screened["clearing_seconds"], whole["clearing_seconds"]
    costs = f"{screened['total_cost_eur']:.2f} and {whole['total_cost_eur']:.2f} EUR"
    detail = f"{seconds[0]:.1f} s / {seconds[1]:.1f} s; {screened['outages']} outages; {costs}"
    show("Screened outages / all at once", seconds[0] / seconds[1], 0.2, detail)


def phases(out: Path) -> None:
    def bare() -> float:
        pp.runpp_3ph(net := pp.from_json(str(out / "grid.json")), numba=False)
        started = time.perf_counter()
        for _ in range(DAY):
            pp.runpp_3ph(net, numba=False)
        return time.perf_counter() - started

    command = (*COSIM, "run", "european-lv-day", "--out", str(out), "--force", "--no-report")
    ours, theirs = map(median, zip(*[(measure(*command).seconds, bare()) for _ in range(ROUNDS)], strict=True))
    show("A day by phase on 907 buses / 96 bare runpp_3ph calls", ours / theirs, 2, f"{ours:.1f} s / {theirs:.1f} s")


def year(out: Path) -> None:
    measured, _ = run(out, YEAR, "time.start=2016-01-01T00:00", report=True)
    show(
        "A year's memory / 1 GB",
        measured.megabytes / 1024,
        1,
        f"{measured.megabytes:.0f} MB, {measured.seconds / 60:.0f} min",
    )
    show(
        "Its report / 10 MB", (megabytes := (out / "report.html").stat().st_size / 2**20) / 10, 1, f"{megabytes:.1f} MB"
    )


def main() -> None:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    parts = {
        part.__name__: part for part in (week, step, growth, large, start, horizon, operated, phases, joined, year)
    }
    if not set(names := sys.argv[1:] or list(parts)[:-2]) <= parts.keys():
        raise SystemExit(__doc__)
    load_grid(RURAL)  # fills the cache
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            parts[name](Path(folder) / name)


if __name__ == "__main__":
    main()
