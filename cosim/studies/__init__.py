"""The papers' experiments. Each study is a module with a function `conduct(quick)` that returns a `Study`."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.results.folder import check_writable, publish
from cosim.results.store import FORMAT
from cosim.results.summary import versions
from network.errors import InputError, suggest

if TYPE_CHECKING:
    from cosim.report.page import Section

STUDIES = ("sanjab", "patig", "liu", "he", "quijano", "gaming")
UNEXPLAINED = "No experiment of this study explains the gap."


@dataclass(frozen=True)
class Claim:
    """A statement, with the paper's figure and ours."""

    claim: str
    paper: str
    ours: str
    holds: bool
    share: float | None = None  # of the random draws in which it holds, where it rests on one
    _: KW_ONLY
    why: str | None = None  # it does not hold, in figures of the same run
    experiment: str | None = None  # the table that those figures come from
    by_construction: bool = False  # the method makes it true, so it is no evidence for the paper

    def explained(self, why: str, experiment: str | None = None) -> "Claim":
        """A claim that holds needs no reason, and stays as it is."""
        return self if self.holds else replace(self, why=why, experiment=experiment)


@dataclass(frozen=True)
class Study:
    title: str
    source: str
    settings: dict[str, Any]
    claims: list[Claim]
    tables: dict[str, pd.DataFrame]
    sections: Callable[[], list["Section"]]


def run_study(name: str, quick: bool, out: Path, force: bool, report: bool) -> list[Claim]:
    if name not in STUDIES:
        raise InputError(f"there is no study '{name}'. {suggest(name, STUDIES)}")
    check_writable(out, ["study.json", "report.html"], force)
    study: Study = importlib.import_module(f"{__name__}.{name}").conduct(quick)
    study = replace(study, claims=[found if found.why else found.explained(UNEXPLAINED) for found in study.claims])

    def write_tables(folder: Path) -> None:
        for table, rows in study.tables.items():
            rows.to_csv(folder / f"{table}.csv", index=False)

    about = {"format": FORMAT, "study": name, "source": study.source, "quick": quick, "settings": study.settings}
    content = about | {"claims": [asdict(found) for found in study.claims], "versions": versions()}
    publish(out, "study.json", content, write_tables, force)
    if report:
        _write_report(study, out, f"cosim study {name}{' --quick' if quick else ''}")
    return study.claims


def _write_report(study: Study, out: Path, command: str) -> None:
    from cosim.report.page import Page
    from cosim.report.style import house_style

    with house_style():
        sections = [*_claim_sections(study.claims), *study.sections()]
        Page(study.title, study.source, sections, f"Made by: {command}").write(out)


def _claim_sections(claims: Sequence[Claim]) -> list["Section"]:
    from cosim.report.page import Section

    held = f"{sum(found.holds for found in claims)} of {len(claims)} hold."
    if certain := sum(found.holds and found.by_construction for found in claims):
        held += f" The method itself makes {certain} of them true, and those are no evidence for the paper."
    rows = [[found.claim, found.paper, found.ours, _verdict(found)] for found in claims]
    sections = [Section("Claims", held, table=[["Claim", "Paper", "Ours", "Holds"], *rows], text_columns=4)]
    reasons = [
        [found.claim, found.why, f"{found.experiment}.csv" if found.experiment else "none"]
        for found in claims
        if found.why
    ]
    if reasons:
        table = [["Claim", "Why", "Experiment"], *reasons]
        sections.append(Section("Why claims do not hold", table=table, text_columns=3))
    return sections


def _verdict(found: Claim) -> str:
    if not found.holds:
        return "no"
    return "by construction" if found.by_construction else "yes"
