"""The paper's Figures 3 and 4 and Tables I and II."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from cosim.jobs.region.report import AXES, METHOD_STYLES, draw_outline
from cosim.report.page import Section
from cosim.report.style import legend_below, panels
from cosim.studies.patig.feeder import PLACEMENTS
from network.regions.methods import RegionResult

CHOICES = (
    "The paper gives ranges and totals for the units. Their single sizes and the operating point (PV and diesel at half "
    "power, storage idle) are ours.",
    "Circles are polygons of 16 sides, each with a vertex on the present current. The paper does not give its polygons, "
    "so coarser ones are tried too. It blames its low fills on the under-approximation of currents.",
    "Shift keys are in proportion to each unit's range.",
    "The paper's PV history is not at hand. Each unit's error is normal with 30 % of its forecast, and independent.",
)


def sections(
    maps: Mapping[str, Mapping[str, RegionResult]],
    outlines: Mapping[float, np.ndarray],
    tables: Mapping[str, pd.DataFrame],
) -> list[Section]:
    risk = tables["risk"]
    runs = risk[risk.method == "scenario"].groupby(["epsilon", "confidence"], sort=False).fill
    table = [["1 - epsilon", "Confidence", "Fill in each run"]]
    table += [[f"{1 - e:g}", f"{c:g}", ", ".join(f"{fill:.3f}" for fill in fills)] for (e, c), fills in runs]
    return [
        Section(
            "Figure 3: the region by each method", "The main placement, and the paper's other four.", _regions(maps)
        ),
        Section(
            "Table I: fill, and error",
            "Against the OPF sweep. The paper's figures are in brackets.",
            table=_table(tables["methods"]),
        ),
        Section(
            "Figure 4: the region at each risk level",
            "FME with the quantile method.",
            _risks(outlines, maps["main"]["opf"]),
        ),
        Section("Table II: the scenario approach", "The paper's fills lie between 0.50 and 0.58.", table=table),
        Section("Our choices", items=CHOICES),
    ]


def _regions(maps: Mapping[str, Mapping[str, RegionResult]]) -> Figure:
    rows = -(-len(maps) // 3)
    figure, axes = panels(rows, min(len(maps), 3), height=0.8 + 3.3 * rows, squeeze=False)
    for panel, (name, by_method) in zip(axes.ravel(), maps.items(), strict=False):
        for method, mapped in by_method.items():
            draw_outline(panel, mapped.points, label=method, **METHOD_STYLES[method])
        panel.set(title=f"Placement {name}", **AXES)
    for panel in axes.ravel()[len(maps) :]:
        panel.set_axis_off()
    legend_below(figure, 7)
    return figure


def _table(rows: pd.DataFrame) -> list[list[str]]:
    methods = [method for method in rows.method.unique() if method != "opf"]
    table = [["Placement", *methods]]
    for name, part in rows.set_index("method").groupby("placement", sort=False):
        paper = PLACEMENTS[name]
        error = "" if paper.fme_error is None else f", {paper.fme_error:g}"
        printed = {"fme": f" ({paper.fme_fill:.2f}{error})", "gsk": f" ({paper.gsk_fill:.2f})"}
        table.append([name, *(f"{part.fill[m]:.2f}, {part.error[m]:.3f}{printed.get(m, '')}" for m in methods)])
    return table


def _risks(outlines: Mapping[float, np.ndarray], reference: RegionResult) -> Figure:
    figure, axes = panels(height=5.0)
    draw_outline(axes, reference.points, label="opf, without uncertainty", **METHOD_STYLES["opf"])
    for (epsilon, points), colour in zip(
        outlines.items(), colormaps["viridis"](np.linspace(0, 0.9, len(outlines))), strict=True
    ):
        draw_outline(axes, points, color=colour, label=f"epsilon = {epsilon:g}")
    axes.set(**AXES, aspect="equal")
    legend_below(figure)
    return figure
