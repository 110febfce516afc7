"""The two tidy tables of a sweep."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
from scipy import stats

from cosim.jobs.sweep.job import RunOutcome
from cosim.jobs.sweep.plan import SweepPlan

CONFIDENCE = 0.95
ESTIMATE = ("n", "mean", "std", "ci_low", "ci_high")


def run_table(plan: SweepPlan, outcomes: Mapping[str, RunOutcome]) -> pd.DataFrame:
    """A row for each run, in the plan's order however the outcomes arrived."""
    rows = []
    for number, point in enumerate(plan.points):
        for job in point.jobs:
            outcome = outcomes[job.key]
            state = {"status": "complete" if outcome.error is None else "failed", "error": outcome.error}
            rows.append({"point": number, **point.labels, "seed": job.seed, **state, **outcome.figures})
    return pd.DataFrame(rows).astype({"error": "string"})


def mean_table(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each point and figure, over the seeds that gave that figure."""
    figures = runs.columns.drop(["point", *keys, "seed", "status", "error"])
    rows = [
        (number, *(seeds[key].iloc[0] for key in keys), figure, *_estimate(seeds[figure].dropna().astype(float)))
        for number, seeds in runs.groupby("point")
        for figure in figures
    ]
    return pd.DataFrame(rows, columns=["point", *keys, "figure", *ESTIMATE])


def _estimate(sample: pd.Series) -> tuple[int, float, float, float, float]:
    n = len(sample)
    mean = sample.mean()
    std = sample.std()
    half_width = stats.t.ppf((1 + CONFIDENCE) / 2, n - 1) * std / math.sqrt(n) if n > 1 else math.nan
    return n, mean, std, mean - half_width, mean + half_width
