"""The paper's Tables IV and V and Figures 4 and 7."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.report.charts.layout import Axis, Chart, Panel, on_one_scale
from cosim.report.charts.marks import Cells, ColourScale, Line, edges_around
from cosim.report.page import Section
from cosim.report.style import WARM, colours_of
from cosim.report.text.wording import number

TABLE_IV = {"reward 50": (0.129, 0.179, 0.156), "reward 500": (0.095, 0.134, 0.085)}
TABLE_V = {"laplace": 0.055, "logistic": 0.318, "normal": 0.039, "uniform": 0.020, "weibull": 0.038}
CHOICES = (
    "The paper's load and wind curves are not at hand. The six-bus day is the published one of that test system; the "
    "nine-bus curves are ours.",
    "The nine-bus ring is rated at 35 % of case9's, so that one line binds at the peak. Higher ratings are tried too.",
    "All laws have the same variance, and Weibull's shape is 2. Nothing makes a battery return its energy.",
    "The DC risk takes the errors as the paper does. In the AC risk, wind cannot fall below zero.",
)


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    costs = tables["costs"].set_index("case").cost
    table = [["Case", "Bus", "Discharge", "Release", "Charge", "Store"]]
    for row in tables["awards"].itertuples():
        discharge = f"{row.discharge_pu:.3f} ({TABLE_IV[row.case][row.bus - 3]})"
        table.append(
            [row.case, str(row.bus), discharge, *(number(v, 3) for v in (row.release_pu, row.charge_pu, row.store_pu))]
        )
    day = "In p.u., with the paper's figure in brackets. The day costs " + ", ".join(
        f"{number(c)} $ ({k})" for k, c in costs.items()
    )
    risks = [["Law", "Paper", "DC model", "AC power flow"]]
    risks += [
        [r.distribution, f"{TABLE_V[r.distribution]:.3f}", f"{r.dc:.3f}", f"{r.ac:.3f}"]
        for r in tables["line_risk"].itertuples()
    ]
    return [
        Section("Table IV: accepted bids on six buses", day + ".", table=table, text_columns=2),
        Section("Figure 4: LMPs", chart=_prices(tables["lmp"])),
        Section("Figure 7: accepted bids on nine buses, by reward", chart=_sweep(tables["sweep"])),
        Section(
            "Table V: the worst line at the peak hour",
            f"The share of {settings['samples']:,} draws that break it; 0.2 is promised.",
            table=risks,
        ),
        Section("Our choices", items=CHOICES),
    ]


def _prices(lmp: pd.DataFrame) -> Chart:
    colours = colours_of(sorted(lmp.bus.unique()))
    panels = [
        Panel(
            [Line(own.hour, own.lmp, label=f"Bus {bus}", colour=colours[bus]) for bus, own in rows.groupby("bus")],
            Axis("Hour"),
            Axis("$/MWh"),
            title=case.capitalize(),
        )
        for case, rows in lmp.groupby("case", sort=False)
    ]
    return Chart([on_one_scale(panels)])


def _sweep(sweep: pd.DataFrame) -> Chart:
    panels = []
    for column in ("discharge_pu", "release_pu"):
        scale = ColourScale(f"Accepted {column.removesuffix('_pu')}, p.u.", 0, sweep[column].max() or 1.0, WARM)
        for bus, rows in sweep.groupby("bus"):
            grid = rows.pivot(index="energy_reward", columns="power_reward", values=column)
            cells = Cells(
                edges_around(grid.columns), edges_around(grid.index), grid, scale, label=scale.label, in_legend=False
            )
            panels.append(Panel([cells], Axis("Power reward"), Axis("Energy reward"), title=f"Bus {bus}"))
    return Chart.wrapped(panels, sweep.bus.nunique(), 2.6)
