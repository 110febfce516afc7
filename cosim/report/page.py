"""The parts of a page, and writing it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from cosim.report.charts.interactive import plots_of
from cosim.report.charts.layout import Chart
from cosim.report.text.overview import template
from cosim.report.text.wording import CAVEATS, Answer
from cosim.results.parts import write_whole
from network.errors import InputError


class ElementLink(str):
    """A cell of a table that selects a bus, a branch or a device on the map."""

    target: str

    @classmethod
    def to(cls, element: str, index: int, words: str) -> "ElementLink":
        link = cls(words)
        link.target = f"{element} {index}"
        return link


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    chart: Chart | None = None
    table: Sequence[Sequence[str]] = ()  # the first row is its header
    _: KW_ONLY
    items: Sequence[str] = ()
    text_columns: int = 1  # how many of the table's columns are words, not numbers
    explorer: Mapping[str, Any] | None = (
        None  # the data of a map with a slider, which takes the chart's place on the page
    )

    @property
    def name(self) -> str:
        """Of its anchor, and of its figure's files."""
        return re.sub(r"[^a-z0-9]+", "-", self.title.lower().replace("'", "")).strip("-")


def assumed(assumptions: Sequence[str]) -> list[Section]:
    return [Section("What was assumed", items=assumptions)] if assumptions else []


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    subtitle: str
    verdict: str  # the answer, in a sentence or two
    sections: Sequence[Section]
    footer: str
    answers: Sequence[Answer] = ()
    findings: Sequence[str] = ()
    caveats: Sequence[str] = ()

    def charts(self) -> dict[str, Chart]:
        return {section.name: section.chart for section in self.sections if section.chart}

    def write(self, folder: Path) -> Path:
        path = folder / "report.html"
        html = template("page.html", plots=plots_of).render(page=self, caveats_heading=CAVEATS, plotly=_plotly_js())
        try:
            write_whole(path, lambda draft: draft.write_text(html, encoding="utf-8"))
        except OSError as fault:
            raise InputError(f"{path}: cannot write it ({fault.strerror}). Mend that and draw it again.") from fault
        return path


@cache
def _plotly_js() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
