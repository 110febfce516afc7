"""Promised and measured risk, in plain words."""

from collections.abc import Iterator

from cosim.report.text.wording import count, percent
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of


def pooled_risk(results: ResultTables) -> float | None:
    """How often a binding limit was broken in fresh draws, on average."""
    risks = results.tables.get("risks")
    return float(risks.risk[risks.binding].mean()) if risks is not None and risks.binding.any() else None


def risk_notes(results: ResultTables) -> Iterator[str]:
    steps = results.steps
    promised = results.summary.get("risk")
    for detail, rows in steps[steps.shortfall & (steps.status_detail != "")].groupby("status_detail"):
        limit = rows.shortfall_limit.mode()[0]
        cause = f": the margin does not fit inside the {limit}" if limit else ""
        yield f"In {count(len(rows))}, {detail}{cause}. Raise the risk level, or add flexibility."
    if "worst_limit_risk" in steps:
        worst = steps.loc[steps.worst_limit_risk.idxmax()]
        pooled = pooled_risk(results)
        traits = traits_of(results.summary)
        text = f"{traits.risk_covers} in at most {percent(promised)} of cases. " if promised else ""
        text += f"{traits.risk_omits} " if promised and traits.risk_omits else ""
        text += f"In {results.summary['validation_samples']:,} fresh AC power flows a step, "
        if not worst.riskiest_limit:
            yield text + "no limit broke."
        else:
            text += "" if pooled is None else f"binding limits broke in {percent(pooled)} on average, and "
            yield (
                f"{text}the worst was the {worst.riskiest_limit}, in {percent(worst.worst_limit_risk)} of one step's "
                f"draws. Some limit or other broke in {percent(steps.joint_risk.mean())} of all draws."
            )
    if "violation_index" in steps:
        met = steps.violation_index <= results.summary["reserve_risk"]
        if len(cut := steps[met & (steps.iterations > 1)]):
            yield (
                f"The DERs' participation was cut in {count(len(cut))}, to keep the reserve within "
                f"{results.summary['threshold_mw']:g} MW in all but {percent(results.summary['reserve_risk'])} of cases. "
                f"In draws that the search did not use, those steps missed that in "
                f"{percent(cut.confirmed_violation_index.mean())} on average."
            )
        elif met.all():
            yield "No step needed a cut in the DERs' participation to keep the reserve within its threshold."
