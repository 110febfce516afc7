"""The report of a hosting study."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from cosim.jobs.hosting import narrative
from cosim.report.page import Page, Section
from cosim.report.style import BLUE, GREEN, GREY, INK, LIMIT, ORANGE, PALETTE, house_style, legend_below, panels
from cosim.results.store import ResultTables


def write_hosting_report(results: ResultTables, folder: Path) -> Path:
    summary = results.summary
    plans = (
        "Energy is loads and losses, against a base case with no new generator. A gap says how far a plan may be from the "
        "best. Insecure is the share of time in which pandapower finds a limit broken. To play a market day with a plan: "
        f"cosim run FOLDER/plan-{summary['stored_point']}.toml"
    )
    footer = (
        "A confirmed plan is secure by pandapower's AC power flow in every period of its own scenarios. Replay the greatest "
        f"with: cosim verify FOLDER. flexcosim {summary['versions']['flexcosim']}; seed {summary['seed']}."
    )
    with house_style():
        sections = [
            _front(results),
            Section("The plans", plans, table=narrative.front_table(results), text_columns=2),
            _parts(results),
            _operation(results),
            Section("What was assumed", items=summary["assumptions"]),
        ]
        subtitle = " · ".join(filter(None, [summary["description"], narrative.subtitle(results)]))
        return Page(
            title=f"Hosting capacity of {summary['name']}",
            subtitle=subtitle,
            sections=sections,
            footer=footer,
            answers=narrative.answers(results),
            findings=narrative.notes(results),
            caveats=summary.get("caveats", ()),
        ).write(folder)


def _front(results: ResultTables) -> Section:
    figure, (front, sites) = panels(1, 2, 3.8)
    linear = narrative.plans(results, "linear")
    confirmed = narrative.plans(results, "confirmed")
    front.plot(linear.capacity_mw, linear.energy_change_percent, "o-", color=ORANGE, label="linear plans")
    front.plot(linear.capacity_mw, linear.ac_energy_change_percent, "x:", color=ORANGE, label="the same in AC")
    front.plot(
        confirmed.capacity_mw, confirmed.ac_energy_change_percent, "s-", color=BLUE, label="confirmed plans, in AC"
    )
    front.set(title="The front", xlabel="New capacity, MW", ylabel="Energy against the base case, %")
    sizes = results.tables["sizes"].query("point > 0")
    place = sizes.point + np.where(sizes.model == "linear", -0.19, 0.19)
    bottom = sizes.groupby(["point", "model"]).size_mw.cumsum() - sizes.size_mw
    colours = PALETTE[2:] + PALETTE[:2]
    for k, ((bus, kind), rows) in enumerate(sizes.groupby(["bus", "kind"])):
        style = {
            "color": colours[k % len(colours)],
            "label": f"{kind} at bus {bus}",
            "hatch": "/" * (k // len(colours)),
        }
        sites.bar(place[rows.index], rows.size_mw, 0.34, bottom[rows.index], **style)
    sites.set(title="Sizes by site: linear left, confirmed right", xlabel="Point", ylabel="MW", xticks=linear.point)
    legend_below(figure, 4)
    text = "Point 1 uses the least energy, and the last hosts the most." if len(linear) > 1 else "One point was sought."
    return Section("Capacity against energy use", text, figure)


def draw_breakdown(axes: Any, plans: pd.DataFrame) -> None:
    axes.bar(plans.point - 0.18, plans.load_change_percent, 0.36, color=BLUE, label="loads")
    axes.bar(plans.point + 0.18, plans.losses_change_percent, 0.36, color=ORANGE, label="losses")
    axes.plot(plans.point, plans.energy_change_percent, "D", color=INK, markersize=4, label="both")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Point", xticks=plans.point)


def draw_reactive(axes: Any, plans: pd.DataFrame) -> None:
    axes.bar(plans.point, plans.imported_mvarh, 0.6, color=GREEN, label="reactive import")
    axes.bar(plans.point, -plans.exported_mvarh, 0.6, color=GREY, label="reactive export")
    axes.set(xlabel="Point", ylabel="Mvarh a year", xticks=plans.point)


def _parts(results: ResultTables) -> Section:
    figure, (energy, reactive) = panels(1, 2)
    draw_breakdown(energy, narrative.plans(results, "linear"))
    energy.set(title="Change in energy", ylabel="% of the base case's energy")
    draw_reactive(reactive, narrative.plans(results, "linear"))
    reactive.set_title("Reactive energy at the substation")
    legend_below(figure)
    return Section(
        "Where the energy goes", "For the linear plans. Voltage-dependent loads use less at a lower voltage.", figure
    )


def _operation(results: ResultTables) -> Section:
    summary = results.summary
    steps = results.steps
    seasons = results.summary["seasons"]
    taps = results.tables["taps"]
    taps = taps[(taps.point == summary["stored_point"]) & (taps.model == summary["stored_model"])]
    figure, rows = panels(1 + bool(len(taps)), 1, 4.6 if len(taps) else 2.8, sharex=True, squeeze=False)
    edges = np.arange(steps.period.max() + 2) * summary["step_hours"]
    voltages = results.buses.vm_pu.groupby(steps.period.to_numpy()[results.buses.state]).agg(["min", "max"])
    rows[0, 0].stairs(
        voltages["max"], edges, baseline=voltages["min"], fill=True, color=BLUE, alpha=0.35, label="voltages"
    )
    buses = results.net.bus.loc[results.buses.bus.unique()]
    for limit in (buses.min_vm_pu.min(), buses.max_vm_pu.max()):
        rows[0, 0].axhline(limit, label="widest limits", **LIMIT)
    rows[0, 0].use_sticky_edges = False
    rows[0, 0].set(title="Voltage, over all buses and scenarios", ylabel="pu")
    for k, (trafo, own) in enumerate(taps.groupby("trafo")):
        colour = PALETTE[(k + 1) % len(PALETTE)]
        rows[1, 0].stairs(own.tap_pos, edges, baseline=None, color=colour, linewidth=1.4, label=f"trafo {trafo}")
        rows[1, 0].set(title="Tap positions")
        rows[1, 0].yaxis.set_major_locator(MaxNLocator(integer=True))
    labels = [label for season in seasons for label in (season, "12:00")]
    rows[-1, 0].set(xticks=np.arange(len(labels)) * 12, xticklabels=labels, xlim=(0, edges[-1]))
    legend_below(figure)
    return Section(
        f"The {summary['stored_model']} plan {summary['stored_point']} in AC power flow",
        "One day for each season.",
        figure,
    )
