"""What each strategy costs the DSO."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.charts.layout import Axis, Chart, Panel, on_one_scale
from cosim.report.charts.marks import Bars
from cosim.report.page import Section
from cosim.report.style import BLUE, ORANGE
from cosim.report.text.wording import number

SETTING = (
    "3 MW of PV at the far end of the 33-bus feeder cause over-voltage in every hour. Curtailing costs 30 EUR/MWh, and "
    "more than half must go. The PV and 0.4 MW of idle generators are split evenly among the competitors, who all use "
    "the same strategy. A truthful backstop asks 120 EUR/MWh, and bids are capped at 150. Figures are means over the "
    "last third of the hours, and over the seeds."
)


def means_of(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.drop(columns="seed").groupby(["strategy", "competitors", "pricing"], sort=False).mean()


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    means = means_of(tables["runs"])
    strategies = means.index.unique("strategy")
    panels = []
    for competitors, own in means.dso_cost_eur_per_h.groupby("competitors"):
        costs = own.droplevel("competitors").unstack().loc[strategies]
        bars = [
            Bars(
                np.arange(len(costs)) + offset, costs[pricing], width=0.4, horizontal=True, colour=colour, label=pricing
            )
            for pricing, offset, colour in zip(costs, (-0.2, 0.2), (BLUE, ORANGE), strict=True)
        ]
        axes = Axis("The DSO's cost, EUR/h"), Axis.of_names(strategies, reverse=True)
        panels.append(Panel(bars, *axes, title=f"{competitors} competitors"))
    table = [["Strategy", "Competitors", "Pricing", "DSO's cost", "Profit", "Markup", "HHI", "Pivotal", "Secure"]]
    table += [[*map(str, case), *map(number, figures, (1, 1, 1, 0, 2, 2))] for case, *figures in means.itertuples()]
    units = "Costs and profits are in EUR/h and markups in EUR/MWh. The last two columns are shares."
    return [
        Section("What each strategy costs the DSO", SETTING, Chart([on_one_scale(panels, "x", with_zero=True)], 3.4)),
        Section("All cases", units, table=table, text_columns=3),
    ]
