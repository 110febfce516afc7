"""Results at a glance, for a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jinja2

from cosim.report.text import narrative
from cosim.report.text.comparison_narrative import comparison_table, comparison_verdict
from cosim.report.text.notes import notes
from cosim.report.text.units import Units
from cosim.report.text.wording import CAVEATS, Answer
from cosim.results.store import ResultTables


@dataclass(frozen=True, kw_only=True)
class Overview:
    title: str
    answers: Sequence[Answer] = ()
    caveats: Sequence[str] = ()
    findings: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is its header

    @classmethod
    def of_run(cls, results: ResultTables) -> "Overview":
        summary = results.summary
        compared = "models" in summary
        return cls(
            title=narrative.title(summary),
            answers=narrative.answers(results),
            caveats=summary.get("caveats", ()),
            findings=[*([comparison_verdict(summary)] if compared else ()), *notes(results)],
            table=comparison_table(summary, Units.of(results.net)) if compared else (),
        )

    def as_html(self, rows: Mapping[str, int]) -> str:
        """`rows` holds the length of each table. It sets no colours, so that it suits any notebook's theme."""
        return template("overview.html").render(overview=self, rows=rows, caveats_heading=CAVEATS)


def template(name: str, **filters: object) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cosim.report", "assets"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(filters)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)
