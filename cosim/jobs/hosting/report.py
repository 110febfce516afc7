"""The report of a hosting study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.jobs.hosting import narrative
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Band, Bars, Level, Line, Mark, Steps, points
from cosim.report.page import Page, Section, assumed
from cosim.report.security import FROM_ZERO, UNRATED_BELOW_PERCENT
from cosim.report.style import BLUE, GREEN, GREY, INK, LIMIT, ORANGE, PALETTE, colours_of
from cosim.report.text.units import MEGA, Units
from cosim.report.text.wording import capitalised, kind_in_words, labels_of
from cosim.results.store import ResultTables
from cosim.results.violations import loading_limits

MOST_BRANCHES = 3


def hosting_page(results: ResultTables) -> Page:
    summary = results.summary
    plans = (
        "Energy use is that of loads and losses, against a base case with no new generator. A gap says how far a plan may be "
        "from the best. A plan is insecure while pandapower finds a limit broken. To play a market day with a plan, run: "
        f"cosim run FOLDER/plan-{summary['stored_point']}.toml"
    )
    footer = (
        "A confirmed plan is secure by pandapower's AC power flow in every period of its own scenarios. Replay the greatest "
        f"with: cosim verify FOLDER. flexcosim {summary['versions']['flexcosim']}; seed {summary['seed']}."
    )
    return Page(
        title=f"Hosting capacity of {summary['name']}",
        subtitle=" · ".join(filter(None, [summary["description"], narrative.subtitle(results)])),
        verdict=narrative.verdict(results),
        sections=[
            _front(results),
            _operation(results),
            Section("The plans", plans, table=narrative.front_table(results), text_columns=2),
            _parts(results),
            *assumed(summary["assumptions"]),
        ],
        footer=footer,
        answers=narrative.answers(results),
        findings=narrative.notes(results),
        caveats=summary.get("caveats", ()),
    )


def _point_axis(plans: pd.DataFrame) -> Axis:
    """It has room for three, so that a single bar does not fill its panel."""
    spare = 0.6 + max(3 - len(plans), 0) / 2
    names = {point: str(point) for point in plans.point}
    return Axis("Point", names=names, limits=(plans.point.min() - spare, plans.point.max() + spare))


def _front(results: ResultTables) -> Section:
    units = Units.of(results.net)
    linear = narrative.plans(results, "linear")
    confirmed = narrative.plans(results, "confirmed")
    lines = [
        Line(units.per_mega * plans.capacity_mw, plans[column], names=[f"Point {k}" for k in plans.point], **look)  # type: ignore[arg-type]
        for plans, column, look in (
            (linear, "energy_change_percent", {"label": "Linear plans", "colour": ORANGE, "marker": "circle"}),
            (
                linear,
                "ac_energy_change_percent",
                {"label": "The same by AC power flow", "colour": ORANGE, "marker": "x", "dash": "dotted"},
            ),
            (confirmed, "ac_energy_change_percent", {"label": "Confirmed plans, by AC power flow", "marker": "square"}),
        )
    ]
    front = Panel(
        lines, Axis(f"New capacity, {units['W']}"), Axis("Energy use against the base case, %"), title="The front"
    )
    sizes = results.sizes.query("point > 0")
    size = units.per_mega * sizes.size_mw
    base = size.groupby([sizes.point, sizes.model]).cumsum() - size
    bars: list[Mark] = []
    for k, ((bus, kind), site) in enumerate(sizes.groupby(["bus", "kind"])):
        label = f"{capitalised(kind_in_words(kind))} at {labels_of(results.net, 'bus', [bus])[0]}"
        look: dict[str, Any] = {"label": label, "colour": PALETTE[(k + 2) % len(PALETTE)], "width": 0.34}
        for model, own in site.groupby("model"):
            offset, opacity = (-0.19, 0.55) if model == "linear" else (0.19, 1.0)
            bars.append(
                Bars(own.point + offset, size[own.index], bases=base[own.index], part=model, opacity=opacity, **look)
            )
    sites = Panel(
        bars, _point_axis(linear), Axis(units["W"]), title="Sizes: linear on the left, confirmed on the right"
    )
    text = "Point 1 uses the least energy, and the last hosts the most." if len(linear) > 1 else "One point was sought."
    return Section("Capacity against energy use", text, Chart([[front, sites]], 3.6))


def breakdown_panel(plans: pd.DataFrame, title: str) -> Panel:
    marks = [
        Bars(plans.point - 0.18, plans.load_change_percent, width=0.36, label="Loads"),
        Bars(plans.point + 0.18, plans.losses_change_percent, width=0.36, colour=ORANGE, label="Losses"),
        points(plans.point, plans.energy_change_percent, marker="diamond", colour=INK, label="Both"),
    ]
    return Panel(marks, _point_axis(plans), Axis("% of the base case's energy"), title=title)


def reactive_panel(plans: pd.DataFrame, title: str, units: Units = MEGA) -> Panel:
    marks = [
        Bars(plans.point, units.per_mega * plans.imported_mvarh, colour=GREEN, label="Reactive import"),
        Bars(plans.point, -units.per_mega * plans.exported_mvarh, colour=GREY, label="Reactive export"),
    ]
    return Panel(marks, _point_axis(plans), Axis(f"{units['varh']} a year"), title=title)


def _parts(results: ResultTables) -> Section:
    linear = narrative.plans(results, "linear")
    reactive = reactive_panel(linear, "Reactive energy at the substation", Units.of(results.net))
    text = "These figures are for the linear plans. Voltage-dependent loads use less at a lower voltage."
    return Section("Where the energy goes", text, Chart([[breakdown_panel(linear, "Change in energy"), reactive]]))


def _operation(results: ResultTables) -> Section:
    """What stops the plan comes first."""
    summary = results.summary
    edges = np.arange(results.steps.period.max() + 2) * summary["step_hours"]
    labels = [label for season in summary["seasons"] for label in (season, "12:00")]
    hours = Axis(names={12 * k: label for k, label in enumerate(labels)}, limits=(0, edges[-1]))
    is_stored = f"point == {summary['stored_point']} and model == {summary['stored_model']!r}"
    panels = [_voltages(results, edges, hours), *_loadings(results, edges, hours)]
    if results.front.query(is_stored).stopped_by.str.contains("loading|substation").any():
        panels.reverse()
    if len(taps := results.taps.query(is_stored)):
        lines = [
            Steps(
                edges,
                taps.tap_pos[taps.trafo == k],
                label=f"Tap of {labels_of(results.net, 'trafo', [k])[0]}",
                colour=colour,
            )
            for k, colour in colours_of(taps.trafo.unique()).items()
        ]
        panels.append(Panel(lines, hours, Axis(integer=True), title="Tap positions"))
    text = (
        f"This is the {summary['stored_model']} plan {summary['stored_point']} by AC power flow, over one day for each season. "
        "The panels show the extremes over all its scenarios."
    )
    return Section("The greatest plan against its limits", text, Chart.stacked(panels, 2.1))


def _voltages(results: ResultTables, edges: np.ndarray, hours: Axis) -> Panel:
    by_period = results.buses.vm_pu.groupby(results.steps.period.to_numpy()[results.buses.state])
    buses = results.net.bus.loc[results.buses.bus.unique()]
    limits = [Level(limit, label="Limit", **LIMIT) for limit in (buses.min_vm_pu.min(), buses.max_vm_pu.max())]
    band = Band(edges, by_period.min(), by_period.max(), label="Voltages", colour=BLUE, opacity=0.35)
    return Panel([band, *limits], hours, Axis("pu"), title="Voltage over all buses, with the widest limits")


def _loadings(results: ResultTables, edges: np.ndarray, hours: Axis) -> Iterator[Panel]:
    branches = results.branches.assign(period=results.steps.period.to_numpy()[results.branches.state])
    if not branches.loading_percent.max() > UNRATED_BELOW_PERCENT:
        return
    highest = branches.groupby(["element", "index"], as_index=False).loading_percent.max()
    highest = highest.assign(limit=loading_limits(results.net, highest))[
        highest.loading_percent > highest.loading_percent.max() / 2
    ]
    nearest = highest.loc[(highest.loading_percent - highest.limit).nlargest(MOST_BRANCHES).index]
    marks: list[Mark] = []
    for element, index, colour in zip(nearest.element, nearest["index"], PALETTE[::-1][::2], strict=False):
        own = (
            branches[(branches.element == element) & (branches["index"] == index)]
            .groupby("period")
            .loading_percent.max()
        )
        marks.append(
            Steps(edges, own, label=f"Loading of {labels_of(results.net, element, [index])[0]}", colour=colour)
        )
    marks.append(Level(nearest.limit.iloc[0], label="Limit", **LIMIT))
    yield Panel(marks, hours, Axis("%", limits=FROM_ZERO), title="The most loaded branches")
