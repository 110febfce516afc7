"""The results of a region."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from cosim.jobs.region import region_file
from cosim.jobs.region.job import RegionRun
from cosim.jobs.results import Results
from cosim.report.text.overview import Overview
from cosim.results.schema import COLUMNS, type_of
from cosim.results.store import read_index, write_inputs
from network.sources.pandapower_files import read_pandapower_json

REPORT = "report.html"
FILES = ("region.json", "grid.json", REPORT)


@dataclass(frozen=True, repr=False)
class RegionResults(Results):
    """Its summary is region.json, and its one table lists the vertices in that."""

    _INDEX: ClassVar = "region.json"

    _run: RegionRun | None = None  # the figures need more than is stored, so a loaded region keeps the page that it had
    _page: bytes | None = None

    @classmethod
    def of_run(cls, run: RegionRun) -> "RegionResults":
        content = region_file.describe(run)
        return cls(content, run.snapshot.problem.grid.net_with(run.snapshot.unit_power), _tables(content), _run=run)

    @classmethod
    def open(cls, folder: Path) -> "RegionResults":
        with read_index(folder / cls._INDEX) as content:
            del content["files"]
            tables = _tables(content)
        page = (folder / REPORT).read_bytes() if (folder / REPORT).is_file() else None
        return cls(content, read_pandapower_json(folder / "grid.json"), tables, _page=page)

    def _write(self, folder: Path) -> None:
        write_inputs(folder, self.net, {})

    def _write_report(self, folder: Path) -> None:
        if self._run:
            from cosim.jobs.region.report import write_region_report  # matplotlib is slow to import

            write_region_report(self._run, self.summary, folder)
        elif self._page:
            (folder / REPORT).write_bytes(self._page)

    def _overview(self) -> Overview:
        return Overview(
            title=f"Feasible operating region of {self.summary['source']}",
            caveats=self.summary.get("caveats", ()),
            findings=region_file.findings(self._run) if self._run else (),
            table=region_file.method_table(self.summary),
        )

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Region of {summary['source']}: {summary['secure_vertices']} of {summary['vertex_count']} vertices secure>"

    def __reduce__(self) -> tuple[Any, ...]:
        """The run holds solvers, which cannot be pickled."""
        return RegionResults, (self.summary, self.net, self.tables, {}, None, self._page)


def _tables(content: dict[str, Any]) -> dict[str, pd.DataFrame]:
    rows = [
        {"method": found["method"], "vertex": k, **vertex}
        for found in (content, *content["other_methods"])
        for k, vertex in enumerate(found["vertices"])
    ]
    columns = COLUMNS["vertices"]
    return {"vertices": pd.DataFrame(rows, columns=columns).astype({name: type_of(name) for name in columns})}
