"""Sanjab, Mou, Virag and Kessels: an LP flexibility market against its SOCP counterpart."""

from cosim.runtime.progress import progress_bar
from cosim.studies import Study
from cosim.studies.sanjab import claims, experiments, reasons
from cosim.studies.sanjab.markets import RATED_LINES
from cosim.studies.sanjab.readings import FIXED_ROOT, FROM_LOAD, NO_REACTIVE, OURS

SOURCE = (
    "A. Sanjab, Y. Mou, A. Virag and K. Kessels, A Linear Model for Distributed Flexibility Markets and DLMPs: "
    "A Comparison with the SOCP Formulation, CIRED 2021. Feeders from MATPOWER."
)
# By reading: the seeds of section 3, and the samples of section 4.
FULL = {OURS: (50, 1000), FIXED_ROOT: (50, 100), FROM_LOAD: (50, 100), NO_REACTIVE: (20, 100)}
QUICK = dict.fromkeys(FULL, (1, 3)) | {OURS: (3, 15)}


def conduct(quick: bool) -> Study:
    sizes = QUICK if quick else FULL
    rounds = sum(seeds * len(RATED_LINES) + samples for seeds, samples in sizes.values())
    draws = {}
    examples = {}
    with progress_bar("Clearing", rounds, True) as advance:
        for reading, (seeds, _) in sizes.items():
            draws[reading], examples[reading] = experiments.deterministic(seeds, reading, advance)
        example = examples[OURS]
        assert example, "one of the first seeds clears in every case"
        pairs = {
            reading: experiments.monte_carlo(example.seed, reading, samples, advance)
            for reading, (_, samples) in sizes.items()
        }
    dlmp = {reading: experiments.moments(pairs[reading], "dlmp", "bus") for reading in sizes}
    flow = {reading: experiments.moments(pairs[reading], "flow", "line") for reading in sizes}
    found = {
        reading: [*claims.of_draws(draws[reading]), *claims.of_samples(dlmp[reading], flow[reading])]
        for reading in sizes
    }
    tables = {
        "draws": draws[OURS],
        "draws_from_load": draws[FROM_LOAD],
        "draws_fixed_root": draws[FIXED_ROOT],
        "readings": reasons.readings_table(found),
        "rmse": claims.rmse_table(draws[OURS]),
        "against_ac": claims.ac_table(draws[OURS]),
        "example": example.table(),
        "monte_carlo_dlmp": dlmp[OURS],
        "monte_carlo_flow": flow[OURS],
    }
    seeds, samples = sizes[OURS]
    settings = {
        "seeds": seeds,
        "example_seed": example.seed,
        "samples": samples,
        "samples_cleared": len(pairs[OURS]),
        "readings": {reading.words: {"seeds": size[0], "samples": size[1]} for reading, size in sizes.items()},
    }
    return Study(
        title="LP against SOCP markets",
        source=SOURCE,
        settings=settings,
        claims=list(reasons.verdicts(found, draws[OURS])),
        tables=tables,
    )
