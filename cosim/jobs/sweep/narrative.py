"""A sweep in words, for the terminal and the report."""

from typing import Any, NamedTuple

import pandas as pd

from cosim.jobs.sweep.outline import Sweep
from cosim.jobs.sweep.plan import point_name
from cosim.jobs.sweep.tables import CONFIDENCE
from cosim.report.text.units import KILO, MEGA
from cosim.report.text.wording import TOTAL_COST, count, number
from network.errors import shorten

HEADLINES = {  # the heading and the decimals of each
    "secure_steps": ("Secure steps", 0),
    "total_cost_eur": ("Total cost, EUR", 2),
    "dso_cost_eur": ("The DSO's cost, EUR", 2),
    "payments_eur": ("The DSO pays providers, EUR", 2),
    "profit_eur": ("Providers' profit, EUR", 2),
    "up_mwh": ("Up, {}", 3),
    "down_mwh": ("Down, {}", 3),
}
KILO_BELOW_MWH = 1.0
COSTS = f"{TOTAL_COST} The DSO's cost is its payments plus that import. Profit is income less the devices' true costs."
MOST_FAILURES = 10


def extent(sweep: Sweep) -> str:
    seeds = f"{count(len(sweep.seeds), 'seed')} from {sweep.seeds[0]}"
    return f"{count(len(sweep.runs), 'run')}: {count(len(sweep.points), 'point')}, {seeds}"


def interval_note(sweep: Sweep) -> str:
    if len(sweep.seeds) == 1:
        return f"{COSTS} One seed gives no confidence interval: add --seeds N."
    return (
        f"{COSTS} Figures are means over the seeds, with {100 * CONFIDENCE:.0f} % confidence intervals (Student's t)."
    )


class Headline(NamedTuple):
    figure: str
    heading: str
    digits: int
    factor: float = 1.0

    def of(self, values: Any) -> Any:
        """As shown. Rounding keeps a solver's noise from looking like a difference."""
        return (self.factor * values).round(self.digits)


def headlines(sweep: Sweep) -> list[Headline]:
    """Those that some run has, and that are not zero in all. A sweep keeps no grid, so its energies choose their unit."""
    units = MEGA if (sweep.runs.filter(["up_mwh", "down_mwh"]) >= KILO_BELOW_MWH).any(axis=None) else KILO
    found = [
        Headline(name, words.format(units["Wh"]), units.digits, units.per_mega)
        if name.endswith("_mwh")
        else Headline(name, words, digits)
        for name, (words, digits) in HEADLINES.items()
        if name in sweep.runs
    ]
    return [one for one in found if one.figure == "secure_steps" or one.of(sweep.runs[one.figure]).any()]


def varies(sweep: Sweep, headline: Headline, key: str) -> bool:
    """Whether that key changes it at any seed and any values of the other keys. Without a key, whether the seed does."""
    runs = sweep.complete
    others = [runs[name] for name in ("seed", *sweep.labels) if name != key] if key else [runs.point]
    return bool((headline.of(runs[headline.figure]).groupby(others).nunique() > 1).any())


def unchanged(sweep: Sweep, key: str) -> str:
    """A sentence on the figures that get no panel."""
    same = [one.heading.partition(",")[0] for one in headlines(sweep) if not varies(sweep, one, key)]
    if len(same) == len(headlines(sweep)):
        return "It changes none of the figures."
    return f"It does not change these, so they are not drawn: {'; '.join(same)}." if same else ""


def verdict(sweep: Sweep) -> str:
    runs = sweep.complete
    if runs.empty:
        return "No run finished."
    is_secure = runs.filter(["secure_steps", "n_1_secure_steps"]).min(axis=1) == runs.steps
    text = (
        "Every run kept the grid secure."
        if is_secure.all()
        else f"{is_secure.sum()} of {count(len(runs), 'run')} kept the grid secure in every step."
    )
    # A run in which some step did not clear has no total cost.
    costs = (
        runs.reindex(columns=["point", "total_cost_eur"])
        .groupby("point")
        .total_cost_eur.mean()[is_secure.groupby(runs.point).all()]
        .dropna()
        .round(2)
    )
    if len(costs) > 1 and costs.min() < costs.max():
        among = "" if is_secure.all() else " of the points that always did"
        cheapest, dearest = (_point_in_words(sweep, point) for point in (costs.idxmin(), costs.idxmax()))
        text += f" The total cost{among} goes from {number(costs.min())} EUR, with {cheapest}, "
        text += f"to {number(costs.max())} EUR, with {dearest}."
    elif len(costs):
        where = (
            ""
            if is_secure.all()
            else f" with {shorten([_point_in_words(sweep, point) for point in costs.index], 3)}, which always did"
        )
        text += f" The total cost is {number(costs.iloc[0])} EUR{where}."
    return text + f" {count(len(sweep.failed), 'run')} failed." * bool(len(sweep.failed))


def _point_in_words(sweep: Sweep, point: int) -> str:
    short = short_keys(sweep)
    return point_name({short[key]: label for key, label in sweep.points[point].items()}) or sweep.name


def short_keys(sweep: Sweep) -> dict[str, str]:
    """Each varied key's last part, where that is a word and tells it from the others."""
    last = {key: key.rpartition(".")[2] for key in sweep.labels}
    return {key: key if part.isdigit() or [*last.values()].count(part) > 1 else part for key, part in last.items()}


def point_table(sweep: Sweep) -> list[list[str]]:
    figures = headlines(sweep)
    rows = [[*(short_keys(sweep).values() or ["Scenario"]), "Runs", *(one.heading for one in figures)]]
    for k, point in enumerate(sweep.points):
        labels = [str(label) for label in point.values()] or [sweep.name]
        runs = sweep.complete[sweep.complete.point == k]
        rows.append([*labels, f"{len(runs)}/{len(sweep.seeds)}", *(_cell(sweep, one, runs) for one in figures)])
    return rows


def _cell(sweep: Sweep, headline: Headline, runs: pd.DataFrame) -> str:
    """A count of steps is given by its range, for a mean of 8.4 secure steps describes no run."""
    if runs.empty:
        return "n/a"
    if headline.figure == "secure_steps":
        secure, steps = (
            " to ".join(dict.fromkeys(f"{end:.0f}" for end in (own.min(), own.max())))
            for own in (runs.secure_steps, runs.steps)
        )
        return f"{secure} of {steps}"
    means = sweep.means
    mean = means[(means.figure == headline.figure) & means.point.isin(runs.point)].iloc[0]
    text = number(headline.factor * mean["mean"], headline.digits)
    half_width = round(headline.factor * (mean.ci_high - mean["mean"]), headline.digits)
    return f"{text} ± {number(half_width, headline.digits)}" if half_width > 0 else text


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
