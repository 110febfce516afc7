"""Tables 2 and 4 and Figures 3 to 5, for both feeders."""

import pandas as pd

from cosim.jobs.hosting.report import draw_breakdown, draw_reactive
from cosim.report.page import Section
from cosim.report.style import PALETTE, legend_below, panels

TABLES = {34: "Table 2", 123: "Table 4"}
DIFFERENCES = [
    "The paper's load and wind curves are lost, and ours are stylised. Every magnitude depends on them.",
    "The paper does not say how its base case sets the taps. Ours keeps the mean voltage near 1 pu.",
    "We minimise energy again at the greatest capacity and the paper does not, so its plans there use more.",
    "Our feeders keep their capacitors, and the 34-bus feeder its 4.16 kV lateral to bus 890. At high load that lateral "
    "takes most of the voltage band, so taps alone leave little room for wind.",
]


def draw(front: pd.DataFrame, paper: pd.DataFrame) -> list[Section]:
    linear = front[(front.model == "linear") & (front.point > 0)]
    tables = [_table(feeder, front[front.feeder == feeder], paper[paper.feeder == feeder]) for feeder in TABLES]
    return [
        _fronts(front, paper),
        *tables,
        _breakdown(linear),
        _reactive(linear),
        Section("Why figures differ", items=DIFFERENCES),
    ]


def _fronts(front: pd.DataFrame, paper: pd.DataFrame) -> Section:
    figure, row = panels(1, 2, 4.2)
    for axes, feeder in zip(row, TABLES, strict=True):
        for case, colour in zip((1, 2, 3), PALETTE, strict=False):
            ours, theirs = (
                rows[(rows.feeder == feeder) & (rows.case == case) & (rows.point > 0)] for rows in (front, paper)
            )
            for rows, energy, style, label in (
                (ours[ours.model == "linear"], "energy_change_percent", "o-", "ours"),
                (ours[ours.model == "confirmed"], "ac_energy_change_percent", "s", "confirmed"),
                (theirs, "energy_change_percent", "x:", "paper"),
            ):
                look = {
                    "color": colour,
                    "markersize": 4.5,
                    "markerfacecolor": "none" if label == "confirmed" else colour,
                }
                axes.plot(rows.penetration_percent, rows[energy], style, label=f"case {case}, {label}", **look)
        axes.set(
            title=f"{feeder} buses", xlabel="Penetration, % of the peak load", ylabel="Energy against the base case, %"
        )
    legend_below(figure, 3)
    return Section(
        "Figure 3: the fronts", "Confirmed plans are secure by AC power flow, which also gives their energy.", figure
    )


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
    figure, grid = panels(2, 3, 5.4, sharey="row")
    for axes, ((feeder, case), plans) in zip(grid.flat, linear.groupby(["feeder", "case"]), strict=True):
        draw_breakdown(axes, plans)
        axes.set(title=f"{feeder} buses, case {case}", ylabel="% of the base case's energy" if case == 1 else "")
    legend_below(figure)
    return Section("Figure 4: the change in energy, by loads and losses", figure=figure)


def _reactive(linear: pd.DataFrame) -> Section:
    figure, row = panels(1, 2)
    for axes, (feeder, plans) in zip(row, linear[linear.case == 3].groupby("feeder"), strict=True):
        draw_reactive(axes, plans)
        axes.set_title(f"{feeder} buses")
    legend_below(figure)
    return Section("Figure 5: reactive energy at the substation, in case 3", figure=figure)
