"""The paper's Figures 1 to 4 and Tables 1 and 2, and the table that it lacks."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.report.charts.layout import Axis, Chart, Panel, on_one_scale
from cosim.report.charts.marks import points
from cosim.report.page import Section
from cosim.report.style import GREEN, ORANGE, RED
from cosim.report.text.wording import number
from cosim.studies.sanjab.experiments import MODELS

STYLES: dict[str, dict[str, Any]] = {
    model: {"colour": colour, "label": model.upper(), "marker": marker, "marker_size": 3.5}
    for model, colour, marker in zip(MODELS, (ORANGE, GREEN), ("circle", "x"), strict=True)
}
CHOICES = (
    "The root voltage is a variable within the band, as (7) has it. Where the LP is indifferent, it takes the highest, "
    "as least losses do in the SOCP. The AC power flow holds the root at the voltage that the model chose.",
    "The interface is fixed at its schedule; left free, as the paper's equations leave it, the root price is 0. "
    "Each model's schedule is its own baseline: lossless for the LP, with losses for the SOCP.",
    "Reactive power at each load is free and costless within plus or minus its base reactive load, for the paper "
    "gives no range. The SOCP uses it to cut losses. The LP is indifferent, so its flows and voltages "
    "depend on a tie-break that the paper does not give. Tables and figures keep reactive injection nearest to zero. "
    "The claims are also tested with it nearest to the feeder's own reactive load, and some then turn round.",
    "The feeders have no ratings, and the paper does not name its two congested lines or SL1's buses. They are ours.",
    "Loads ask 35 to 45 EUR/MWh and generators 45 to 55, for up and down alike.",
    "A draw that either model cannot clear within the limits is left out.",
)


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    one = f"The 141-bus feeder, seed {settings['example_seed']}."
    samples = f"{settings['samples_cleared']} of {settings['samples']} samples of the SL2 bids "
    samples += f"of seed {settings['example_seed']}."
    rmse = (
        f"LP against SOCP: the median over {settings['seeds']} seeds, then the paper's figure. "
        "SL2 and SL2-s2 are relative to SL1. SL2-N is the RMSE itself, in EUR/MWh, pu, MVA and EUR."
    )
    against_ac = (
        "What the paper lacks. Both models limit apparent power at 1 pu, and pandapower limits current, so even an "
        "exact SOCP overloads a congested line whose voltage is below 1 pu. Excesses are the worst, errors the median."
    )
    readings = (
        "Each column after our reading changes one input that the paper leaves open. A cell says whether the claim "
        "holds under that reading alone."
    )
    by_reading = _reading_rows(tables["readings"]) if "readings" in tables else []
    return [
        *[Section("How each verdict depends on our reading", readings, table=by_reading, text_columns=5)]
        * bool(by_reading),
        Section("Figure 1: DLMPs", one, _by_spread(tables, "dlmp", "Bus", "EUR/MWh")),
        Section("Figure 2: apparent power flows", one, _by_spread(tables, "flow", "Line", "MVA")),
        Section("Tables 1 and 2: RMSE", rmse, table=_rmse_rows(tables["rmse"]), text_columns=2),
        Section("Figure 3: DLMPs over random bids", samples, _moments(tables["monte_carlo_dlmp"], "EUR/MWh")),
        Section("Figure 4: flows over random bids", samples, _moments(tables["monte_carlo_flow"], "MVA")),
        Section(
            "Both models against the AC power flow", against_ac, table=_ac_rows(tables["against_ac"]), text_columns=3
        ),
        Section("Our choices", items=CHOICES),
    ]


def _by_spread(tables: Mapping[str, pd.DataFrame], measure: str, across: str, unit: str) -> Chart | None:
    if (example := tables.get("example")) is None:  # an earlier release did not store it
        return None
    panels = []
    for case in ("SL1", "SL2"):
        rows = example[(example.case == case) & (example.measure == measure)]
        marks = [points(own["index"], own.value, **STYLES[model]) for model, own in rows.groupby("model")]
        if len(rated := rows[rows.rated & (rows.model == MODELS[-1])]):
            look = {"colour": RED, "marker": "square", "marker_size": 9, "hollow": True}
            marks.append(points(rated["index"], rated.value, label="Rated line", **look))
        panels.append(Panel(marks, Axis(across), Axis(unit), title=case))
    return Chart([on_one_scale(panels)])


def _moments(table: pd.DataFrame, unit: str) -> Chart:
    across = Axis(table.columns[0].capitalize())
    panels = [
        Panel(
            [points(table.iloc[:, 0], table[f"{model}_{column}"], **STYLES[model]) for model in MODELS],
            across,
            title=title,
        )
        for column, title in (("mean", f"Mean, {unit}"), ("cv_percent", "Coefficient of variation, %"))
    ]
    return Chart([panels])


def _reading_rows(readings: pd.DataFrame) -> list[list[str]]:
    rows = [["Claim", *(f"With {words}" for words in readings.reading.unique())]]
    for claim, part in readings.groupby("claim", sort=False):
        rows.append([claim, *(f"{'yes' if row.holds else 'no'}: {row.ours}" for row in part.itertuples())])
    return rows


def _rmse_rows(rmse: pd.DataFrame) -> list[list[str]]:
    rows = [["Feeder", "Case", "DLMP", "Voltage", "Flow", "Revenue"]]
    for (feeder, case), part in rmse.groupby(["feeder", "case"], sort=False):
        rows.append([feeder, case, *(f"{row.median:.2g} ({row.paper:g})" for row in part.itertuples())])
    return rows


def _ac_rows(table: pd.DataFrame) -> list[list[str]]:
    header = [
        "Feeder",
        "Case",
        "Model",
        "Secure",
        "Voltage excess, pu",
        "Overload, points",
        "Voltage RMSE, pu",
        "Flow RMSE, MVA",
    ]
    return [header] + [
        [feeder, case, model, f"{secure} of {draws}", *map(number, figures, (4, 2, 5, 4))]
        for feeder, case, model, draws, secure, *figures in table.itertuples(index=False)
    ]
