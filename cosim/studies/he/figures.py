"""The paper's Figures 2 and 3 and Tables I and II."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Line
from cosim.report.page import Section
from cosim.report.style import BLUE, ORANGE

# Active participation in %, reactive participation in %, cost in $.
TABLE_I = {
    100: (50, 20, 136),
    200: (59, 24, 134),
    300: (63, 26, 133),
    400: (68, 28, 132),
    500: (70, 29, 132),
    600: (73, 30, 132),
}
TABLE_II = {
    0.01: (43, 18, 137),
    0.03: (46, 19, 136),
    0.05: (59, 24, 134),
    0.07: (61, 25, 133),
    0.09: (63, 26, 133),
    0.11: (67, 27, 132),
}
CHOICES = (
    "The paper gives no sizes, places, prices or spreads. Ours are in the scenario ieee33-two-stage, so compare the "
    "trends and not the figures.",
    "Compensated power counts in both directions. Demand response sheds reactive power at its load's power factor.",
    "Every round of the search uses the same draws, and the confirmation uses others.",
)
ACROSS = "Active participation of DERs, %"


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    cuts = tables["participation"]
    samples = settings["two_stage.samples"]

    def chart(lines: Mapping[str, pd.Series], label: str) -> Chart:
        marks = [
            Line(100 * cuts.participation_p, values, label=name, colour=colour, marker="circle", marker_size=2.5)
            for (name, values), colour in zip(lines.items(), (BLUE, ORANGE), strict=True)
        ]
        return Chart([[Panel(marks, Axis(ACROSS), Axis(label))]])

    reserves = chart({"Active, kW": cuts.most_kw, "Reactive, kvar": cuts.most_kvar}, "Largest compensation")
    counts = {"Draws of the search": samples * cuts.index_200, "Fresh draws": samples * cuts.confirmed_200}
    violations = chart(counts, f"Violations in {samples} draws")
    brackets = "The paper's figures are in brackets."
    return [
        Section("Figure 2: compensated power", chart=reserves),
        Section("Figure 3: draws past 200 kW", chart=violations),
        Section(
            "Table I: by threshold, at a risk of 5 %",
            brackets,
            table=_rows(tables["table_1"], "Threshold, kW", TABLE_I),
        ),
        Section("Table II: by risk, at 200 kW", brackets, table=_rows(tables["table_2"], "Risk", TABLE_II)),
        Section("Our choices", items=CHOICES),
    ]


def _rows(table: pd.DataFrame, label: str, printed: Mapping) -> list[list[str]]:
    rows = [[label, "Active participation, %", "Reactive participation, %", "Cost, $", "Index in fresh draws"]]
    for (key, (p, q, cost)), row in zip(printed.items(), table.itertuples(), strict=True):
        shares = f"{100 * row.participation_p:.0f} ({p})", f"{100 * row.participation_q:.0f} ({q})"
        rows.append([str(key), *shares, f"{row.cost:.1f} ({cost})", f"{row.confirmed:.3f}"])
    return rows
