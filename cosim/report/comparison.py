"""The figures of `cosim compare`."""

from collections.abc import Iterator

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart
from cosim.report.charts.marks import Mark
from cosim.report.page import Section
from cosim.report.style import colours_of
from cosim.report.text.comparison_narrative import comparison_note, comparison_table
from cosim.report.text.units import Units
from cosim.results.store import ResultTables
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

# Each with the least value that is worth a panel, so that rounding noise gets none.
PANELS = {
    "voltage_excess_pu": ("Voltage violation left, pu", VOLTAGE_TOLERANCE_PU),
    "loading_excess_percent": ("Overload left, points", LOADING_TOLERANCE_PERCENT),
    "model_vm_error_pu": ("Worst voltage error, pu", VOLTAGE_TOLERANCE_PU / 10),
    "model_loading_error_percent": ("Worst loading error, points", LOADING_TOLERANCE_PERCENT / 10),
    "total_cost_eur": ("Total cost, EUR per step", 0.005),
    "price_gap": ("Worst price gap, EUR/MWh", 0.01),
    "cone_gap": ("Cone gap, {}", 1e-3),
}


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    summary = results.summary
    units = Units.of(results.net)
    yield Section("Models side by side", comparison_note(summary), table=comparison_table(summary, units))
    text = (
        "Every model cleared the same bids. A measure that is zero for all models has no panel. The sections after this "
        f"one show the day as '{summary['model']}' drove it."
    )
    yield Section("Models over the day", text, _chart(results, clock, units))


def _chart(results: ResultTables, clock: Clock, units: Units) -> Chart | None:
    summary = results.summary
    colours = colours_of(summary["models"])
    prices = results.model_buses.pivot(index=["time", "bus"], columns="model", values="price_eur_per_mwh")
    gaps = prices.sub(prices[summary["reference_model"]], axis=0).abs().groupby("time").max()
    by_model = {
        model: steps.assign(price_gap=gaps[model].to_numpy(), cone_gap=units.per_mega * steps.cone_gap_mva)
        for model, steps in results.model_steps.groupby("model", sort=False)
    }
    panels = []
    for column, (title, least) in PANELS.items():
        if any((steps[column].abs() > least).any() for steps in by_model.values()):
            # The model that drove is drawn wide and underneath, for the others often coincide with it.
            lines: list[Mark] = [
                clock.line(steps[column], model, colour=colours[model], width=2.6 if model == summary["model"] else 1.2)
                for model, steps in by_model.items()
            ]
            panels.append(clock.panel(lines, "", title.format(units["VA"])))
    return Chart.wrapped(panels, 2, 2.2) if panels else None
