"""The paper's statements about one feeder, and the reasons of those that do not hold."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.studies import Claim
from cosim.studies.quijano.variations import SINGLE_VOLTAGE

BASE_GWH = {34: 9.355, 123: 17.906}
NEAR = 0.25  # of the paper's figure: its load and wind curves are lost


def _listed(values: Any, digits: int = 0, unit: str = " %") -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values) + unit


def _net_import_mvarh(plans: pd.DataFrame) -> np.ndarray:
    return (plans.imported_mvarh - plans.exported_mvarh).to_numpy()


def _last_is_dearer(plans: pd.DataFrame) -> bool:
    slopes = np.diff(plans.energy_change_percent) / np.diff(plans.penetration_percent)
    return len(slopes) > 1 and bool(slopes[-1] > slopes[0])


def claims_on(
    feeder: int, front: pd.DataFrame, paper: pd.DataFrame, variations: Mapping[str, pd.DataFrame]
) -> Iterator[Claim]:
    varied = {name: rows[(rows.model == "linear") & (rows.feeder == feeder)] for name, rows in variations.items()}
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
    bounds = (most * (1 + last.capacity_gap_percent / 100)).to_numpy()
    paper_most = paper_last.penetration_percent
    yield claim(
        "the greatest penetration does not fall from case 1 to 2 to 3, within the searches' gaps",
        _listed(paper_most),
        _listed(most),
        (bounds[1:] >= most.to_numpy()[:-1]).all(),
        by_construction=True,  # each case allows every plan of the one before
    )
    other = varied["single_voltage"].set_index("case").penetration_percent
    unsparing = varied["any_energy"].iloc[0]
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
                f"{SINGLE_VOLTAGE}, which is our reading of the paper, it is {other[case]:.0f} %"
            )
            why += "." if abs(other[case] / paper_most[case] - 1) < NEAR else ", which does not close the gap either."
            sized = sized.explained(why, "single_voltage")
        yield sized
    least = first.energy_change_percent
    yield claim(
        "the least energy is below the base case's, and lowest in case 3",
        _listed(paper_first.energy_change_percent, 1),
        _listed(least, 1),
        (least < 0).all() and least.idxmin() == 3,
        by_construction=True,  # the base case is a plan too, and the cases are nested
    )
    yield claim(
        "at the least energy, case 3 installs the most (no gap bounds these capacities)",
        _listed(paper_first.penetration_percent),
        _listed(first.penetration_percent),
        first.penetration_percent.idxmax() == 3,
    )
    yield claim(
        "the greatest capacity of case 3 uses more energy than the base case",
        f"{paper_last.energy_change_percent[3]:+.1f} %",
        f"{last.energy_change_percent[3]:+.1f} %",
        last.energy_change_percent[3] > 0,
    ).explained(
        "Many tap schedules reach the greatest capacity. We seek the one with the least energy, and the paper does not. "
        f"The first that our search finds uses {unsparing.energy_change_percent:+.1f} %"
        + ("." if unsparing.energy_change_percent > 0 else ", so that explains only a part of the gap."),
        "any_energy",
    )
    dearer = sum(_last_is_dearer(rows.drop_duplicates("capacity_mw")) for _, rows in ours)
    yield claim(
        "the last MW costs more energy than the first",
        "in every case",
        f"in {dearer} of 3 cases",
        dearer == 3,
        by_construction=True,  # with fractional taps the front is convex
    ).explained(
        "With fractional taps the front is convex. Ours has whole taps, and its points are proven only to within "
        f"{linear.energy_gap_percent.max():.2f} % of the energy, while its narrowest case spans "
        f"{(last.energy_change_percent - least).min():.2f} %.",
        "fronts",
    )
    at_substation = last.stopped_by.str.contains("loading limit of trafo")
    yield claim(
        "the substation stops case 3 alone" if feeder == 34 else "the substation stops every case",
        "yes",
        "; ".join(last.stopped_by),
        list(at_substation) == [feeder != 34, feeder != 34, True],
    )
    if feeder == 34:
        net_import = _net_import_mvarh(linear[linear.case == 3])
        bare = _net_import_mvarh(varied["no_capacitors"])
        yield claim(
            "in case 3 the feeder turns from capacitive to inductive along the front",
            "Figure 5",
            f"net import from {net_import[0]:.0f} to {net_import[-1]:.0f} Mvarh",
            net_import[0] < 0 < net_import[-1],
        ).explained(
            "Our feeder keeps its capacitors and its lines' charging, which the paper's equations lack. Without them, "
            f"and at one voltage, the net import goes from {bare[0]:.0f} to {bare[-1]:.0f} Mvarh: "
            f"it {'turns' if bare[0] < 0 < bare[-1] else 'does not turn either'}.",
            "no_capacitors",
        )
    confirmed = front[front.model == "confirmed"].groupby("case").penetration_percent.max().reindex(most.index)
    yield claim(
        "the greatest linear plans are secure by AC power flow",
        "not tested",
        f"insecure for {_listed(last.insecure_percent, 1)} of the time",
        not last.insecure_percent.any(),
    ).explained(
        "An optimum lies on the limits of the linear model, so any error there breaks one: here by up to "
        f"{last.voltage_excess_pu.max():.3f} pu and {last.loading_excess_percent.max():.1f} points of loading. "
        "With each limit moved by its error, pandapower confirms "
        f"{_listed(100 * confirmed.fillna(0) / most)} of those capacities.",
        "fronts",
    )
    yield claim(
        "tightening gives a secure plan in every case",
        "not tested",
        f"{_listed(confirmed.fillna(0))} penetration",
        confirmed.notna().all(),
    )
