"""A sweep in words, for the terminal and the report."""

import math

from cosim.jobs.sweep.outline import Sweep
from cosim.jobs.sweep.plan import point_name
from cosim.jobs.sweep.tables import CONFIDENCE
from cosim.report.text.wording import TOTAL_COST, count, number

HEADLINES = {  # the heading and the decimals of each
    "secure_steps": ("Secure steps", 1),
    "total_cost_eur": ("Total cost, EUR", 2),
    "payments_eur": ("DSO's payments, EUR", 2),
    "up_mwh": ("Up, MWh", 3),
    "down_mwh": ("Down, MWh", 3),
}
MOST_FAILURES = 10


def extent(sweep: Sweep) -> str:
    seeds = f"{count(len(sweep.seeds), 'seed')} from {sweep.seeds[0]}"
    return f"{count(len(sweep.runs), 'run')}: {count(len(sweep.points), 'point')}, {seeds}"


def interval_note(sweep: Sweep) -> str:
    if len(sweep.seeds) == 1:
        return f"{TOTAL_COST} One seed gives no confidence interval: add --seeds N."
    return f"{TOTAL_COST} Means over the seeds, with {100 * CONFIDENCE:.0f} % confidence intervals (Student's t)."


def headlines(sweep: Sweep) -> list[str]:
    return [figure for figure in HEADLINES if figure in sweep.runs]


def short_keys(sweep: Sweep) -> dict[str, str]:
    """Each varied key's last part, where that is a word and tells it from the others."""
    last = {key: key.rpartition(".")[2] for key in sweep.labels}
    return {key: key if part.isdigit() or [*last.values()].count(part) > 1 else part for key, part in last.items()}


def point_table(sweep: Sweep) -> list[list[str]]:
    figures = headlines(sweep)
    means = sweep.means[sweep.means.figure.isin(figures)]
    cells = {
        (row.point, row.figure): _with_interval(row.mean, row.ci_high - row.mean, HEADLINES[row.figure][1])
        for row in means.itertuples()
    }
    failures = sweep.failed.point.value_counts()
    rows = [[*(short_keys(sweep).values() or ["Scenario"]), "Runs", *(HEADLINES[figure][0] for figure in figures)]]
    for k, point in enumerate(sweep.points):
        labels = [str(label) for label in point.values()] or [sweep.name]
        finished = f"{len(sweep.seeds) - failures.get(k, 0)}/{len(sweep.seeds)}"
        rows.append([*labels, finished, *(cells[k, figure] for figure in figures)])
    return rows


def findings(sweep: Sweep) -> list[str]:
    found = []
    if failed := len(sweep.failed):
        found.append(f"{count(failed, 'run')} failed. The means leave failed runs out; the same command retries them.")
    if insecure := sweep.insecure_runs:
        found.append(f"{count(insecure, 'run')} had insecure steps.")
    return [*found, *sweep.assumptions]


def failures(sweep: Sweep) -> list[str]:
    lines = [
        f"{point_name(sweep.points[run.point] | {'seed': run.seed})}: {run.error}"
        for run in sweep.failed.head(MOST_FAILURES).itertuples()
    ]
    if (more := len(sweep.failed) - MOST_FAILURES) > 0:
        lines.append(f"And {more} more: see runs.parquet.")
    return lines


def _with_interval(mean: float, half_width: float, digits: int) -> str:
    text = number(None if math.isnan(mean) else mean, digits)
    return text if math.isnan(half_width) else f"{text} ± {number(half_width, digits)}"
