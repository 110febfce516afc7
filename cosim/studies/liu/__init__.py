"""Liu, Sun, Tan and Tsang: chance-constrained dispatch with virtual batteries."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from cosim.runtime.progress import progress_bar
from cosim.studies import Claim, Study
from cosim.studies.liu import experiments
from cosim.studies.liu.figures import TABLE_IV, sections
from network.uncertainty.distributions import DISTRIBUTIONS

SOURCE = "T. Liu, B. Sun, X. Tan and D. H. K. Tsang, Chance-Constrained Economic Dispatch with Flexible Loads and RES."
ACCURACY_PU = 1e-3


def conduct(quick: bool) -> Study:
    points, samples = (3, 5000) if quick else (9, 100_000)
    with progress_bar("Clearing", points**2 + len(DISTRIBUTIONS), True) as advance:
        tables = experiments.six_bus() | {"sweep": experiments.reward_sweep(points, advance)}
        tables["line_risk"] = experiments.line_risks(samples, advance)
    claims = [*_six_bus_claims(tables), *_sweep_claims(tables["sweep"]), *_risk_claims(tables["line_risk"])]
    settings = {"sweep_points": points**2, "samples": samples}
    return Study(
        "A day-ahead market for virtual batteries", SOURCE, settings, claims, tables, partial(sections, tables, samples)
    )


def _listed(values: object, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))  # type: ignore[call-overload]


def _six_bus_claims(tables: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    awards = tables["awards"]
    for case, printed in TABLE_IV.items():
        ours = awards.discharge_pu[awards.case == case].to_numpy()
        claim = f"Table IV, {case}: accepted discharge power, within 0.005 p.u."
        yield Claim(claim, _listed(printed), _listed(ours), bool(np.abs(ours - printed).max() <= 0.005))
    whole = bool((awards.release_pu > 0.5 - ACCURACY_PU).all())
    yield Claim("All energy offered for release is accepted", "0.5 each", _listed(awards.release_pu, 2), whole)
    charging = awards[awards.charge_pu > ACCURACY_PU]
    ours = (
        "; ".join(f"bus {row.bus} sells {row.charge_pu:.2f} p.u. at {row.case}" for row in charging.itertuples())
        or "none is"
    )
    yield Claim("No charging is ever accepted", "none", ours, charging.empty)
    lmp = tables["lmp"].groupby(["case", "bus"], sort=False).lmp
    for measure, words in ((lmp.mean(), "lower the mean LMP"), (lmp.std(), "flatten the LMPs")):
        by_case = measure.groupby("case", sort=False).mean()
        ours = ", ".join(f"{case}: {value:.2f}" for case, value in by_case.items())
        yield Claim(f"The bids {words}", "yes", ours, bool((by_case.iloc[1:] < by_case.iloc[0]).all()))
    yield Claim(
        "The low reward flattens them more than the high one", "yes", ours, bool(by_case.iloc[1] < by_case.iloc[2])
    )


def _sweep_claims(sweep: pd.DataFrame) -> Iterator[Claim]:
    rise = 0.0
    for column in ("discharge_pu", "release_pu"):
        for along, other in (("power_reward", "energy_reward"), ("energy_reward", "power_reward")):
            rise = max(rise, sweep.sort_values(along).groupby(["bus", other])[column].diff().max())
    yield Claim(
        "Awards never rise with either reward", "yes", f"the largest rise is {rise:.4f} p.u.", bool(rise < ACCURACY_PU)
    )
    by_bus = sweep.pivot(index=["power_reward", "energy_reward"], columns="bus", values=["discharge_pu", "release_pu"])
    leads = pd.concat(
        [by_bus[column].max(axis=1) - by_bus[column][7] for column in ("discharge_pu", "release_pu")], axis=1
    )
    ahead = (leads < ACCURACY_PU).all(axis=1)
    claim = "The bid that covers the peak, at bus 7, is never accepted less than the others"
    yield Claim(
        claim, "yes", f"true at {ahead.sum()} of {len(ahead)} pairs of rewards", bool(ahead.all()), float(ahead.mean())
    )


def _risk_claims(rows: pd.DataFrame) -> Iterator[Claim]:
    risks = rows.set_index("distribution")
    epsilon = rows.epsilon[0]
    claim = "Table V: under the normal law, no line passes its risk level of 0.2 (within 0.02)"
    yield Claim(claim, "0.039", f"{risks.dc['normal']:.3f}", bool(risks.dc["normal"] < epsilon + 0.02))
    others = risks.dc.drop("logistic")
    yield Claim(
        "Table V: all laws but the logistic stay under 0.06",
        "0.020 to 0.055",
        _listed(others),
        bool(others.max() < 0.06),
    )
    ours = f"{risks.dc['logistic']:.3f}, with its variance matched"
    yield Claim(
        "Table V: the logistic law is the riskiest by far",
        "0.318",
        ours,
        bool(risks.dc["logistic"] > 1.5 * others.max()),
    )
    claim = "The risk level also holds by AC power flow, under the normal law"
    yield Claim(claim, "not tested", f"{risks.ac['normal']:.3f}", bool(risks.ac["normal"] < epsilon + 0.02))
