"""The paper's regions, and the same with other polygons and other forecast errors, which it leaves open."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.studies.patig.feeder import problem_for
from network.regions.chance import ChanceConstrainedRegion, PvRisk
from network.regions.linear import Settings
from network.regions.methods import PAPER_SIDES, RegionResult, default_settings, map_region
from network.regions.problem import RegionProblem
from network.regions.shapes import fill_and_error
from network.uncertainty.distributions import Parametric
from network.uncertainty.errors import ErrorGroup
from network.uncertainty.streams import stream
from scenarios.build.uncertainty import units_of

Maps = Mapping[str, Mapping[str, RegionResult]]  # by placement and method

PV_ERROR = Parametric("normal", 0.3)
TEST_DRAWS = 200_000  # so that a risk of 1 % is known to 2 % of itself
CORRELATIONS = (0.0, 0.5, 0.9, 1.0)


def _scores(mapped: RegionResult, reference: RegionResult) -> dict[str, float | None]:
    fill, error = fill_and_error(mapped.points, reference.points)
    return {
        "fill": fill,
        "error": error,
        "vertices": len(mapped.points),
        "secure": sum(verdict.secure for verdict in mapped.verdicts),
        "loading_excess_percent": max(verdict.loading_excess_percent or 0.0 for verdict in mapped.verdicts),
        "voltage_excess_pu": max(verdict.voltage_excess_pu or 0.0 for verdict in mapped.verdicts),
    }


def method_table(maps: Maps) -> pd.DataFrame:
    """Table I."""
    return pd.DataFrame(
        {"placement": name, "method": method, **_scores(mapped, by_method["opf"]), "seconds": mapped.seconds}
        for name, by_method in maps.items()
        for method, mapped in by_method.items()
    )


def polygon_table(maps: Maps, coarser: Sequence[int], advance: Callable[[], None]) -> pd.DataFrame:
    """FME by the number of sides that stand for each circle."""
    rows = []
    for name, by_method in maps.items():
        problem = problem_for(name)
        by_sides = {sides: map_region(problem, "fme", Settings(sides=sides), True) for sides in coarser}
        for sides, mapped in (by_sides | {PAPER_SIDES: by_method["fme"]}).items():
            rows.append({"placement": name, "sides": sides, **_scores(mapped, by_method["opf"])})
        advance()
    return pd.DataFrame(rows)


@dataclass(frozen=True)
class RegionAtRisk:
    """FME's region with each PV unit's power cut to a risk level."""

    forecast: RegionProblem
    risk: PvRisk
    capped: RegionProblem
    mapped: RegionResult

    @classmethod
    def of(cls, problem: RegionProblem, risk: PvRisk, seed: int) -> "RegionAtRisk":
        capped = ChanceConstrainedRegion(problem, _errors(problem), PV_ERROR, risk, np.random.default_rng(seed)).problem
        return cls(problem, risk, capped, map_region(capped, "fme", default_settings("fme")))

    def availability(self, correlation: float = 0.0) -> dict[str, float]:
        """In fresh draws: how often the worst unit has its promised power, and all have what every vertex asks."""
        assert self.mapped.outline, "the paper's feeder has a region at every risk level"
        group = _errors(self.forecast, correlation)
        pv = [self.forecast.units.index(unit) for unit in group.units]
        errors = group.draw(PV_ERROR, TEST_DRAWS, stream(0, "patig availability"))
        available_mw = self.forecast.available_mw[pv] * np.maximum(1 + errors, 0.0) + 1e-9
        asked_mw = (self.capped.flexibility.baselines + self.mapped.outline.dispatch).real.max(axis=0)
        return {
            "unit_available": (available_mw >= self.capped.available_mw[pv]).mean(axis=0).min(),
            "setpoints_available": (available_mw >= asked_mw[pv]).all(axis=1).mean(),
        }

    def row(self, reference: RegionResult, correlation: float = 0.0) -> dict[str, Any]:
        return {
            "method": self.risk.method,
            "epsilon": self.risk.epsilon,
            "confidence": self.risk.confidence if self.risk.method == "scenario" else None,
            "fill": fill_and_error(self.mapped.points, reference.points)[0],
            **self.availability(correlation),
        }


def _errors(problem: RegionProblem, correlation: float = 0.0) -> ErrorGroup:
    return ErrorGroup("pv", tuple(units_of(problem.grid, "pv")), [PV_ERROR], correlation)


def at_risks(problem: RegionProblem, risks: Sequence[PvRisk], advance: Callable[[], None]) -> Iterator[RegionAtRisk]:
    for seed, risk in enumerate(risks):
        yield RegionAtRisk.of(problem, risk, seed)
        advance()


def joint_risk_table(region: RegionAtRisk, reference: RegionResult) -> pd.DataFrame:
    """One region under ever more alike errors; and last, with its risk shared out among independent units."""
    units = len(_errors(region.forecast).units)
    shared_out = RegionAtRisk.of(region.forecast, PvRisk(region.risk.epsilon / units), 0)
    rows = [{"correlation": correlation, **region.row(reference, correlation)} for correlation in CORRELATIONS]
    rows.append({"correlation": 0.0, **shared_out.row(reference)})
    return pd.DataFrame(rows).drop(columns=["method", "confidence"])
