"""Liu, Sun, Tan and Tsang: chance-constrained dispatch with virtual batteries."""

from cosim.runtime.progress import progress_bar
from cosim.studies import Study
from cosim.studies.liu import claims, experiments, variations
from network.uncertainty.distributions import DISTRIBUTIONS

SOURCE = "T. Liu, B. Sun, X. Tan and D. H. K. Tsang, Chance-Constrained Economic Dispatch with Flexible Loads and RES."
NINE_BUS_CURVES = ("sharper at its peak",)
RING_RATINGS = (0.40, 0.41, 0.42, 0.43, 0.44, 0.45)  # of case9's; the line stops binding among these


def conduct(quick: bool) -> Study:
    points, samples = (3, 5000) if quick else (9, 100_000)
    six_bus_curves = ["an hour earlier"] if quick else list(variations.CURVES)
    ratings = RING_RATINGS[-1:] if quick else RING_RATINGS
    rounds = (1 + len(NINE_BUS_CURVES)) * points**2 + len(DISTRIBUTIONS) + len(six_bus_curves) + len(ratings)
    with progress_bar("Clearing", rounds, True) as advance:
        area, operator = experiments.cleared("nine-bus-wind")
        tables = experiments.six_bus() | {
            "sweep": experiments.reward_sweep(operator, points, advance),
            "line_risk": experiments.line_risks(operator, samples, advance),
            "awards_by_curve": variations.six_bus_curves(six_bus_curves, advance),
            "sweep_by_curve": variations.nine_bus_sweeps(points, NINE_BUS_CURVES, advance),
            "risk_by_rating": variations.risks_by_rating((area, operator), ratings, samples, advance),
            "risk_without_reactive_power": variations.risk_without_reactive_power(samples),
        }
    return Study(
        title="A day-ahead market for virtual batteries",
        source=SOURCE,
        settings={"sweep_points": points**2, "samples": samples},
        claims=[*claims.of_six_bus(tables), *claims.of_sweep(tables), *claims.of_risks(tables)],
        tables=tables,
    )
