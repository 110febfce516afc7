"""The paper's Figures 3 and 4 and Tables I and II."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.jobs.region.report import METHOD_STYLES
from cosim.report.charts.layout import Chart, Panel
from cosim.report.charts.marks import Line, outline
from cosim.report.page import Section
from cosim.report.regions import OUTLINE_COLOURS, exchange_axes
from cosim.report.text.units import MEGA
from cosim.studies.patig.feeder import PLACEMENTS

CHOICES = (
    "The paper gives ranges and totals for the units. Their single sizes and the operating point (PV and diesel at half "
    "power, storage idle) are ours.",
    "Circles are polygons of 16 sides, each with a vertex on the present current. The paper does not give its polygons, "
    "so coarser ones are tried too. It blames its low fills on the under-approximation of currents.",
    "Shift keys are in proportion to each unit's range.",
    "The paper's PV history is not at hand. Each unit's error is normal with 30 % of its forecast, and independent.",
)


def sections(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> list[Section]:
    risk = tables["risk"]
    runs = risk[risk.method == "scenario"].groupby(["epsilon", "confidence"], sort=False).fill
    table = [["1 - epsilon", "Confidence", "Fill in each run"]]
    table += [[f"{1 - e:g}", f"{c:g}", ", ".join(f"{fill:.3f}" for fill in fills)] for (e, c), fills in runs]
    return [
        Section(
            "Figure 3: the region by each method", "The main placement, and the paper's other four.", _regions(tables)
        ),
        Section(
            "Table I: fill, and error",
            "Against the OPF sweep. The paper's figures are in brackets.",
            table=_table(tables["methods"]),
        ),
        Section(
            "Figure 4: the region at each risk level",
            "FME with the quantile method.",
            _risks(tables),
        ),
        Section("Table II: the scenario approach", "The paper's fills lie between 0.50 and 0.58.", table=table),
        Section("Our choices", items=CHOICES),
    ]


def _outline(rows: pd.DataFrame, **style: Any) -> Line:
    return outline((rows.p_mw + 1j * rows.q_mvar).to_numpy(), **style)


def _regions(tables: Mapping[str, pd.DataFrame]) -> Chart | None:
    if "outlines" not in tables:  # an earlier release did not store them
        return None
    panels = [
        Panel(
            [
                _outline(own, label=method, **METHOD_STYLES[method])
                for method, own in rows.groupby("method", sort=False)
            ],
            *exchange_axes(MEGA),
            title=f"Placement {name}",
        )
        for name, rows in tables["outlines"].groupby("placement", sort=False)
    ]
    return Chart.wrapped(panels, 3, 3.4)


def _table(rows: pd.DataFrame) -> list[list[str]]:
    methods = [method for method in rows.method.unique() if method != "opf"]
    table = [["Placement", *methods]]
    for name, part in rows.set_index("method").groupby("placement", sort=False):
        paper = PLACEMENTS[name]
        error = "" if paper.fme_error is None else f", {paper.fme_error:g}"
        printed = {"fme": f" ({paper.fme_fill:.2f}{error})", "gsk": f" ({paper.gsk_fill:.2f})"}
        table.append([name, *(f"{part.fill[m]:.2f}, {part.error[m]:.3f}{printed.get(m, '')}" for m in methods)])
    return table


def _risks(tables: Mapping[str, pd.DataFrame]) -> Chart | None:
    if "outlines" not in tables:
        return None
    reference = tables["outlines"].query("placement == 'main' and method == 'opf'")
    marks = [_outline(reference, label="opf, without uncertainty", **METHOD_STYLES["opf"])]
    for (epsilon, rows), colour in zip(tables["risk_outlines"].groupby("epsilon"), OUTLINE_COLOURS, strict=False):
        marks.append(_outline(rows, label=f"epsilon = {epsilon:g}", colour=colour))
    return Chart([[Panel(marks, *exchange_axes(MEGA), equal_scales=True)]], 5.0)
