"""How each verdict depends on the inputs that the paper leaves open, and so why a claim fails."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from cosim.studies import Claim
from cosim.studies.sanjab.claims import congestion_claim
from cosim.studies.sanjab.experiments import MODELS
from cosim.studies.sanjab.readings import FROM_LOAD, OURS, Reading
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU, TOLERANCE

ClaimsByReading = Mapping[Reading, list[Claim]]  # every reading has the same claims, in the same order


def readings_table(found: ClaimsByReading) -> pd.DataFrame:
    return pd.DataFrame(
        {"claim": claim.claim, "reading": reading.words, "ours": claim.ours, "share": claim.share, "holds": claim.holds}
        for reading, claims in found.items()
        for claim in claims
    )


def verdicts(found: ClaimsByReading, draws: pd.DataFrame) -> Iterator[Claim]:
    """The claims under our reading, each with its reason if it fails."""
    by_power_flow = {congestion_claim(model): _why_insecure(draws, model) for model in MODELS}
    for versions in zip(*found.values(), strict=True):
        others = dict(zip(found, versions, strict=True))
        ours = others.pop(OURS)
        claim = _weighed(ours, others[FROM_LOAD])
        if ours.claim in by_power_flow:
            yield claim.explained(by_power_flow[ours.claim], "draws")
        else:
            yield claim.explained(why_it_fails(ours, others), "readings")


def _weighed(ours: Claim, from_load: Claim) -> Claim:
    """The LP is indifferent between the two ways of counting reactive power, so a claim must hold under both."""
    doubt = "" if ours.holds == from_load.holds else "not determined: "
    other = from_load.ours if from_load.share is None else f"{from_load.share:.0%}"
    figures = f"{doubt}{ours.ours} ({other} with {FROM_LOAD.words})"
    return replace(ours, ours=figures, holds=ours.holds and from_load.holds)


def why_it_fails(ours: Claim, others: Mapping[Reading, Claim]) -> str:
    if ours.holds:
        return (
            "It turns on a tie-break that the paper does not give, for the LP is indifferent to reactive power. "
            f"It holds with that counted from zero ({ours.ours}), and fails {_listed({FROM_LOAD: others[FROM_LOAD]})}."
        )
    if holding := {reading: claim for reading, claim in others.items() if claim.holds}:
        return f"It turns on an input that the paper leaves open. It holds {_listed(holding)}."
    return f"No input that we varied explains it. It also fails {_listed(others)}."


def _listed(claims: Mapping[Reading, Claim]) -> str:
    return ", and ".join(f"with {reading.words} ({claim.ours})" for reading, claim in claims.items())


def _why_insecure(draws: pd.DataFrame, model: str) -> str:
    insecure = draws[~draws[f"{model}_secure"]]
    past_mva = insecure[f"{model}_mva_excess_percent"] > TOLERANCE / SCALED_PER_PERCENT
    past_current = insecure[f"{model}_loading_excess_percent"] > TOLERANCE / SCALED_PER_PERCENT
    past_voltage = insecure[f"{model}_voltage_excess_pu"] > TOLERANCE / SCALED_PER_PU
    return (
        f"Of {len(insecure)} insecure markets, {(past_current & ~past_mva).sum()} keep the paper's limit on apparent "
        f"power and pass only pandapower's limit on current, which is tighter below 1 pu. In {past_mva.sum()} the AC "
        f"flow passes the paper's own limit, and in {past_voltage.sum()} a voltage leaves the band."
    )
