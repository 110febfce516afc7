"""Quijano et al. (2017): the fronts of both feeders in the three management cases."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim.jobs.hosting.job import QUICK, study_hosting
from cosim.studies import Claim, Study
from scenarios.loading import load_scenario

if TYPE_CHECKING:
    from cosim.report.page import Section

SOURCE = (
    "D. A. Quijano, J. Wang, M. R. Sarker and A. Padilha-Feltrin, Stochastic assessment of distributed generation hosting "
    "capacity and energy efficiency in active distribution networks, IET Generation, Transmission & Distribution, 2017"
)
FULL = {"fresh_draws": 4}
SECONDS_BY_CASE = {1: 120.0, 2: 150.0, 3: 900.0}
SMALLEST = QUICK | {"step_hours": 24, "scenarios": 3, "fresh_draws": 0, "time_limit_seconds": 5.0}
SINGLE_VOLTAGE = "ieee:34-single-voltage"
BASE_GWH = {34: 9.355, 123: 17.906}
# Tables 2 and 4, by feeder and case: the penetration and the change in energy, both in percent.
PRINTED = {
    (34, 1): ((22.05, 57.68, 68.87, 78.34, 82.49), (-4.20, -3.50, -2.90, -2.33, -1.65)),
    (34, 2): ((20.41, 68.10, 84.40, 96.42, 106.38), (-4.21, -3.31, -2.44, -1.56, -0.69)),
    (34, 3): ((43.53, 147.02, 186.55, 208.44, 211.98), (-6.24, 1.91, 10.03, 18.16, 26.29)),
    (123, 1): ((25.21, 123.87, 152.23, 173.44, 173.44), (-4.15, -2.90, -1.80, -0.61, 0.82)),
    (123, 2): ((29.80, 158.21, 205.23, 221.52, 223.48), (-4.19, -1.90, 0.18, 2.51, 4.72)),
    (123, 3): ((48.71, 195.74, 224.46, 224.81, 227.39), (-4.49, -1.79, 0.65, 3.60, 6.31)),
}
NEAR = 0.25  # of the paper's figure: its load and wind curves are lost


def conduct(quick: bool) -> Study:
    settings: dict[str, Any] = SMALLEST if quick else FULL
    fronts = []
    times = []
    for feeder, case in PRINTED:
        overrides = {
            f"hosting.{key}": value
            for key, value in ({"case": case, "time_limit_seconds": SECONDS_BY_CASE[case]} | settings).items()
        }
        results = study_hosting(load_scenario(f"ieee{feeder}-hosting", overrides), None, None, False, False, True)
        fronts.append(results.tables["front"].assign(feeder=feeder, case=case))
        times.append(
            {"feeder": feeder, "case": case} | {k: v for k, v in results.summary.items() if k.endswith("_seconds")}
        )
    front = pd.concat(fronts, ignore_index=True)
    paper = pd.DataFrame(
        [(*key, k + 1, *pair) for key, columns in PRINTED.items() for k, pair in enumerate(zip(*columns, strict=True))],
        columns=["feeder", "case", "point", "penetration_percent", "energy_change_percent"],
    )

    single = _at_one_voltage(settings)

    def sections() -> list["Section"]:
        from cosim.studies.quijano.figures import draw

        return draw(front, paper)

    claims = [
        claim
        for feeder in BASE_GWH
        for claim in _claims(feeder, front[front.feeder == feeder], paper[paper.feeder == feeder], single)
    ]
    tables = {"fronts": front, "paper": paper, "single_voltage": single, "times": pd.DataFrame(times)}
    return Study("Hosting capacity against energy use", SOURCE, settings, claims, tables, sections)


def _at_one_voltage(settings: dict[str, Any]) -> pd.DataFrame:
    """The greatest linear and confirmed plans of the cases without reactive power, on our other reading of 34 buses."""
    fronts = []
    for case in (1, 2):
        hosting = settings | {"case": case, "points": 1, "fresh_draws": 0}
        overrides = {"grid": SINGLE_VOLTAGE} | {f"hosting.{key}": value for key, value in hosting.items()}
        results = study_hosting(load_scenario("ieee34-hosting", overrides), None, None, False, False, True)
        fronts.append(results.front[results.front.point > 0].assign(case=case))
    return pd.concat(fronts, ignore_index=True)


def _listed(values: Any, digits: int = 0, unit: str = " %") -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values) + unit


def _claims(feeder: int, front: pd.DataFrame, paper: pd.DataFrame, single: pd.DataFrame) -> Iterator[Claim]:
    linear = front[(front.model == "linear") & (front.point > 0)]
    ours, theirs = (rows.groupby("case") for rows in (linear, paper))
    first = ours.first()
    last = ours.last()
    paper_first = theirs.first()
    paper_last = theirs.last()

    def claim(text: str, printed: str, found: str, holds: Any, by_construction: bool = False) -> Claim:
        return Claim(f"{feeder} buses: {text}", printed, found, bool(holds), by_construction=by_construction)

    base_gwh = front.energy_mwh.iloc[0] / 1000
    yield claim(
        "the base case's energy (within 25 %)",
        f"{BASE_GWH[feeder]} GWh",
        f"{base_gwh:.3f} GWh",
        abs(base_gwh / BASE_GWH[feeder] - 1) < NEAR,
    )
    most = last.penetration_percent
    paper_most = paper_last.penetration_percent
    yield claim(
        "the greatest penetration rises from case 1 to 2 to 3",
        _listed(paper_most),
        _listed(most),
        (np.diff(most) > 0).all(),
        by_construction=True,  # each case allows every plan of the one before
    )
    other = single[single.model == "linear"].set_index("case").penetration_percent
    for case in most.index:
        sized = claim(
            f"the greatest penetration in case {case} (within 25 %)",
            f"{paper_most[case]:.0f} %",
            f"{most[case]:.0f} %",
            abs(most[case] / paper_most[case] - 1) < NEAR,
        )
        if feeder == 34 and case in other:
            why = (
                "The paper names only 24.9 kV, and our feeder keeps its in-line transformer and 4.16 kV line. On "
                f"{SINGLE_VOLTAGE}, which is our reading of the paper, it is {other[case]:.0f} %."
            )
            sized = sized.explained(why, "single_voltage")
        yield sized
    least = first.energy_change_percent
    yield claim(
        "the least energy is below the base case's, and lowest in case 3",
        _listed(paper_first.energy_change_percent, 1),
        _listed(least, 1),
        (least < 0).all() and least.idxmin() == 3,
    )
    yield claim(
        "at the least energy, case 3 installs the most",
        _listed(paper_first.penetration_percent),
        _listed(first.penetration_percent),
        first.penetration_percent.idxmax() == 3,
    )
    yield claim(
        "the greatest capacity of case 3 uses more energy than the base case",
        f"{paper_last.energy_change_percent[3]:+.1f} %",
        f"{last.energy_change_percent[3]:+.1f} %",
        last.energy_change_percent[3] > 0,
    )
    slopes = [
        np.diff(rows.energy_change_percent) / np.maximum(np.diff(rows.penetration_percent), 1e-9) for _, rows in ours
    ]
    dearer = sum(slope[-1] > slope[0] for slope in slopes)
    yield claim("the last MW costs more energy than the first", "in every case", f"in {dearer} of 3 cases", dearer == 3)
    at_substation = last.stopped_by.str.contains("loading limit of trafo")
    yield claim(
        "the substation stops case 3 alone" if feeder == 34 else "the substation stops every case",
        "yes",
        "; ".join(last.stopped_by),
        list(at_substation) == [feeder != 34, feeder != 34, True],
    )
    if feeder == 34:
        net_import = (linear.imported_mvarh - linear.exported_mvarh)[linear.case == 3].to_numpy()
        yield claim(
            "in case 3 the feeder turns from capacitive to inductive along the front",
            "Figure 5",
            f"net import from {net_import[0]:.0f} to {net_import[-1]:.0f} Mvarh",
            net_import[0] < 0 < net_import[-1],
        )
    yield claim(
        "the greatest linear plans are secure by AC power flow",
        "not tested",
        f"insecure for {_listed(last.insecure_percent, 1)} of the time",
        not last.insecure_percent.any(),
    )
    confirmed = front[front.model == "confirmed"].groupby("case").penetration_percent.max().reindex(most.index)
    yield claim(
        "tightening gives a secure plan in every case",
        "not tested",
        f"{_listed(confirmed.fillna(0))} penetration",
        confirmed.notna().all(),
    )
