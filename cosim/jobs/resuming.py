"""Whether the run in a folder is the one that is asked for, so that it may go on."""

import json
import tomllib
from pathlib import Path
from typing import Any

from network.errors import InputError
from scenarios.case import Case
from scenarios.input_files import SCENARIO_FILE, scenario_tables
from scenarios.loading import validated
from scenarios.plugins.class_source import without_values
from scenarios.schema import Scenario


def job_of(case: Case) -> str:
    return "compare" if case.area.operator.rules.compared_models else "run"


def earlier_run(folder: Path, case: Case) -> dict[str, Any] | None:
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
    for name, content in case.files.items():
        stored = (folder / name).read_bytes() if (folder / name).is_file() else None
        if stored == content or (stored and name == SCENARIO_FILE and _settings(stored) == _settings(content)):
            continue
        # The run itself may have changed a value. A finished one has nothing to go on with, and would only be stale.
        if (
            status != "complete"
            and stored
            and name.endswith(".py")
            and without_values(stored) == without_values(content)
        ):
            case.assumptions.append(
                f"The run was resumed after values that {name} uses had changed. That file has the first ones."
            )
            continue
        raise InputError(
            f"{folder}: that run had another {name}. Resume with its own scenario, {folder / SCENARIO_FILE}, "
            "or start again with --force."
        )
    for name in case.files.not_stored:
        doubt = f"the class {name} is not stored, so nothing shows that it is as it was"
        if status == "complete":
            raise InputError(f"{folder}: that run is finished, and {doubt}. Load it, or start again with --force.")
        case.assumptions.append(f"The run was resumed, though {doubt}.")
    rules = case.area.operator.rules
    if job != job_of(case):
        raise InputError(f"{folder}: `cosim {job}` wrote it. Use that command, or choose another --out.")
    if "models" in summary and set(summary["models"]) != {summary["model"], *rules.compared_models}:
        raise InputError(f"{folder}: that run had other models. Resume with the same, or start again with --force.")
    if status != "complete" and (external := case.settings.simulators):
        raise InputError(
            f"{folder}: it cannot be resumed, for the simulator '{external[0].name}' cannot restore its state. "
            "Start again with --force."
        )
    return summary


def _settings(scenario_file: bytes) -> str | None:
    """With the defaults of keys that an earlier release did not have. The compared models are checked by name."""
    try:
        tables = scenario_tables(validated(Scenario, tomllib.loads(scenario_file.decode()), SCENARIO_FILE))
    except ValueError:
        return None
    del tables["market"]["compare"]
    return json.dumps(tables, sort_keys=True, default=str)
