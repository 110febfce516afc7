"""Quijano et al. (2017): the fronts of both feeders in the three management cases."""

from typing import Any

import pandas as pd

from cosim.jobs.hosting.job import QUICK
from cosim.studies import Study
from cosim.studies.quijano.claims import BASE_GWH, claims_on
from cosim.studies.quijano.variations import at_any_energy, at_one_voltage, hosted, without_capacitors

SOURCE = (
    "D. A. Quijano, J. Wang, M. R. Sarker and A. Padilha-Feltrin, Stochastic assessment of distributed generation hosting "
    "capacity and energy efficiency in active distribution networks, IET Generation, Transmission & Distribution, 2017"
)
FULL = {"fresh_draws": 4}
SMALLEST = QUICK | {"step_hours": 24, "scenarios": 3, "fresh_draws": 0}
# Tables 2 and 4, by feeder and case: the penetration and the change in energy, both in percent.
PRINTED = {
    (34, 1): ((22.05, 57.68, 68.87, 78.34, 82.49), (-4.20, -3.50, -2.90, -2.33, -1.65)),
    (34, 2): ((20.41, 68.10, 84.40, 96.42, 106.38), (-4.21, -3.31, -2.44, -1.56, -0.69)),
    (34, 3): ((43.53, 147.02, 186.55, 208.44, 211.98), (-6.24, 1.91, 10.03, 18.16, 26.29)),
    (123, 1): ((25.21, 123.87, 152.23, 173.44, 173.44), (-4.15, -2.90, -1.80, -0.61, 0.82)),
    (123, 2): ((29.80, 158.21, 205.23, 221.52, 223.48), (-4.19, -1.90, 0.18, 2.51, 4.72)),
    (123, 3): ((48.71, 195.74, 224.46, 224.81, 227.39), (-4.49, -1.79, 0.65, 3.60, 6.31)),
}


def conduct(quick: bool) -> Study:
    settings: dict[str, Any] = SMALLEST if quick else FULL
    fronts = []
    times = []
    for feeder, case in PRINTED:
        results = hosted(feeder, settings | {"case": case})
        fronts.append(results.tables["front"].assign(feeder=feeder, case=case))
        times.append(
            {"feeder": feeder, "case": case} | {k: v for k, v in results.summary.items() if k.endswith("_seconds")}
        )
    front = pd.concat(fronts, ignore_index=True)
    paper = pd.DataFrame(
        [(*key, k + 1, *pair) for key, columns in PRINTED.items() for k, pair in enumerate(zip(*columns, strict=True))],
        columns=["feeder", "case", "point", "penetration_percent", "energy_change_percent"],
    )

    variations = {
        "single_voltage": at_one_voltage(settings),
        "any_energy": at_any_energy(settings),
        "no_capacitors": without_capacitors(settings),
    }

    claims = [
        claim
        for feeder in BASE_GWH
        for claim in claims_on(feeder, front[front.feeder == feeder], paper[paper.feeder == feeder], variations)
    ]
    tables = {"fronts": front, "paper": paper, **variations, "times": pd.DataFrame(times)}
    return Study("Hosting capacity against energy use", SOURCE, settings, claims, tables)
