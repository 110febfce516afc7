"""Patig et al.: mapping flexibility regions by Fourier-Motzkin elimination."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from cosim.runtime.progress import progress_bar
from cosim.studies import Claim, Study
from cosim.studies.patig.feeder import PLACEMENTS, problem_for
from cosim.studies.patig.figures import sections
from network.regions.chance import ChanceConstrainedRegion, PvRisk
from network.regions.methods import METHODS, RegionResult, default_settings, map_region
from network.regions.problem import RegionProblem
from network.regions.shapes import fill_and_error
from network.uncertainty.distributions import Parametric
from network.uncertainty.errors import ErrorGroup
from scenarios.build.uncertainty import units_of

SOURCE = "Patig et al., Fast Mapping of Flexibility Regions at TSO-DSO Interfaces under Uncertainty, arXiv 2205.09163."
PV_ERROR = Parametric("normal", 0.3)
EPSILONS = (0.01, 0.05, 0.1, 0.25, 0.5)
TABLE_II = ((0.01, 0.99), (0.01, 0.95), (0.05, 0.99), (0.05, 0.95), (0.1, 0.99), (0.1, 0.95))  # epsilon, confidence


def conduct(quick: bool) -> Study:
    names = ["main", "4"] if quick else list(PLACEMENTS)
    risks = [PvRisk(epsilon) for epsilon in (EPSILONS[1::2] if quick else EPSILONS)]
    risks += [
        PvRisk(e, "scenario", c) for e, c in (TABLE_II[3:4] if quick else TABLE_II) for _ in range(2 if quick else 4)
    ]
    with progress_bar("Mapping", len(names) + len(risks), True) as advance:
        maps = {}
        for name in names:
            problem = problem_for(name)
            maps[name] = {method: map_region(problem, method, default_settings(method), True) for method in METHODS}
            advance()
        at_risk = list(_at_risk(problem_for("main"), risks, maps["main"]["opf"], advance))
    tables = {"methods": _method_rows(maps), "risk": pd.DataFrame([row for row, _ in at_risk])}
    outlines = {row["epsilon"]: points for row, points in at_risk if row["method"] == "quantile"}
    claims = [*_method_claims(tables["methods"]), *_risk_claims(tables["risk"])]
    settings = {"placements": names, "pv_error": f"normal, {100 * PV_ERROR.std:g} %, independent"}
    return Study(
        "Mapping flexibility regions", SOURCE, settings, claims, tables, partial(sections, maps, outlines, tables)
    )


def _method_rows(maps: dict[str, dict[str, RegionResult]]) -> pd.DataFrame:
    rows = []
    for name, by_method in maps.items():
        for method, mapped in by_method.items():
            fill, error = fill_and_error(mapped.points, by_method["opf"].points)
            counts = {"vertices": len(mapped.points), "secure": sum(verdict.secure for verdict in mapped.verdicts)}
            rows.append(
                {"placement": name, "method": method, "fill": fill, "error": error, **counts, "seconds": mapped.seconds}
            )
    return pd.DataFrame(rows)


def _at_risk(
    problem: RegionProblem, risks: list[PvRisk], reference: RegionResult, advance: Callable[[], None]
) -> Iterator[tuple[dict, np.ndarray]]:
    errors = ErrorGroup("pv", tuple(units_of(problem.grid, "pv")), [PV_ERROR])
    for run, risk in enumerate(risks):
        at_risk = ChanceConstrainedRegion(problem, errors, PV_ERROR, risk, np.random.default_rng(run))
        mapped = map_region(at_risk.problem, "fme", default_settings("fme"))
        assert mapped.outline, "the paper's feeder has a region at every risk level"
        shares = {f"{name}_available": share.value for name, share in at_risk.test(mapped.outline, False).items()}
        confidence = risk.confidence if risk.method == "scenario" else None
        fill = fill_and_error(mapped.points, reference.points)[0]
        yield (
            {"method": risk.method, "epsilon": risk.epsilon, "confidence": confidence, "fill": fill, **shares},
            mapped.points,
        )
        advance()


def _span(values: pd.Series, digits: int = 2) -> str:
    return f"{values.min():.{digits}f} to {values.max():.{digits}f}"


def _method_claims(rows: pd.DataFrame) -> Iterator[Claim]:
    fill, error, seconds = (
        rows.pivot(index="placement", columns="method", values=v) for v in ("fill", "error", "seconds")
    )
    ours = f"FME {_span(fill.fme)}, GSK {_span(fill.gsk)}"
    yield Claim(
        "FME fills more than shift keys in every placement",
        "FME 0.55 to 0.78, GSK 0.05 to 0.67",
        ours,
        bool((fill.fme > fill.gsk).all()),
    )
    yield Claim(
        "FME fills 55 to 78 % of the region",
        "0.55 to 0.78",
        _span(fill.fme),
        bool(fill.fme.between(0.545, 0.785).all()),
    )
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
    )


def _risk_claims(rows: pd.DataFrame) -> Iterator[Claim]:
    quantile, scenario = (rows[rows.method == method].set_index("epsilon") for method in ("quantile", "scenario"))
    yield Claim(
        "A lower risk shrinks the region",
        "yes",
        f"fill {_span(quantile.fill, 3)}",
        bool(quantile.fill.is_monotonic_increasing),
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
    )
    miss = (1 - quantile.index - quantile.unit_available).max()
    ours = f"the worst of ten units is short of its promise by at most {100 * miss:.1f} points"
    yield Claim("Each unit keeps its promise out of sample (within 4 points)", "not tested", ours, bool(miss < 0.04))
    whole = quantile.setpoints_available
    ours = ", ".join(f"{100 * share:.0f} % at epsilon {epsilon:g}" for epsilon, share in whole.items())
    yield Claim(
        "The whole region is available with probability 1 - epsilon",
        "not tested",
        ours,
        bool((whole >= 0.96 - whole.index).all()),
    )
