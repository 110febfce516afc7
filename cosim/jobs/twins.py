"""The runs that a run is set against. Each has the same draws, and differs in one thing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cosim.results.summary import FINAL, STEP_BY_STEP
from scenarios.case import Case
from scenarios.loading import LoadedScenario
from scenarios.schema.world import Processes

TRUTHFUL = "truthful"
STEP_BY_STEP_COLUMNS = (
    "secure",
    "n_1_secure",
    "voltage_excess_pu",
    "loading_excess_percent",
    "interface_p_mw",
    "total_cost_eur",
    "dso_cost_eur",
    "true_cost_eur",
    "unmet_mwh",
    "comfort_lost_kelvin_hours",
    *FINAL,
)


@dataclass(frozen=True)
class Twin:
    label: str
    loaded: LoadedScenario
    prefix: str
    columns: tuple[str, ...]  # of its table `steps`, which the run's own gets with the prefix


def twins_of(loaded: LoadedScenario, case: Case) -> Iterator[Twin]:
    """External simulators are not run twice, so they rule out all."""
    scenario = loaded.scenario
    market = scenario.market
    if scenario.simulators:
        return
    if market.truthful_twin and set(case.market_facts["strategies"].values()) - {TRUTHFUL}:
        honest = {"strategy": TRUTHFUL, "parameters": {}}
        fleet = scenario.fleet.model_copy(update=honest)
        aggregators = [spec.model_copy(update=honest) for spec in scenario.aggregators]
        twin = _changed(loaded, fleet=fleet, aggregators=aggregators)
        yield Twin("The same, all truthful", twin, "truthful_", ("dso_cost_eur",))
    if market.step_by_step_twin and market.horizon_steps > 1:
        twin = _changed(loaded, market=market.model_copy(update={"horizon_steps": 1, "clear_every_steps": None}))
        yield Twin("The same, step by step", twin, STEP_BY_STEP, STEP_BY_STEP_COLUMNS)


def _changed(loaded: LoadedScenario, **sections: Any) -> LoadedScenario:
    """It leaves out the work that changes no award."""
    scenario = loaded.scenario
    sections["processes"] = Processes()
    sections["uncertainty"] = scenario.uncertainty.model_copy(update={"validation_samples": 0})
    if scenario.tso.orders == "none":
        sections["tso"] = scenario.tso.model_copy(update={"region_every_minutes": 0})
    return replace(loaded, scenario=scenario.model_copy(update=sections)).without_comparison()
