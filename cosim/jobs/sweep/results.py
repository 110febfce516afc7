"""The results of a sweep."""

from pathlib import Path
from typing import ClassVar

import pandas as pd

from cosim.jobs.results import Results
from cosim.jobs.sweep import narrative
from cosim.jobs.sweep.outline import Sweep
from cosim.jobs.sweep.report import sweep_page
from cosim.report.page import Page
from cosim.report.text.overview import Overview
from cosim.results.store import read_index
from network.errors import InputError


class SweepResults(Results):
    """Its summary is sweep.json, and its tables are `runs` and `means`."""

    _INDEX: ClassVar = "sweep.json"

    @classmethod
    def open(cls, folder: Path) -> "SweepResults":
        with read_index(folder / cls._INDEX) as summary:
            if summary["status"] != "complete":
                raise InputError(f"{folder}: that sweep is not finished. Start it again to go on.")
            del summary["files"]
            return cls(
                summary,
                None,
                {name: pd.read_parquet((folder / f"{name}.parquet").absolute()) for name in ("runs", "means")},
            )

    def _write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            table.to_parquet(folder / f"{name}.parquet", index=False)

    def _page(self) -> Page:
        return sweep_page(Sweep.of(self))

    def _overview(self) -> Overview:
        sweep = Sweep.of(self)
        return Overview(
            title=f"Sweep of {sweep.name}, {narrative.extent(sweep)}",
            caveats=sweep.caveats,
            findings=[
                narrative.verdict(sweep),
                *narrative.findings(sweep),
                *narrative.failures(sweep),
                narrative.interval_note(sweep),
            ],
            table=narrative.point_table(sweep),
        )

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Sweep of {summary['name']}: {summary['runs']} runs, {summary['failed_runs']} failed>"
