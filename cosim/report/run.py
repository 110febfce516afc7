"""The report of a run, a comparison or a single auction."""

from pathlib import Path
from zoneinfo import ZoneInfo

from cosim.report import (
    bidders,
    comparison,
    contingencies,
    day_ahead,
    generators,
    grid_map,
    interfaces,
    look_ahead,
    market,
    overview,
    phases,
    regions,
    risk,
    security,
)
from cosim.report.page import Page, Section
from cosim.report.style import Clock, house_style
from cosim.report.text import narrative
from cosim.report.text.wording import count
from cosim.results.store import ResultTables


def write_report(results: ResultTables, folder: Path) -> Path:
    summary = results.summary
    whole = results
    results = overview.hardest_stretch(results)
    clock = Clock(results.steps.time, summary["step_minutes"], summary["timezone"])
    compared = "models" in summary
    with house_style():
        sections = [
            *([overview.section(whole, clock)] if results is not whole else ()),
            *(comparison.sections(results, clock) if compared else ()),
            *security.sections(results, clock),
            *phases.sections(results, clock),
            *contingencies.sections(results),
            *risk.sections(results, clock),
            *look_ahead.sections(results, clock),
            *interfaces.sections(results, clock),
            grid_map.section(results, clock),
            market.price_section(results, clock),
            _award_section(results, clock),
            *bidders.sections(results, clock),
            *regions.sections(results, clock),
        ]
        if summary["assumptions"]:
            sections.append(Section("What was assumed", items=summary["assumptions"]))
        findings = [*([narrative.comparison_verdict(summary)] if compared else ()), *narrative.notes(whole)]
        page = Page(
            title=summary["name"],
            subtitle=_subtitle(whole),
            sections=sections,
            footer=_footer(whole),
            answers=narrative.answers(whole),
            findings=findings,
            caveats=summary.get("caveats", ()),
        )
        return page.write(folder)


def _award_section(results: ResultTables, clock: Clock) -> Section:
    if "generators" in results.tables:
        return generators.section(results)
    return (day_ahead.section if "schedule" in results.tables else market.award_section)(results, clock)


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
