"""The jobs that the command line and Python users share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.market.clearing import MODELS
from cosim.auction import hold_auction
from cosim.progress import progress_bar
from cosim.results.comparison import compare_models
from cosim.results.errors import describe_errors
from cosim.results.folder import claim
from cosim.results.ledger import Ledger
from cosim.results.store import FILES, Results
from cosim.results.summary import summarise
from network.errors import InputError, suggest
from scenarios.case import Case, build_case
from scenarios.loading import LoadedScenario, ScenarioSpec, load_scenario, portable


def run(
    scenario: ScenarioSpec,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Co-simulate a scenario: a built-in name, a TOML file, or a dict of the same shape.

    `overrides` maps dotted keys to values, such as `{"market.model": "lp"}`. Nothing is written unless `out` is
    given; an earlier run there is replaced only with `force`. Bad input raises `InputError`.
    """
    return _run(load_scenario(scenario, overrides), (), out, force, report, progress)


def compare(
    scenario: ScenarioSpec,
    models: Sequence[str] = ("lp", "socp", "ac"),
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Like `run`, and at each step every one of `models` clears the same bids and is checked by AC power flow.

    The scenario's own model drives the day; the others change no state. See `summary["models"]` of the results.
    """
    loaded = load_scenario(scenario, overrides)
    for model in models:
        if model not in MODELS:
            raise InputError(f"--models: there is no model '{model}'. {suggest(model, MODELS)}")
    shadows = [model for model in dict.fromkeys(models) if model != loaded.scenario.market.model]
    if not shadows:
        raise InputError(f"--models: name a model other than '{loaded.scenario.market.model}', which drives the day.")
    return _run(loaded, shadows, out, force, report, progress)


def clear(
    grid: str | Path,
    bids: str | Path,
    *,
    model: str = "ac",
    pricing: str = "nodal",
    interface: str = "free",
    interface_price_eur_per_mwh: float = 0.0,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
) -> Results:
    """Clear one auction of one hour, from a grid as stored and a CSV file of bids."""
    if out is not None:
        claim(Path(out), FILES, force)
    results = hold_auction(str(grid), Path(bids), model, pricing, interface, interface_price_eur_per_mwh)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


def _run(
    loaded: LoadedScenario, shadows: Sequence[str], out: str | Path | None, force: bool, report: bool, progress: bool
) -> Results:
    from cosim.world import co_simulate  # only a run needs mosaik

    case, scenario = build_case(loaded, shadows), loaded.scenario
    inputs = portable(loaded, case.source.path)
    if out is not None:
        claim(Path(out), [*FILES, *inputs], force)
    with progress_bar("Co-simulating", case.timeline.steps, progress) as advance:
        ledger = Ledger(case.grid, case.operator.rules, case.timeline.edges, advance)
        co_simulate(case, ledger)
    tables = ledger.tables()
    summary = summarise(
        tables["steps"],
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
        **_risk_settings(case),
        assumptions=case.assumptions,
        clearing_seconds=ledger.clearing_seconds[scenario.market.model],
    )
    results = Results(summary, case.grid.net, tables, inputs)
    if shadows:
        compared = compare_models(tables["model_steps"], tables["model_buses"], ledger.clearing_seconds)
        results = replace(results, summary=summary | compared)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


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
