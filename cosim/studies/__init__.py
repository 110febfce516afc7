"""The papers' experiments.

Each study is a package. Its `conduct(quick)` returns a `Study`, and its `figures.sections(tables, settings)` draws one.
"""

import importlib
from dataclasses import KW_ONLY, asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results.folder import check_writable
from cosim.results.store import FORMAT
from cosim.results.summary import versions
from cosim.studies.results import STUDIES, StudyResults
from network.errors import InputError, suggest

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


def run_study(name: str, quick: bool, out: Path, force: bool, report: bool) -> list[Claim]:
    if name not in STUDIES:
        raise InputError(f"there is no study '{name}'. {suggest(name, STUDIES)}")
    check_writable(out, ["study.json", "report.html"], force)
    study: Study = importlib.import_module(f"{__name__}.{name}").conduct(quick)
    study = replace(study, claims=[found if found.why else found.explained(UNEXPLAINED) for found in study.claims])

    about = {"format": FORMAT, "study": name, "title": study.title, "source": study.source, "quick": quick}
    content = about | {"settings": study.settings, "claims": list(map(asdict, study.claims)), "versions": versions()}
    StudyResults(content, None, study.tables).save(out, force=force, report=False)
    if report:  # from the files, as `cosim report` draws it
        StudyResults.open(out)._write_report(out)
    return study.claims
