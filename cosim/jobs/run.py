"""One run, from a loaded scenario to its results."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from agents.market.clearing import MODELS
from cosim.jobs.results import Results
from cosim.results.checkpoints import Checkpoint, CheckpointWriter
from cosim.results.comparison import compare_models
from cosim.results.errors import describe_errors
from cosim.results.folder import CHECKPOINT, check_writable
from cosim.results.recorder import Recorder
from cosim.results.store import FILES, in_memory, open_results
from cosim.results.summary import run_caveats, summarise, versions
from cosim.runtime.progress import progress_bar
from network.errors import InputError, suggest
from scenarios.build.case import build_case
from scenarios.case import Case
from scenarios.loading import LoadedScenario, portable
from scenarios.plugins import installed_plugins
from scenarios.schema.world import Processes


@dataclass(frozen=True)
class Output:
    folder: str | Path | None = None
    force: bool = False
    resume: bool = False
    report: bool = True
    progress: bool = False
    in_memory: bool = True  # or else the results read a table from the folder when it is first wanted


def compared_among(models: Sequence[str], loaded: LoadedScenario) -> list[str]:
    for model in models:
        if model not in MODELS:
            raise InputError(f"--models: there is no model '{model}'. {suggest(model, MODELS)}")
    compared_models = [model for model in dict.fromkeys(models) if model != loaded.scenario.market.model]
    if not compared_models:
        raise InputError(f"--models: name a model other than '{loaded.scenario.market.model}', which drives the day.")
    return compared_models


def run_scenario(loaded: LoadedScenario, compared_models: Sequence[str], output: Output) -> Results:
    case = build_case(loaded, compared_models)
    inputs = portable(loaded, case.source.path)
    recorder = Recorder(case.grid, case.operator.rules, case.timeline.edges)
    if output.folder is None:
        if output.resume:
            raise InputError("resume: name the folder of the run, with out=.")
        _simulate(case, recorder, "Co-simulating", output.progress)
        tables = recorder.tables()
        _add_truthful_cost(case, tables["steps"], output.progress)
        return Results(_summary(case, recorder, tables, "complete"), case.grid.net, tables, inputs)
    results = _run_into(Path(output.folder), case, recorder, inputs, output)
    if output.report:  # after the tables, so that a fault in a figure cannot cost them
        from cosim.report.run import write_report

        write_report(results, Path(output.folder))
    return in_memory(results) if output.in_memory else results


def _run_into(folder: Path, case: Case, recorder: Recorder, inputs: dict[str, bytes], output: Output) -> Results:
    earlier = _earlier_run(folder, case, inputs) if output.resume else None
    if earlier and earlier["status"] == "complete":
        return Results._of(open_results(folder))
    force = output.force or bool(earlier)
    check_writable(folder, [*FILES, CHECKPOINT, *inputs], force)
    identity = {"models": list(case.operator.rules.compared_models), "package versions": versions()}
    identity["plug-in versions"] = installed_plugins(case.loaded.scenario)
    writer = CheckpointWriter(
        folder,
        case.grid.net,
        inputs,
        identity,
        lambda steps: _summary(case, recorder, {"steps": steps}, "running"),
        force,
    )
    # A day-ahead market decides everything in its first step, so it has nothing to go on from.
    goes_on = earlier and case.loaded.scenario.market.model != "day-ahead"
    checkpoint = writer.resume() if goes_on else Checkpoint()
    recorder.go_on_from(checkpoint.steps, checkpoint.states, checkpoint.clearing_seconds)
    recorder.listeners.append(lambda: writer.write_if_due(recorder))
    try:
        _simulate(case, recorder, "Co-simulating", output.progress)
        writer.write(recorder)
        _add_truthful_cost(case, steps := writer.tables["steps"], output.progress)
        writer.join(steps)
    except (Exception, KeyboardInterrupt) as fault:
        with suppress(InputError):  # the disk may be what failed
            writer.write(recorder)
            if writer.steps:
                status = "interrupted" if isinstance(fault, KeyboardInterrupt) else "failed"
                writer.close(_summary(case, recorder, writer.tables, status))
        if writer.steps:
            resumable = recorder.states and all("state" in state for state in recorder.states.values())
            hint = " --resume goes on from there." if resumable and not case.loaded.scenario.simulators else ""
            fault.add_note(f"The first {writer.steps} of {case.timeline.steps} steps are kept in {folder}.{hint}")
        raise
    tables = writer.tables
    writer.close(summary := _summary(case, recorder, tables, "complete"))
    return Results(summary, case.grid.net, tables, inputs)


def _earlier_run(folder: Path, case: Case, inputs: Mapping[str, bytes]) -> dict[str, Any] | None:
    """The summary of the run to resume, or None if none got as far as its first step."""
    if not (path := folder / "summary.json").exists():
        return None
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        status = summary["status"]
        job = summary["job"]
        _ = summary["files"]
    except (OSError, ValueError, KeyError, TypeError) as fault:
        raise InputError(f"{path} is damaged, so the run cannot be resumed. Choose another --out.") from fault
    for name, content in inputs.items():
        if not (folder / name).is_file() or (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder}: that run had another {name}. Resume with its own scenario, {folder / 'scenario.toml'}, "
                "or start again with --force."
            )
    if job != ("compare" if case.operator.rules.compared_models else "run"):
        raise InputError(f"{folder}: `cosim {job}` wrote it. Use that command, or choose another --out.")
    if "models" in summary and set(summary["models"]) != {summary["model"], *case.operator.rules.compared_models}:
        raise InputError(f"{folder}: that run had other models. Resume with the same, or start again with --force.")
    if status != "complete" and (external := case.loaded.scenario.simulators):
        raise InputError(
            f"{folder}: it cannot be resumed, for the simulator '{external[0].name}' cannot restore its state. "
            "Start again with --force."
        )
    return summary


def _simulate(case: Case, recorder: Recorder, label: str, progress: bool) -> None:
    from cosim.simulation.world import co_simulate  # only a run needs mosaik

    if left := case.timeline.steps - len(recorder):
        with progress_bar(label, left, progress) as advance:
            recorder.listeners.append(advance)
            co_simulate(case, recorder)


def _strategies(case: Case) -> dict[str, str]:
    scenario = case.loaded.scenario
    stated = {spec.name: spec.strategy for spec in scenario.aggregators}
    return {agent.name: stated.get(agent.name, scenario.fleet.strategy) for agent, _ in case.aggregators}


def _add_truthful_cost(case: Case, steps: pd.DataFrame, progress: bool) -> None:
    """The same draws with every aggregator truthful. External simulators are not run twice, so they rule it out."""
    scenario = case.loaded.scenario
    wanted = scenario.market.truthful_twin and scenario.market.model != "day-ahead" and not scenario.simulators
    if not wanted or set(_strategies(case).values()) <= {"truthful"}:
        return
    honest = {"strategy": "truthful", "parameters": {}}
    changes = {
        "fleet": scenario.fleet.model_copy(update=honest),
        "aggregators": [spec.model_copy(update=honest) for spec in scenario.aggregators],
        "processes": Processes(),
        "uncertainty": scenario.uncertainty.model_copy(update={"validation_samples": 0}),
    }
    twin = build_case(replace(case.loaded, scenario=scenario.model_copy(update=changes)))
    recorder = Recorder(twin.grid, twin.operator.rules, twin.timeline.edges, only="steps")
    _simulate(twin, recorder, "The same, all truthful", progress)
    steps["truthful_dso_cost_eur"] = recorder.tables()["steps"].dso_cost_eur


def _summary(case: Case, recorder: Recorder, tables: Mapping[str, pd.DataFrame], status: str) -> dict[str, Any]:
    loaded = case.loaded
    scenario = case.loaded.scenario
    is_day_ahead = scenario.market.model == "day-ahead"  # it has no strategies, interface rule or regions
    summary = summarise(
        tables["steps"],
        status=status,
        job="compare" if case.operator.rules.compared_models else "run",
        name=loaded.name,
        description=scenario.description,
        grid=scenario.grid,
        seed=scenario.seed,
        model=scenario.market.model,
        pricing=case.operator.rules.pricing,
        interface=None if is_day_ahead else scenario.market.interface,
        timezone=scenario.time.timezone,
        step_minutes=scenario.time.step_minutes,
        region_method=None if is_day_ahead else scenario.tso.region_method,
        strategies={} if is_day_ahead else _strategies(case),
        **_risk_settings(case),
        caveats=run_caveats(case.grid, tables),
        assumptions=case.assumptions,
        clearing_seconds=recorder.clearing_seconds[scenario.market.model],
    )
    if "model_steps" in tables:
        summary |= compare_models(tables["model_steps"], tables["model_buses"], recorder.clearing_seconds)
    return summary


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
