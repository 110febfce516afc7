"""The papers' experiments. Each study is a module with a function `conduct(quick)` that returns a `Study`."""

import importlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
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


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    ours: str
    holds: bool
    share: float | None = None  # of the random draws in which it holds, where it rests on one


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
    from cosim.report.page import Page, Section
    from cosim.report.style import house_style

    rows = [[found.claim, found.paper, found.ours, "yes" if found.holds else "no"] for found in study.claims]
    held = f"{sum(found.holds for found in study.claims)} of {len(rows)} hold."
    claims = Section("Claims", held, table=[["Claim", "Paper", "Ours", "Holds"], *rows], text_columns=4)
    with house_style():
        Page(study.title, study.source, [claims, *study.sections()], f"Made by: {command}").write(out)
