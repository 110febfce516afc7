"""The figures of `cosim compare`."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.style import Clock, colours_of, legend_below, panels
from cosim.report.text import narrative
from cosim.results.store import ResultTables

PANELS = {
    "voltage_excess_pu": ("Voltage violation left, pu", 1e-3),
    "loading_excess_percent": ("Overload left, points", 1.0),
    "model_vm_error_pu": ("Worst voltage error, pu", 1e-3),
    "model_loading_error_percent": ("Worst loading error, points", 1.0),
    "total_cost_eur": ("Total cost, EUR per step", 0.0),
    "price_gap": ("Worst price gap, EUR/MWh", 1.0),
    "cone_gap_mva": ("Cone gap, MVA", 1e-3),
}  # with the least height of each axis, so that rounding noise looks like nothing


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    summary = results.summary
    yield Section("Models side by side", narrative.comparison_note(summary), table=narrative.comparison_table(summary))
    text = (
        f"Every model cleared the same bids. The sections after this one show the day as '{summary['model']}' drove it."
    )
    yield Section("Models over the day", text, _draw(results, clock))


def _draw(results: ResultTables, clock: Clock) -> Figure:
    figure, grid = panels(4, 2, height=9.0)
    *timed, tally = grid.ravel()
    summary = results.summary
    colours = colours_of(summary["models"])
    prices = results.tables["model_buses"].pivot(index=["time", "bus"], columns="model", values="price_eur_per_mwh")
    gaps = prices.sub(prices[summary["reference_model"]], axis=0).abs().groupby("time").max()
    for model, steps in results.tables["model_steps"].groupby("model", sort=False):
        steps = steps.assign(price_gap=gaps[model].to_numpy())
        drives = model == summary["model"]  # drawn wide and underneath, for the others often coincide with it
        for axes, column in zip(timed, PANELS, strict=True):
            clock.line(axes, steps[column], color=colours[model], linewidth=2.6 if drives else 1.2, label=model)
    for axes, (title, least) in zip(timed, PANELS.values(), strict=True):
        low, high = axes.get_ylim()
        axes.set(title=title, ylim=(-0.04 * max(high, least), max(high, least)) if least else (low, high))
        clock.mark(axes, ticks=6)
    if results.tables["model_steps"].cone_gap_mva.isna().all():
        timed[-1].set_axis_off()
        timed[-1].set(title="")
    secure = {model: figures["secure_steps"] for model, figures in summary["models"].items()}
    bars = tally.barh(list(secure), list(secure.values()), 0.6, color=[colours[model] for model in secure])
    tally.bar_label(bars, padding=3)
    tally.set(title=f"Steps secure, of {summary['steps']}", xlim=(0, 1.1 * summary["steps"]))
    tally.invert_yaxis()
    legend_below(figure)
    return figure
