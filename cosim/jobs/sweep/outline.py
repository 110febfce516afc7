"""A finished sweep as its words and figures need it, from what is stored."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cosim.results.store import ResultTables


@dataclass(frozen=True, kw_only=True)
class Sweep:
    name: str
    labels: dict[str, list[Any]]  # by varied key
    points: list[dict[str, Any]]  # each one's labels
    seeds: list[int]
    overrides: dict[str, Any]
    runs: pd.DataFrame
    means: pd.DataFrame
    insecure_runs: int
    caveats: list[str]
    assumptions: list[str]

    @classmethod
    def of(cls, results: ResultTables) -> "Sweep":
        summary = results.summary
        runs = results.runs
        keys = list(summary["vary"])
        first = runs.drop_duplicates("point")
        return cls(
            name=summary["name"],
            labels={key: runs[key].unique().tolist() for key in keys},
            points=first[keys].to_dict("records") if keys else [{}],
            seeds=summary["seeds"],
            overrides=summary["set"],
            runs=runs,
            means=results.means,
            insecure_runs=summary["insecure_runs"],
            caveats=summary.get("caveats", []),
            assumptions=summary.get("assumptions", []),
        )

    @property
    def complete(self) -> pd.DataFrame:
        return self.runs[self.runs.status == "complete"]

    @property
    def failed(self) -> pd.DataFrame:
        return self.runs[self.runs.status == "failed"]
