"""A long run in outline."""

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart
from cosim.report.charts.marks import Mark, Spans
from cosim.report.page import Section
from cosim.report.security import series_of
from cosim.report.stretch import MOST_STEPS
from cosim.report.style import ORANGE, RED
from cosim.results.store import ResultTables


def section(results: ResultTables, stretch: Clock) -> Section:
    steps = results.steps
    summary = results.summary
    per_day = max(1440 // summary["step_minutes"], 1) if len(steps) > MOST_STEPS else 1
    days = steps.groupby(steps.index // per_day)
    clock = Clock(days.time.first(), per_day * summary["step_minutes"], summary["timezone"])
    shown = Spans(stretch.edges[[0, -1]], [True], label="Shown in detail", colour=RED, opacity=0.12)
    voltage: list[Mark] = []
    loading: list[Mark] = []
    insecure: list[Mark] = []
    for prefix, label, colour in series_of(results):
        extremes = days[f"{prefix}vm_min_pu"].min(), days[f"{prefix}vm_max_pu"].max()
        voltage.append(clock.band(*extremes, label, colour=colour, opacity=0.5))
        loading.append(clock.line(days[f"{prefix}loading_max_percent"].max(), label, colour=colour, width=1.0))
        insecure.append(clock.line(100 * (1 - days[f"{prefix}secure"].mean()), label, colour=colour, width=1.0))
    cost = clock.band(0, days.total_cost_eur.sum(), "Total cost", colour=ORANGE, in_legend=False)
    panels = [
        clock.panel([shown, *voltage], "pu", "Voltage"),
        clock.panel([shown, *loading], "%", "Highest loading"),
        clock.panel([shown, *insecure], "%", "Insecure steps"),
        clock.panel([shown, cost], "EUR", "Total cost"),
    ]
    text = (
        f"This shows all {len(steps):,} steps{', day by day' if per_day > 1 else ''}. The answers, the congestions and the "
        f"totals by device and by agent are for the whole run. The map and all else are for the {len(stretch.times)} steps "
        f"from {stretch.label(stretch.times[0])}, which are the hardest unless you choose others: "
        "cosim report FOLDER --start TIME."
    )
    return Section("The whole run", text, Chart.stacked(panels, 1.8))
