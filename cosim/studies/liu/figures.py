"""The paper's Tables IV and V and Figures 4 and 7."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.style import PALETTE, legend_below, panels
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


def sections(tables: Mapping[str, pd.DataFrame], samples: int) -> list[Section]:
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
        Section("Figure 4: LMPs", figure=_prices(tables["lmp"])),
        Section("Figure 7: accepted bids on nine buses, by reward", figure=_sweep(tables["sweep"])),
        Section(
            "Table V: the worst line at the peak hour",
            f"The share of {samples:,} draws that break it; 0.2 is promised.",
            table=risks,
        ),
        Section("Our choices", items=CHOICES),
    ]


def _prices(lmp: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 3, sharey=True)
    for panel, (case, rows) in zip(axes, lmp.groupby("case", sort=False), strict=True):
        for colour, (bus, prices) in zip(PALETTE, rows.groupby("bus"), strict=False):
            panel.plot(prices.hour, prices.lmp, color=colour, label=f"Bus {bus}")
        panel.set(title=case.capitalize(), xlabel="Hour")
    axes[0].set(ylabel="$/MWh")
    legend_below(figure)
    return figure


def _sweep(sweep: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 3, height=5.2, sharex=True, sharey=True)
    for row, column in zip(axes, ("discharge_pu", "release_pu"), strict=True):
        for panel, (bus, rows) in zip(row, sweep.groupby("bus"), strict=True):
            grid = rows.pivot(index="energy_reward", columns="power_reward", values=column)
            mesh = panel.pcolormesh(grid.columns, grid.index, grid, cmap="Blues", vmin=0, vmax=sweep[column].max())
            panel.set(title=f"Bus {bus}")
        figure.colorbar(mesh, ax=row, label=f"Accepted {column.removesuffix('_pu')}, p.u.")
        row[0].set(ylabel="Energy reward")
    for panel in axes[-1]:
        panel.set(xlabel="Power reward")
    return figure
