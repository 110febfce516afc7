"""The results of a comparison of alternatives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import pandas as pd

from cosim.jobs.alternatives import narrative
from cosim.jobs.alternatives.report import alternatives_page
from cosim.jobs.results import Results
from cosim.report.page import Page
from cosim.report.text.overview import Overview
from cosim.results.store import ALTERNATIVES_INDEX, in_memory, open_alternative_runs, read_index
from network.paths import user_path

TABLES = ("alternatives", "alternative_steps", "reinforcements")
FILES = (ALTERNATIVES_INDEX, "report.html", *(f"{table}.parquet" for table in TABLES))


@dataclass(frozen=True, repr=False)
class AlternativesResults(Results):
    """Its summary is alternatives.json. `by_alternative` holds the results of each alternative's own run."""

    _INDEX: ClassVar = ALTERNATIVES_INDEX

    by_alternative: Mapping[str, Results] = field(default_factory=dict)

    @classmethod
    def open(cls, folder: Path) -> "AlternativesResults":
        stored = open_alternative_runs(folder)
        distinct = {id(run): run for run in stored.values()}
        runs = {key: in_memory(Results._of(run)) for key, run in distinct.items()}
        with read_index(folder / cls._INDEX) as summary:
            names = [Path(name).name for name in summary.pop("files") if name not in FILES]
            inputs = {name: (folder / name).read_bytes() for name in names}
            tables = {name: pd.read_parquet((folder / f"{name}.parquet").absolute()) for name in TABLES}
        return cls(summary, None, tables, inputs, {name: runs[id(run)] for name, run in stored.items()})

    def save(self, out: str | Path, *, force: bool = False, report: bool = True) -> None:
        self._save_without_runs(user_path(out), force, report)
        for name, run in {self.summary["runs"][name]: run for name, run in self.by_alternative.items()}.items():
            run.save(user_path(out) / "runs" / Path(name).name, force=force, report=False)

    def _save_without_runs(self, folder: Path, force: bool, report: bool) -> None:
        super().save(folder, force=force, report=report)

    def _page(self) -> Page:
        return alternatives_page(self)

    def _overview(self) -> Overview:
        return Overview(
            title=f"Alternatives for {self.summary['name']} on {self.summary['grid']}",
            caveats=self.summary["caveats"],
            findings=[narrative.verdict(self), *narrative.notes(self)],
            table=narrative.table(self),
        )

    def __repr__(self) -> str:
        table = self.alternatives
        secure = (table.secure_steps == table.steps).sum()
        return f"<Alternatives for {self.summary['name']}: {secure} of {len(table)} keep the grid secure>"
