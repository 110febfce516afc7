"""The paper's claims, tested, and for those that fail the experiment that says why."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cosim.studies import Claim
from cosim.studies.liu.figures import TABLE_IV, TABLE_V

ACCURACY_PU = 1e-3
AWARD_GAP_PU = 0.005
SMALL_RISK = 0.06  # the paper's "less than 6 %"
RISK_GAP = 0.02
BY_FAR = 1.5  # times the next law's risk


def _listed(values: object, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))  # type: ignore[call-overload]


def of_six_bus(tables: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    awards = tables["awards"]
    for case, printed in TABLE_IV.items():
        ours = awards.discharge_pu[awards.case == case].to_numpy()
        claim = f"Table IV, {case}: accepted discharge power, within {AWARD_GAP_PU} p.u."
        found = Claim(claim, _listed(printed), _listed(ours), bool(np.abs(ours - printed).max() <= AWARD_GAP_PU))
        yield found.explained(_why_awards(case, ours, tables["awards_by_curve"]), "awards_by_curve")
    whole = bool((awards.release_pu > 0.5 - ACCURACY_PU).all())
    yield Claim("All energy offered for release is accepted", "0.5 each", _listed(awards.release_pu, 2), whole)
    charging = awards[awards.charge_pu > ACCURACY_PU]
    ours = (
        "; ".join(f"bus {row.bus} sells {row.charge_pu:.2f} p.u. at {row.case}" for row in charging.itertuples())
        or "none is"
    )
    yield Claim("No charging is ever accepted", "none", ours, charging.empty).explained(
        _why_charging(tables["awards_by_curve"]), "awards_by_curve"
    )
    lmp = tables["lmp"].groupby(["case", "bus"], sort=False).lmp
    for measure, words in ((lmp.mean(), "lower the mean LMP"), (lmp.std(), "flatten the LMPs")):
        by_case = measure.groupby("case", sort=False).mean()
        ours = ", ".join(f"{case}: {value:.2f}" for case, value in by_case.items())
        yield Claim(f"The bids {words}", "yes", ours, bool((by_case.iloc[1:] < by_case.iloc[0]).all()))
    yield Claim(
        "The low reward flattens them more than the high one", "yes", ours, bool(by_case.iloc[1] < by_case.iloc[2])
    )


def of_sweep(tables: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    sweep = tables["sweep"]
    rise = 0.0
    for column in ("discharge_pu", "release_pu"):
        for along, other in (("power_reward", "energy_reward"), ("energy_reward", "power_reward")):
            rise = max(rise, sweep.sort_values(along).groupby(["bus", other])[column].diff().max())
    yield Claim(
        "Awards never rise with either reward", "yes", f"the largest rise is {rise:.4f} p.u.", bool(rise < ACCURACY_PU)
    )
    ahead = _peak_bid_leads(sweep).all(axis=1)
    claim = "The bid that covers the peak, at bus 7, is never accepted less than the others"
    ours = f"true at {ahead.sum()} of {len(ahead)} pairs of rewards"
    found = Claim(claim, "yes", ours, bool(ahead.all()), float(ahead.mean()))
    yield found.explained(_why_peak_bid(sweep, tables["sweep_by_curve"]), "sweep_by_curve")


def _peak_bid_leads(sweep: pd.DataFrame) -> pd.DataFrame:
    """For each pair of rewards: whether no bid is accepted more than that of bus 7, in power and in energy."""
    columns = ["discharge_pu", "release_pu"]
    by_bus = sweep.pivot(index=["power_reward", "energy_reward"], columns="bus", values=columns)
    return pd.DataFrame({column: by_bus[column].max(axis=1) - by_bus[column][7] < ACCURACY_PU for column in columns})


def of_risks(tables: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    risks = tables["line_risk"].set_index("distribution")
    by_rating = tables["risk_by_rating"].set_index("ring_rating")
    epsilon = risks.epsilon["normal"]
    claim = "Table V: under the normal law, no line passes its risk level of 0.2 (within 0.02)"
    yield Claim(
        claim,
        "0.039",
        f"{risks.dc['normal']:.3f}",
        bool(risks.dc["normal"] < epsilon + 0.02),
        by_construction=True,  # it samples the very model that the chance constraint enforces
    )
    others = risks.dc.drop("logistic")
    claim = f"Table V: all laws but the logistic stay under {SMALL_RISK}"
    found = Claim(claim, "0.020 to 0.055", _listed(others), bool(others.max() < SMALL_RISK))
    yield found.explained(_why_risks(by_rating[others.index].max(axis=1)), "risk_by_rating")
    ours = f"{risks.dc['logistic']:.3f}, with its variance matched"
    is_riskiest = bool(risks.dc["logistic"] > BY_FAR * others.max())
    claim = f"Table V: the logistic law is the riskiest by far (over {BY_FAR:g} times the next)"
    found = Claim(claim, "0.318", ours, is_riskiest)
    yield found.explained(_why_logistic(by_rating, others.index), "risk_by_rating")
    claim = "The risk level also holds by AC power flow, under the normal law (within 0.02)"
    found = Claim(claim, "not tested", f"{risks.ac['normal']:.3f}", bool(risks.ac["normal"] < epsilon + 0.02))
    without = tables["risk_without_reactive_power"].iloc[0]
    cause = "That explains it" if without.ac < epsilon + 0.02 else "That is not enough to explain it"
    why = (
        "The DC model leaves out reactive power. Without reactive loads and line charging, the risk is "
        f"{without.ac:.3f} by AC power flow and {without.dc:.3f} in the DC model. {cause}."
    )
    yield found.explained(why, "risk_without_reactive_power")


def _why_awards(case: str, ours: np.ndarray, by_curve: pd.DataFrame) -> str:
    gap_pu = np.abs(ours - TABLE_IV[case]).max()
    awards = by_curve[by_curve.case == case].pivot(index="curve", columns="bus", values="discharge_pu")
    move_pu = (awards - ours).abs().max(axis=None)
    gaps_pu = (awards - TABLE_IV[case]).abs().max(axis=1).sort_values()
    gaps = ", ".join(f"{gap:.3f} with the curve {curve}" for curve, gap in gaps_pu.items())
    if gaps_pu.min() <= AWARD_GAP_PU:
        verdict = "So the curve can account for it"
    elif move_pu >= gap_pu:
        verdict = "So the awards are sensitive to the curve, but no curve that we tried reproduces them"
    else:
        verdict = "No curve that we tried accounts for it"
    return (
        f"The gap is {gap_pu:.3f} p.u., and our load curve is a stand-in. Other curves move an award by up to "
        f"{move_pu:.3f}, and leave a gap of {gaps}. {verdict}."
    )


def _why_charging(by_curve: pd.DataFrame) -> str:
    charged_pu = by_curve.groupby(["curve", "case"], sort=False).charge_pu.max()
    without = [f"at {case} with the curve {curve}" for curve, case in charged_pu.index[charged_pu <= ACCURACY_PU]]
    if not without:
        return f"No load curve that we tried explains it: each accepts at least {charged_pu.min():.2f} p.u."
    always = charged_pu.groupby("case").min().loc[lambda least: least > ACCURACY_PU]
    rest = "".join(
        f" At {case} no curve that we tried explains it: each accepts at least {least:.2f} p.u."
        for case, least in always.items()
    )
    return f"Our load curve is a stand-in, and no charging is accepted {', or '.join(without)}.{rest}"


def _why_peak_bid(sweep: pd.DataFrame, by_curve: pd.DataFrame) -> str:
    def counted(rows: pd.DataFrame) -> str:
        leads = _peak_bid_leads(rows)
        return f"in energy at {leads.release_pu.sum()} and in power at {leads.discharge_pu.sum()} of {len(leads)} pairs"

    sweeps = dict(iter(by_curve.groupby("curve")))
    others = " ".join(f"With the curve {curve}, it leads {counted(rows)}." for curve, rows in sweeps.items())
    explained = any(_peak_bid_leads(rows).all(axis=None) for rows in sweeps.values())
    verdict = "So it turns on the load curve" if explained else "No curve that we tried makes it lead at every pair"
    return f"With our stand-in load curve the bid leads {counted(sweep)} of rewards. {others} {verdict}."


def _why_risks(worst: pd.Series) -> str:
    """`worst` is by the ring's rating, ours first."""
    figures = ", ".join(f"{risk:.3f} at {rating:g}" for rating, risk in worst.items())
    verdict = "So it turns on the ratings" if worst.min() < SMALL_RISK else "No rating that we tried explains it"
    return (
        "The paper gives no line ratings, and a line that binds is at its risk level. By the ring's rating, as a share "
        f"of case9's, the highest of these risks is {figures}. {verdict}."
    )


def _why_logistic(by_rating: pd.DataFrame, other_laws: pd.Index) -> str:
    ours = by_rating.iloc[0]
    next_risk = by_rating[other_laws].max(axis=1)
    by_far = by_rating.index[by_rating.unmatched_logistic > BY_FAR * next_risk]
    where = f"at ring ratings of {_listed(by_far, 2)}" if len(by_far) else "at no ring rating that we tried"
    printed = pd.Series(TABLE_V).rename({"logistic": "unmatched_logistic"})
    gaps = (by_rating[printed.index] - printed).abs().max(axis=1)
    verdict = "That gives Table V" if gaps.min() <= RISK_GAP else "So no one setting that we tried gives Table V"
    return (
        "The paper does not say how it scales the laws. If the logistic law's scale parameter is taken for its standard "
        f"deviation, its risk is {ours.unmatched_logistic:.3f} in place of {ours.logistic:.3f}, and the next law's is "
        f"{next_risk.iloc[0]:.3f}, a ratio of {ours.unmatched_logistic / next_risk.iloc[0]:.2f}. The ratio is over "
        f"{BY_FAR:g} {where}. The rating that comes closest to the printed risks, {gaps.idxmin():g}, misses one by "
        f"{gaps.min():.3f}. {verdict} within {RISK_GAP}."
    )
