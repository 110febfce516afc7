"""What the commands print."""

import shutil
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from cosim.report.text import narrative
from cosim.report.text.comparison_narrative import comparison_note, comparison_table, comparison_verdict
from cosim.report.text.notes import notes
from cosim.report.text.overview import Overview
from cosim.report.text.units import Units
from cosim.report.text.wording import CAVEATS, Answer, count
from cosim.results.store import ResultTables
from cosim.studies import Claim
from network.caveats import grid_caveats
from scenarios.case import Case


def say(text: str, first: str = "", rest: str | None = None) -> None:
    width = min(shutil.get_terminal_size((110, 24)).columns, 110)
    rest = first if rest is None else rest
    print(
        textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False, break_long_words=False
        )
    )


def show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        print("  " + label.ljust(widths[0]), *(cell.rjust(w + 2) for cell, w in zip(cells, widths[1:], strict=True)))


def show_assumptions(assumptions: Sequence[str]) -> None:
    if assumptions:
        print("\nAssumed:")
    for assumption in assumptions:
        say(assumption, "  - ", "    ")


def show_caveats(caveats: Sequence[str]) -> None:
    if caveats:
        print(f"  {CAVEATS}")
    for caveat in caveats:
        say(caveat, "  ! ", "    ")


def show_folder(out: Path, with_report: bool) -> None:
    print(f"\nResults: {out}" + (f"\nReport:  {out / 'report.html'}" if with_report else ""))


def show_claims(claims: Sequence[Claim], out: Path, with_report: bool) -> None:
    for claim in claims:
        say(claim.claim, "holds      " if claim.holds else "fails      ", " " * 11)
        say(f"paper: {claim.paper}; ours: {claim.ours}", " " * 13)
        if remark := claim.why or "The method itself makes it true." * claim.by_construction:
            say(remark, " " * 13)
    show_folder(out, with_report)


def show_answers(answers: Sequence[Answer], caveats: Sequence[str], findings: Sequence[str]) -> None:
    """The first answer is the verdict."""
    for answer in answers:
        print(f"{answer.question} {answer.headline}")
        say(answer.detail, "  ")
        show_caveats(caveats if answer is answers[0] else ())
    for finding in findings:
        print()
        say(finding)


def show_overview(overview: Overview, assumptions: Sequence[str]) -> None:
    print(overview.title)
    show_assumptions(assumptions)
    print()
    show_answers(overview.answers, overview.caveats, overview.findings)


def show_results(results: ResultTables, out: Path, with_report: bool) -> None:
    summary = results.summary
    print(narrative.title(summary))
    show_assumptions(summary["assumptions"])
    print()
    show_answers(narrative.answers(results), summary.get("caveats", ()), notes(results))
    if len(results.steps) == 1 and results.steps.binding_limits[0]:
        say(f"Binding: {results.steps.binding_limits[0]}.")
    show_folder(out, with_report)
    if "models" in summary:
        print()
        show_table(comparison_table(summary, Units.of(results.net)))
        say(comparison_note(summary), "  ")
        print("\n" + comparison_verdict(summary))


def show_replay(replay: pd.DataFrame, summary: Mapping[str, Any]) -> None:
    for name, rows in replay.groupby("alternative", sort=False) if "alternative" in replay else [("", replay)]:
        print(f"pandapower finds {rows.secure.sum()} of {count(len(rows))} secure{f' under {name}' if name else ''}.")
    if "n_1_secure" in replay:
        print(f"The grid also survives each outage in {count(replay.n_1_secure.sum())}.")
    show_caveats(summary.get("caveats", ()))
    timezone = summary["timezone"]
    if replay.agrees.all():
        print("The replay agrees with every stored voltage, loading and verdict.")
        return
    wrong = replay[~replay.agrees]
    print(f"The replay disagrees with the stored results in {count(len(wrong))}:")
    for step in wrong.head(10).itertuples():
        when = (
            f"{step.time.tz_convert(ZoneInfo(timezone)):%Y-%m-%d %H:%M}" if "time" in wrong else f"state {step.state}"
        )
        when += f" under {step.alternative}" if "alternative" in wrong else ""
        print(
            f"  {when}: stored secure={step.stored_secure}, replayed "
            f"secure={step.secure}; off by {step.vm_difference_pu:.2g} pu, {step.loading_difference_percent:.2g} points"
        )


def show_facts(facts: Mapping[str, Any]) -> None:
    for name, value in facts.items():
        if name not in ("caveats", "assumptions"):
            print(f"{name:<22}{f'{value:.6g}' if isinstance(value, float) else '-' if value is None else value}")
    show_caveats(facts["caveats"])
    show_assumptions(facts["assumptions"])


def show_case(case: Case, label: str) -> None:
    timeline = case.timeline
    area = case.area
    print(f"{label} is valid.")
    print(f"  Grid:  {area.grid.name}, {len(area.grid.buses)} buses, model '{area.operator.rules.model}'")
    start = timeline.start.tz_convert(timeline.zone)
    print(f"  Time:  {count(timeline.steps)} of {timeline.step_minutes} minutes from {start:%Y-%m-%d %H:%M %Z}")
    for aggregator, fleet in area.aggregators:
        kinds = Counter(device.kind for device in fleet.devices)
        who = f"Agent: {aggregator.name} with" if aggregator.name else "In no bid:"
        print(f"  {who} {', '.join(f'{amount} {kind}' for kind, amount in kinds.items())}")
    show_caveats(grid_caveats(area.grid))
    show_assumptions(case.assumptions)
