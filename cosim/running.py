"""One run, from a loaded scenario to its results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.progress import progress_bar
from cosim.results.comparison import compare_models
from cosim.results.errors import describe_errors
from cosim.results.folder import claim
from cosim.results.ledger import Ledger
from cosim.results.store import FILES, Results
from cosim.results.summary import summarise
from scenarios.case import Case, build_case
from scenarios.loading import LoadedScenario, portable
from scenarios.schema.world import Processes


def run_scenario(
    loaded: LoadedScenario, shadows: Sequence[str], out: str | Path | None, force: bool, report: bool, progress: bool
) -> Results:
    """If the run ends early, its finished steps are still written to `out`."""
    case = build_case(loaded, shadows)
    inputs = portable(loaded, case.source.path)
    if out is not None:
        claim(Path(out), [*FILES, *inputs], force)
    ledger = Ledger(case.grid, case.operator.rules, case.timeline.edges)
    try:
        _simulate(case, ledger, "Co-simulating", progress)
        tables = ledger.tables()
        if (twin := _truthful_twin(case, progress)) is not None:
            tables["steps"]["truthful_dso_cost_eur"] = twin.tables()["steps"].dso_cost_eur
    except (Exception, KeyboardInterrupt) as fault:
        if out is not None and len(ledger):
            status = "interrupted" if isinstance(fault, KeyboardInterrupt) else "failed"
            _results(case, ledger, ledger.tables(), inputs, status).save(out, force=force, report=False)
            fault.add_note(f"The first {len(ledger)} of {case.timeline.steps} steps are kept in {out}.")
        raise
    results = _results(case, ledger, tables, inputs, "complete")
    if out is not None:
        results.save(out, force=force, report=report)
    return results


def _simulate(case: Case, ledger: Ledger, label: str, progress: bool) -> None:
    from cosim.world import co_simulate  # only a run needs mosaik

    with progress_bar(label, case.timeline.steps, progress) as advance:
        ledger.on_step = advance
        co_simulate(case, ledger)


def _strategies(case: Case) -> dict[str, str]:
    scenario = case.loaded.scenario
    stated = {spec.name: spec.strategy for spec in scenario.aggregators}
    return {agent.name: stated.get(agent.name, scenario.fleet.strategy) for agent, _ in case.aggregators}


def _truthful_twin(case: Case, progress: bool) -> Ledger | None:
    """The same draws with every aggregator truthful. A guest is not run a second time unasked, so it rules that out."""
    scenario = case.loaded.scenario
    wanted = scenario.market.truthful_twin and scenario.market.model != "day-ahead" and not scenario.simulators
    if not wanted or set(_strategies(case).values()) <= {"truthful"}:
        return None
    honest = {"strategy": "truthful", "parameters": {}}
    changes = {
        "fleet": scenario.fleet.model_copy(update=honest),
        "aggregators": [spec.model_copy(update=honest) for spec in scenario.aggregators],
        "processes": Processes(),
        "uncertainty": scenario.uncertainty.model_copy(update={"validation_samples": 0}),
    }
    twin = build_case(replace(case.loaded, scenario=scenario.model_copy(update=changes)))
    ledger = Ledger(twin.grid, twin.operator.rules, twin.timeline.edges)
    _simulate(twin, ledger, "The same, all truthful", progress)
    return ledger


def _results(
    case: Case, ledger: Ledger, tables: dict[str, pd.DataFrame], inputs: dict[str, bytes], status: str
) -> Results:
    loaded, scenario, shadows = case.loaded, case.loaded.scenario, case.operator.rules.shadows
    summary = summarise(
        tables["steps"],
        status=status,
        job="compare" if shadows else "run",
        name=loaded.name,
        description=scenario.description,
        grid=scenario.grid,
        seed=scenario.seed,
        model=scenario.market.model,
        pricing=case.operator.rules.pricing,
        interface=scenario.market.interface,
        timezone=scenario.time.timezone,
        step_minutes=scenario.time.step_minutes,
        region_method=scenario.tso.region_method,
        strategies=_strategies(case),
        **_risk_settings(case),
        assumptions=case.assumptions,
        clearing_seconds=ledger.clearing_seconds[scenario.market.model],
    )
    if shadows:
        summary |= compare_models(tables["model_steps"], tables["model_buses"], ledger.clearing_seconds)
    return Results(summary, case.grid.net, tables, inputs)


def _risk_settings(case: Case) -> dict[str, Any]:
    scenario = case.loaded.scenario
    if case.uncertainty is None:
        return {}
    settings = {
        "risk": scenario.day_ahead.line_risk if scenario.market.model == "day-ahead" else scenario.market.risk,
        "validation_samples": scenario.uncertainty.validation_samples,
        "errors": describe_errors(case),
    }
    reserve = {"threshold_mw": scenario.two_stage.threshold_mw, "reserve_risk": scenario.two_stage.risk}
    return settings | reserve if scenario.market.model == "two-stage" else settings
