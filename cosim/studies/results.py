"""A study's stored claims and tables, and its report."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from cosim.jobs.results import Results
from cosim.report.page import Page, Section
from cosim.report.text.overview import Overview
from cosim.results.store import read_index

STUDIES = ("sanjab", "patig", "liu", "he", "quijano", "gaming")


class StudyResults(Results):
    """Its summary is study.json, and its tables are the CSV files beside that."""

    _INDEX: ClassVar = "study.json"

    @classmethod
    def open(cls, folder: Path) -> "StudyResults":
        with read_index(folder / cls._INDEX) as summary:
            STUDIES.index(summary["study"])  # its name says which module draws it
            paths = [folder / Path(name).name for name in summary.pop("files") if name.endswith(".csv")]
            return cls(summary, None, {path.stem: pd.read_csv(path) for path in paths})

    def _write(self, folder: Path) -> None:
        for name, rows in self.tables.items():
            rows.to_csv(folder / f"{name}.csv", index=False)

    def _page(self) -> Page:
        summary = self.summary
        figures = importlib.import_module(f"{__package__}.{summary['study']}.figures")
        return Page(
            title=summary.get("title", f"The study {summary['study']}"),
            subtitle=summary["source"],
            verdict=_tally(summary),
            sections=[*_claim_sections(summary["claims"]), *figures.sections(self.tables, summary["settings"])],
            footer=f"This was made by: cosim study {summary['study']}{' --quick' * summary['quick']}.",
        )

    def _overview(self) -> Overview:
        table = _claim_sections(self.summary["claims"])[0].table
        return Overview(title=self.summary["source"], findings=[_tally(self.summary)], table=table)

    def __repr__(self) -> str:
        return f"<Study {self.summary['study']}: {len(self.summary['claims'])} claims>"


def open_job_or_study(folder: Path) -> Results:
    from cosim.jobs.stored import open_folder  # it imports every job

    return StudyResults.open(folder) if (folder / StudyResults._INDEX).exists() else open_folder(folder)


def _tally(summary: Mapping[str, Any]) -> str:
    verdicts = list(map(_verdict, summary["claims"]))
    text = f"{len(verdicts) - verdicts.count('no')} of {len(verdicts)} claims hold."
    if certain := verdicts.count("by construction"):
        text += f" The method itself makes {certain} of them true, and those are no evidence for the paper."
    return text + " This is the quick form of the study, whose few samples prove little." * summary["quick"]


def _claim_sections(claims: Sequence[Mapping[str, Any]]) -> list[Section]:
    rows = [[found["claim"], found["paper"], found["ours"], _verdict(found)] for found in claims]
    sections = [Section("Claims", table=[["Claim", "Paper", "Ours", "Holds"], *rows], text_columns=4)]
    reasons = [
        [found["claim"], found["why"], f"{found['experiment']}.csv" if found["experiment"] else "none"]
        for found in claims
        if found.get("why")
    ]
    if reasons:
        sections.append(
            Section("Why claims do not hold", table=[["Claim", "Why", "Experiment"], *reasons], text_columns=3)
        )
    return sections


def _verdict(found: Mapping[str, Any]) -> str:
    if not found["holds"]:
        return "no"
    return "by construction" if found.get("by_construction") else "yes"
