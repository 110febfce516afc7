"""Sanjab, Mou, Virag and Kessels: an LP flexibility market against its SOCP counterpart."""

from functools import partial

from cosim.runtime.progress import progress_bar
from cosim.studies import Study
from cosim.studies.sanjab import claims, experiments, figures
from cosim.studies.sanjab.markets import RATED_LINES

SOURCE = (
    "A. Sanjab, Y. Mou, A. Virag and K. Kessels, A Linear Model for Distributed Flexibility Markets and DLMPs: "
    "A Comparison with the SOCP Formulation, CIRED 2021. Feeders from MATPOWER."
)


def conduct(quick: bool) -> Study:
    seeds, samples = (3, 30) if quick else (50, 1000)
    with progress_bar("Clearing", 2 * seeds * len(RATED_LINES) + samples, True) as advance:
        draws, example = experiments.deterministic(seeds, "zero", advance)
        from_load, _ = experiments.deterministic(seeds, "load", advance)
        pairs = list(experiments.monte_carlo(example, samples, advance))
    tables = {
        "draws": draws,
        "draws_from_load": from_load,
        "rmse": claims.rmse_table(draws),
        "against_ac": claims.ac_table(draws),
        "monte_carlo_dlmp": experiments.moments(pairs, "dlmp", "bus"),
        "monte_carlo_flow": experiments.moments(pairs, "flow", "line"),
    }
    settings = {"seeds": seeds, "example_seed": example.seed, "samples": samples, "samples_cleared": len(pairs)}
    found = [
        *map(claims.weighed, claims.of_draws(draws), claims.of_draws(from_load)),
        *claims.of_samples(tables["monte_carlo_dlmp"], tables["monte_carlo_flow"]),
    ]
    return Study(
        "LP against SOCP markets", SOURCE, settings, found, tables, partial(figures.sections, example, tables, settings)
    )
