"""One run, from a loaded scenario to its results."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.jobs.results import Results
from cosim.jobs.resuming import earlier_run, job_of
from cosim.jobs.twins import twins_of
from cosim.results.checkpoints import Checkpoint, CheckpointWriter
from cosim.results.comparison import compare_models
from cosim.results.errors import describe_errors
from cosim.results.folder import CHECKPOINT, check_writable
from cosim.results.recorder import Recorder
from cosim.results.store import FILES, in_memory, open_results
from cosim.results.summary import figure, phase_facts, run_caveats, security_facts, summarise, tap_facts, versions
from cosim.runtime.progress import progress_bar
from network.errors import InputError
from scenarios.build.case import build_case
from scenarios.case import Case
from scenarios.loading import LoadedScenario


@dataclass(frozen=True, kw_only=True)
class Output:
    folder: Path | None = None
    force: bool = False
    resume: bool = False
    report: bool = True
    progress: bool = False
    in_memory: bool = True  # or else the results read a table from the folder when it is first wanted


def recorder_for(case: Case, only: str | None = None) -> Recorder:
    return Recorder(case.area.grid, case.area.operator.rules, case.timeline.edges, only)


def run_scenario(loaded: LoadedScenario, output: Output) -> Results:
    run = _Run(loaded, output)
    if output.folder is None:
        if output.resume:
            raise InputError("resume: name the folder of the run, with out=.")
        return run.in_memory()
    results = run.into(output.folder)
    if output.report:  # after the tables, so that a fault in a figure cannot cost them
        results._write_report(output.folder)
    return in_memory(results) if output.in_memory else results


class _Run:
    def __init__(self, loaded: LoadedScenario, output: Output) -> None:
        self._loaded = loaded
        self._output = output
        self._case = build_case(loaded)
        self._recorder = recorder_for(self._case)

    def in_memory(self) -> Results:
        case = self._case
        self._simulate(case, self._recorder, "Co-simulating")
        tables = self._recorder.tables()
        self._add_twins(tables["steps"])
        return Results(self._summary(tables, "complete"), case.area.grid.replay_net, tables, case.files)

    def into(self, folder: Path) -> Results:
        case = self._case
        recorder = self._recorder
        earlier = earlier_run(folder, case) if self._output.resume else None
        if earlier and earlier["status"] == "complete":
            return Results._of(open_results(folder))
        force = self._output.force or bool(earlier)
        check_writable(folder, [*FILES, CHECKPOINT, *case.files], force)
        files = dict(case.files)  # a table that cannot be stored is refused before the first step
        identity = {
            "models": list(case.area.operator.rules.compared_models),
            "package versions": versions(),
            "plug-in versions": case.files.plugin_versions,
        }
        writer = CheckpointWriter(
            folder=folder,
            net=case.area.grid.replay_net,
            inputs=files,
            identity=identity,
            summarise=lambda steps: self._summary({"steps": steps}, "running"),
            force=force,
        )
        checkpoint = writer.resume() if earlier else Checkpoint()
        recorder.go_on_from(checkpoint.steps, checkpoint.states, checkpoint.clearing_seconds)
        recorder.listeners.append(lambda: writer.write_if_due(recorder))
        try:
            self._simulate(case, recorder, "Co-simulating")
            writer.write(recorder)
            self._add_twins(steps := writer.tables["steps"])
            writer.join(steps)
        except (Exception, KeyboardInterrupt) as fault:
            self._keep_finished_steps(writer, fault)
            raise
        tables = writer.tables
        writer.close(summary := self._summary(tables, "complete"))
        return Results(summary, case.area.grid.replay_net, tables, files)

    def _keep_finished_steps(self, writer: CheckpointWriter, fault: BaseException) -> None:
        states = self._recorder.states
        with suppress(InputError):  # the disk may be what failed
            writer.write(self._recorder)
            if writer.steps:
                status = "interrupted" if isinstance(fault, KeyboardInterrupt) else "failed"
                writer.close(self._summary(writer.tables, status))
        if writer.steps:
            resumable = states and all("state" in state for state in states.values())
            hint = " --resume goes on from there." if resumable and not self._case.settings.simulators else ""
            fault.add_note(
                f"The first {writer.steps} of {self._case.timeline.steps} steps are kept in {writer.folder}.{hint}"
            )

    def _simulate(self, case: Case, recorder: Recorder, label: str) -> None:
        from cosim.simulation.world import co_simulate  # only a run needs mosaik

        if left := case.timeline.steps - len(recorder):
            with progress_bar(label, left, self._output.progress) as advance:
                recorder.listeners.append(advance)
                co_simulate(case, recorder)

    def _add_twins(self, steps: pd.DataFrame) -> None:
        for twin in twins_of(self._loaded, self._case):
            case = build_case(twin.loaded)
            recorder = recorder_for(case, only="steps")
            self._simulate(case, recorder, twin.label)
            found = recorder.tables()["steps"]
            for column in found.columns.intersection(twin.columns):
                steps[twin.prefix + column] = found[column]

    def _summary(self, tables: Mapping[str, pd.DataFrame], status: str) -> dict[str, Any]:
        case = self._case
        rules = case.area.operator.rules
        seconds = self._recorder.clearing_seconds
        errors = {}
        if case.area.uncertainty:
            errors = {"validation_samples": case.settings.validation_samples, "errors": describe_errors(case.area)}
        summary = summarise(
            tables["steps"],
            status=status,
            job=job_of(case),
            name=self._loaded.name,
            description=self._loaded.scenario.description,
            grid=self._loaded.grid_name,
            seed=case.settings.seed,
            model=rules.model,
            model_traits=asdict(rules.traits),
            pricing=rules.pricing,
            timezone=case.timeline.timezone,
            step_minutes=case.timeline.step_minutes,
            **case.market_facts,
            **errors,
            **security_facts(rules.security),
            **tap_facts(rules.taps),
            **phase_facts(case.area.grid),
            caveats=run_caveats(case.area.grid, tables),
            assumptions=case.assumptions,
            clearing_seconds=seconds[rules.model],
        )
        if "agents" in tables:
            summary["profit_eur"] = figure(tables["agents"].profit_eur.sum(skipna=False))
        if "model_steps" in tables:
            summary |= compare_models(tables["model_steps"], tables["model_buses"], seconds)
        return summary
