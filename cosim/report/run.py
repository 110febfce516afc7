"""The report of a run, a comparison or a single auction."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import pandas as pd

from cosim.report import (
    bidders,
    comparison,
    congestion,
    contingencies,
    day_ahead,
    deliveries,
    generators,
    grid_map,
    interfaces,
    look_ahead,
    phases,
    prices,
    regions,
    risk,
    security,
    whole_run,
)
from cosim.report.charts.clock import Clock
from cosim.report.page import Page, Section, assumed
from cosim.report.stretch import detailed_stretch
from cosim.report.text import narrative
from cosim.report.text.notes import notes
from cosim.report.text.wording import count
from cosim.results import breakdown
from cosim.results.congestion import find_congestions
from cosim.results.store import ResultTables


def run_page(whole: ResultTables, start: str | None = None) -> Page:
    """`start` is the local time from which a long run is shown in detail."""
    summary = whole.summary
    results = detailed_stretch(whole, start)
    clock = Clock(results.steps.time, summary["step_minutes"], summary["timezone"])
    delivered = breakdown.deliveries(whole)
    sections = [
        congestion.section(whole, find_congestions(whole, delivered), clock),
        *([whole_run.section(whole, clock)] if results is not whole else ()),
        *(comparison.sections(results, clock) if "models" in summary else ()),
        grid_map.section(results, clock),
        *security.sections(results, clock),
        *phases.sections(results, clock),
        *contingencies.sections(results),
        *_award_sections(results, delivered, clock),
        *risk.sections(results, clock),
        *look_ahead.sections(results, clock),
        *interfaces.sections(results, clock),
        prices.section(results, clock),
        *bidders.sections(results, clock),
        *regions.sections(results, clock),
        *assumed(summary["assumptions"]),
    ]
    return Page(
        title=summary["name"],
        subtitle=_subtitle(whole),
        verdict=narrative.verdict(whole),
        sections=sections,
        footer=_footer(whole),
        answers=narrative.answers(whole),
        findings=notes(whole),
        caveats=summary.get("caveats", ()),
    )


def _award_sections(results: ResultTables, delivered: pd.DataFrame, clock: Clock) -> Iterator[Section]:
    if "generators" in results.tables:
        yield generators.section(results)
    elif "schedule" in results.tables:
        yield day_ahead.section(results, clock)
    else:
        yield from deliveries.sections(results, delivered, clock)


def _subtitle(results: ResultTables) -> str:
    summary = results.summary
    parts = [summary["description"], summary["grid"]]
    if summary["job"] not in ("clear", "dispatch"):
        zone = ZoneInfo(summary["timezone"])
        start = f"{results.steps.time.iloc[0].tz_convert(zone):%d %B %Y %H:%M} ({summary['timezone']})"
        parts.append(f"{count(summary['steps'])} of {summary['step_minutes']} minutes from {start}")
    interface = f", {summary['interface']} interface" if summary["interface"] else ""
    parts.append(f"model '{summary['model']}', {summary['pricing']} pricing{interface}")
    if "horizon_steps" in summary:
        parts.append(f"a horizon of {count(summary['horizon_steps'])}, cleared every {summary['clear_every_steps']}")
    return " · ".join(filter(None, parts))


def _footer(results: ResultTables) -> str:
    versions = results.summary["versions"]
    return (
        "Secure means that pandapower's AC power flow converged, with every voltage within 0.0001 pu and every "
        "loading within 0.1 points of its limit. Replay it with: cosim verify FOLDER. "
        f"flexcosim {versions['flexcosim']}, pandapower {versions['pandapower']}, mosaik {versions['mosaik']}; "
        f"seed {results.summary['seed']}."
    )
