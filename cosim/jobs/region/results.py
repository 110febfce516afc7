"""The results of a region."""

from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from cosim.jobs.region import narrative, region_file
from cosim.jobs.region.job import RegionRun
from cosim.jobs.region.report import region_page
from cosim.jobs.results import Results
from cosim.report.page import Page
from cosim.report.text.overview import Overview
from cosim.results.schema import COLUMNS, type_of
from cosim.results.store import read_index, write_inputs
from network.sources.pandapower_files import read_pandapower_json

FILES = ("region.json", "grid.json", "report.html")


class RegionResults(Results):
    """Its summary is region.json, and its one table lists the vertices in that."""

    _INDEX: ClassVar = "region.json"

    @classmethod
    def of_run(cls, run: RegionRun) -> "RegionResults":
        content = region_file.describe(run)
        return cls(content, run.snapshot.problem.grid.net_with(run.snapshot.unit_power), _tables(content))

    @classmethod
    def open(cls, folder: Path) -> "RegionResults":
        with read_index(folder / cls._INDEX) as content:
            del content["files"]
            tables = _tables(content)
        return cls(content, read_pandapower_json(folder / "grid.json"), tables)

    def _write(self, folder: Path) -> None:
        write_inputs(folder, self.net, {})

    def _page(self) -> Page:
        return region_page(self)

    def _overview(self) -> Overview:
        return Overview(
            title=f"Feasible operating region of {self.summary['source']}",
            caveats=self.summary.get("caveats", ()),
            findings=[narrative.verdict(self), *narrative.findings(self)],
            table=narrative.method_table(self),
        )

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Region of {summary['source']}: {summary['secure_vertices']} of {summary['vertex_count']} vertices secure>"


def _tables(content: dict[str, Any]) -> dict[str, pd.DataFrame]:
    rows = [
        {"method": found["method"], "vertex": k, **vertex}
        for found in (content, *content["other_methods"])
        for k, vertex in enumerate(found["vertices"])
    ]
    columns = COLUMNS["vertices"]
    return {"vertices": pd.DataFrame(rows, columns=columns).astype({name: type_of(name) for name in columns})}
