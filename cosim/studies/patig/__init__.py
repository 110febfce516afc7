"""Patig et al.: mapping flexibility regions by Fourier-Motzkin elimination."""

import pandas as pd

from cosim.runtime.progress import progress_bar
from cosim.studies import Study
from cosim.studies.patig import claims, experiments
from cosim.studies.patig.experiments import PV_ERROR, TEST_DRAWS
from cosim.studies.patig.feeder import PLACEMENTS, problem_for
from network.regions.chance import PvRisk
from network.regions.methods import METHODS, default_settings, map_region

SOURCE = "Patig et al., Fast Mapping of Flexibility Regions at TSO-DSO Interfaces under Uncertainty, arXiv 2205.09163."
EPSILONS = (0.01, 0.05, 0.1, 0.25, 0.5)
TABLE_II = ((0.01, 0.99), (0.01, 0.95), (0.05, 0.99), (0.05, 0.95), (0.1, 0.99), (0.1, 0.95))  # epsilon, confidence
COARSER_SIDES = (4, 6, 8)
JOINT_EPSILON = 0.05


def conduct(quick: bool) -> Study:
    names = ["main", "4"] if quick else list(PLACEMENTS)
    risks = [PvRisk(epsilon) for epsilon in (EPSILONS[1::2] if quick else EPSILONS)]
    risks += [
        PvRisk(e, "scenario", c) for e, c in (TABLE_II[3:4] if quick else TABLE_II) for _ in range(2 if quick else 4)
    ]
    with progress_bar("Mapping", 2 * len(names) + len(risks), True) as advance:
        maps = {}
        for name in names:
            problem = problem_for(name)
            maps[name] = {method: map_region(problem, method, default_settings(method), True) for method in METHODS}
            advance()
        polygons = experiments.polygon_table(maps, COARSER_SIDES[:1] if quick else COARSER_SIDES, advance)
        at_risk = list(experiments.at_risks(problem_for("main"), risks, advance))
    reference = maps["main"]["opf"]
    by_quantile = {region.risk.epsilon: region for region in at_risk if region.risk.method == "quantile"}
    tables = {
        "methods": experiments.method_table(maps),
        "polygons": polygons,
        "risk": pd.DataFrame(region.row(reference) for region in at_risk),
        "joint_risk": experiments.joint_risk_table(by_quantile[JOINT_EPSILON], reference),
        "outlines": pd.DataFrame(
            [
                (name, method, at.real, at.imag)
                for name in maps
                for method, found in maps[name].items()
                for at in found.points
            ],
            columns=["placement", "method", "p_mw", "q_mvar"],
        ),
        "risk_outlines": pd.DataFrame(
            [(epsilon, at.real, at.imag) for epsilon, region in by_quantile.items() for at in region.mapped.points],
            columns=["epsilon", "p_mw", "q_mvar"],
        ),
    }
    return Study(
        title="Mapping flexibility regions",
        source=SOURCE,
        settings={
            "placements": names,
            "pv_error": f"normal, {100 * PV_ERROR.std:g} %, independent",
            "test_draws": TEST_DRAWS,
        },
        claims=[
            *claims.of_methods(tables["methods"], polygons),
            *claims.of_risks(tables["risk"], tables["joint_risk"]),
        ],
        tables=tables,
    )
