"""The paper's claims, tested, and for those that fail the experiment that says why."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.studies import Claim

PAPER_FILL = (0.545, 0.785)  # what rounds to its 0.55 to 0.78
RISK_MARGIN = 1.1  # for sampling: over four standard errors at the lowest risk level


def _span(values: pd.Series, digits: int = 2) -> str:
    return f"{values.min():.{digits}f} to {values.max():.{digits}f}"


def of_methods(rows: pd.DataFrame, polygons: pd.DataFrame) -> Iterator[Claim]:
    fill, error, seconds = (
        rows.pivot(index="placement", columns="method", values=v) for v in ("fill", "error", "seconds")
    )
    ours = f"FME {_span(fill.fme)}, GSK {_span(fill.gsk)}"
    yield Claim(
        "FME fills more than shift keys in every placement",
        "FME 0.55 to 0.78, GSK 0.05 to 0.67",
        ours,
        bool((fill.fme > fill.gsk).all()),
        by_construction=True,  # shift keys reach a part of the polytope that FME projects whole
    )
    yield Claim(
        "FME fills 55 to 78 % of the region",
        "0.55 to 0.78",
        _span(fill.fme),
        bool(fill.fme.between(*PAPER_FILL).all()),
    ).explained(_why_fill(polygons), "polygons")
    yield Claim("FME's error is small (at most 0.08)", "0 to 0.08", _span(error.fme, 3), bool(error.fme.max() <= 0.08))
    yield Claim("Shift keys make no error (under 0.005)", "0", _span(error.gsk, 3), bool(error.gsk.max() < 0.005))
    yield Claim(
        "The Minkowski sum promises more than the grid allows (error over 0.05)",
        "yes",
        _span(error.minkowski),
        bool(error.minkowski.min() > 0.05),
    )
    ratio = seconds.opf / seconds.fme
    yield Claim(
        "FME is about ten times faster than the OPF sweep (over 5 times)",
        "9.5 times",
        f"{_span(ratio, 1)} times",
        bool(ratio.median() > 5),
    )
    yield Claim(
        "Shift keys are faster still",
        "79 times",
        f"{_span(seconds.fme / seconds.gsk, 0)} times",
        bool((seconds.gsk < seconds.fme).all()),
    )
    fme = rows[rows.method == "fme"]
    ours = f"{fme.secure.sum()} of {fme.vertices.sum()}"
    yield Claim(
        "FME's vertices are secure by AC power flow", "not tested", ours, bool((fme.secure == fme.vertices).all())
    ).explained(_why_insecure(rows, polygons), "polygons")


def of_risks(rows: pd.DataFrame, joint_risk: pd.DataFrame) -> Iterator[Claim]:
    quantile, scenario = (rows[rows.method == method].set_index("epsilon") for method in ("quantile", "scenario"))
    yield Claim(
        "A lower risk shrinks the region",
        "yes",
        f"fill {_span(quantile.fill, 3)}",
        bool(quantile.fill.is_monotonic_increasing),
        by_construction=True,  # it lowers every unit's limit and changes nothing else
    )
    spread = scenario.groupby(["epsilon", "confidence"]).fill.agg(np.ptp)
    yield Claim(
        "The scenario approach differs from run to run (fill by over 0.01)",
        "by up to 0.08",
        f"by {_span(spread, 3)}",
        bool(spread.max() > 0.01),
    )
    lost = (quantile.fill.reindex(scenario.index) - scenario.fill).dropna()
    yield Claim(
        "The scenario approach is more conservative than the quantile",
        "yes",
        f"fill lower by {_span(lost, 3)}",
        bool(lost.min() > 0),
        by_construction=True,  # its number of draws is chosen to make that all but certain
    )
    each = keeps_risk("Each unit has its promised power", quantile.unit_available)
    yield replace(each, by_construction=True)  # the promise is a quantile of the law that the draws come from
    whole = keeps_risk("The whole region is available", quantile.setpoints_available)
    yield whole.explained(_why_unavailable(joint_risk), "joint_risk")


def keeps_risk(what: str, available: pd.Series) -> Claim:
    """`available` is by epsilon. The margin is a factor, so that it is as strict at a low risk as at a high one."""
    claim = f"{what} with probability 1 - epsilon (in fresh draws, a risk of at most {RISK_MARGIN:g} epsilon)"
    ours = ", ".join(f"{100 * share:.1f} % at epsilon {epsilon:g}" for epsilon, share in available.items())
    return Claim(claim, "not tested", ours, bool((1 - available <= RISK_MARGIN * available.index).all()))


def _why_fill(polygons: pd.DataFrame) -> str:
    fills = polygons.groupby("sides").fill
    figures = ", ".join(f"{_span(fill)} with {sides} sides" for sides, fill in fills)
    reached = fills.max().min() <= PAPER_FILL[1]
    verdict = "Coarser polygons are enough to" if reached else "No polygon that we tried is enough to"
    return (
        f"The paper does not say how many sides stand for a circle. The fill is {figures}. "
        f"{verdict} bring every placement down to the paper's highest fill."
    )


def _why_insecure(rows: pd.DataFrame, polygons: pd.DataFrame) -> str:
    worst = rows[rows.method == "fme"].max(numeric_only=True)
    certified = rows[rows.method == "certified"]
    counts = ", ".join(
        f"{part.secure.sum()} of {part.vertices.sum()} with {sides} sides" for sides, part in polygons.groupby("sides")
    )
    return (
        f"One linear sweep only approximates the power flow: lines are overloaded by up to {worst.loading_excess_percent:.2f} "
        f"points, and voltages pass their limits by up to {worst.voltage_excess_pu:.4f} pu. By polygon, the secure vertices "
        f"are {counts}. With the method certified, which uses the AC power flow, they are {certified.secure.sum()} of "
        f"{certified.vertices.sum()}."
    )


def _why_unavailable(joint_risk: pd.DataFrame) -> str:
    correlated = joint_risk.iloc[:-1]
    first = joint_risk.iloc[0]
    shared_out = joint_risk.iloc[-1]
    figures = ", ".join(
        f"{100 * row.setpoints_available:.1f} % at {row.correlation:g}" for row in correlated.itertuples()
    )
    return (
        "The paper's constraint holds for each unit alone, and the region needs all of them at once. "
        f"At epsilon {first.epsilon:g}, its availability by the correlation of the errors is {figures}. With independent "
        f"errors and epsilon {shared_out.epsilon:g} for each unit it is {100 * shared_out.setpoints_available:.1f} %, "
        f"and the fill goes from {first.fill:.3f} to {shared_out.fill:.3f}."
    )
