"""Tables 2 and 4 and Figures 3 to 5, for both feeders."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.jobs.hosting.report import breakdown_panel, reactive_panel
from cosim.report.charts.layout import Axis, Chart, Panel, on_one_scale
from cosim.report.charts.marks import Line
from cosim.report.page import Section
from cosim.report.style import PALETTE

TABLES = {34: "Table 2", 123: "Table 4"}
DIFFERENCES = [
    "The paper's load and wind curves are lost, and ours are stylised. Every magnitude depends on them.",
    "The paper does not say how its base case sets the taps. Ours keeps the mean voltage near 1 pu.",
    "We minimise energy again at the greatest capacity and the paper does not, so its plans there use more.",
    "Our feeders keep their capacitors, and the 34-bus feeder its 4.16 kV lateral to bus 890. At high load that lateral "
    "takes most of the voltage band, so taps alone leave little room for wind.",
]


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    front = tables["fronts"]
    paper = tables["paper"]
    linear = front[(front.model == "linear") & (front.point > 0)]
    compared = [_table(feeder, front[front.feeder == feeder], paper[paper.feeder == feeder]) for feeder in TABLES]
    return [
        _fronts(front, paper),
        *compared,
        _breakdown(linear),
        _reactive(linear),
        Section("Why figures differ", items=DIFFERENCES),
    ]


def _fronts(front: pd.DataFrame, paper: pd.DataFrame) -> Section:
    panels = []
    for feeder in TABLES:
        marks = []
        for case, colour in zip((1, 2, 3), PALETTE, strict=False):
            ours, theirs = (
                rows[(rows.feeder == feeder) & (rows.case == case) & (rows.point > 0)] for rows in (front, paper)
            )
            looks: list[tuple[pd.DataFrame, str, str, dict[str, Any]]] = [
                (ours[ours.model == "linear"], "energy_change_percent", "ours", {"marker": "circle"}),
                (
                    ours[ours.model == "confirmed"],
                    "ac_energy_change_percent",
                    "confirmed",
                    {"marker": "square", "hollow": True, "width": 0},
                ),
                (theirs, "energy_change_percent", "paper", {"marker": "x", "dash": "dotted"}),
            ]
            marks += [
                Line(rows.penetration_percent, rows[energy], label=f"case {case}, {label}", colour=colour, **look)
                for rows, energy, label, look in looks
            ]
        axes = Axis("Penetration, % of the peak load"), Axis("Energy against the base case, %")
        panels.append(Panel(marks, *axes, title=f"{feeder} buses"))
    text = "Confirmed plans are secure by AC power flow, which also gives their energy."
    return Section("Figure 3: the fronts", text, Chart([panels], 3.8))


def _table(feeder: int, front: pd.DataFrame, paper: pd.DataFrame) -> Section:
    rows = [["Case", "Point", "Stopped by", "Penetration %", "paper", "confirmed", "Energy %", "paper", "Insecure %"]]
    confirmed = front[front.model == "confirmed"].set_index(["case", "point"]).penetration_percent
    printed = paper.set_index(["case", "point"])
    count = front.point.max()
    for plan in front[(front.model == "linear") & (front.point > 0)].itertuples():
        theirs = printed.loc[plan.case, 1 + round((plan.point - 1) * (paper.point.max() - 1) / (count - 1))]
        shares = plan.penetration_percent, theirs.penetration_percent, confirmed.get((plan.case, plan.point))
        changes = plan.energy_change_percent, theirs.energy_change_percent
        cells = [
            *("-" if share is None else f"{share:.1f}" for share in shares),
            *(f"{change:+.2f}" for change in changes),
        ]
        rows.append([str(plan.case), str(plan.point), plan.stopped_by, *cells, f"{plan.insecure_percent:.1f}"])
    return Section(f"{TABLES[feeder]}: the {feeder}-bus feeder", table=rows, text_columns=3)


def _breakdown(linear: pd.DataFrame) -> Section:
    rows = [
        on_one_scale(
            [breakdown_panel(plans, f"{feeder} buses, case {case}") for case, plans in own.groupby("case")],
            with_zero=True,
        )
        for feeder, own in linear.groupby("feeder")
    ]
    return Section("Figure 4: the change in energy, by loads and losses", chart=Chart(rows, 2.7))


def _reactive(linear: pd.DataFrame) -> Section:
    panels = [reactive_panel(plans, f"{feeder} buses") for feeder, plans in linear[linear.case == 3].groupby("feeder")]
    return Section("Figure 5: reactive energy at the substation, in case 3", chart=Chart([panels]))
