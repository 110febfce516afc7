"""The parts of a page, and writing it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from cosim.report.style import as_data_uri
from cosim.report.text.narrative import Answer
from cosim.report.text.overview import template
from cosim.report.text.wording import CAVEATS
from network.errors import InputError


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: Sequence[Sequence[str]] = ()  # the first row is its header
    items: Sequence[str] = ()
    text_columns: int = 1  # how many of the table's columns are words, not numbers


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    footer: str
    answers: Sequence[Answer] = ()
    findings: Sequence[str] = ()
    caveats: Sequence[str] = ()
    lead: Section | None = None  # a sentence and a table that come first

    def write(self, folder: Path) -> Path:
        path = folder / "report.html"
        html = template("page.html", data_uri=as_data_uri).render(page=self, caveats_heading=CAVEATS)
        try:
            path.write_text(html, encoding="utf-8")
        except OSError as fault:
            raise InputError(f"{path}: cannot write it ({fault.strerror}). Mend that and draw it again.") from fault
        return path
