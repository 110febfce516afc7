"""Find, read and write scenario files."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import ValidationError

from network.errors import InputError, fault_list, naming_source, suggest
from network.paths import is_file, user_path
from network.text import read_bytes, read_text, refuse_above
from scenarios.faults import explain
from scenarios.plugins import file_of
from scenarios.schema import Scenario
from scenarios.schema.fields import Section
from scenarios.spelling import canonical, choice
from scenarios.toml_text import MAX_BYTES, check_limits, parse_toml

BUILT_IN = Path(__file__).parent / "builtin"
TEMPLATE = Path(__file__).parent / "template.toml"
MOST_FAULTS = 100  # that one message explains

SectionT = TypeVar("SectionT", bound=Section)
ScenarioSpec = str | Path | Mapping[str, Any]


@dataclass(frozen=True)
class LoadedScenario:
    scenario: Scenario
    name: str
    label: str  # what messages call it
    folder: Path  # where its relative paths start


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(spec: ScenarioSpec, overrides: Mapping[str, Any] | None = None) -> LoadedScenario:
    """`spec` is a built-in name, a TOML file, or the tables of one. `overrides` maps dotted keys to values."""
    if isinstance(spec, Mapping):
        name = label = "scenario"
        folder = Path()
        with naming_source(label):
            check_limits(spec)
        tables = copy.deepcopy(dict(spec))
    else:
        path = _find(spec)
        name = path.stem
        label = str(spec)
        folder = Path() if path.parent == BUILT_IN else path.parent
        tables = _read_toml(path)
    for key, value in (overrides or {}).items():
        _override(tables, key, value, label)
    if isinstance(grid := (overrides or {}).get("grid"), str) and folder != Path() and is_file(Path(grid)):
        tables["grid"] = str(Path(grid).resolve())  # a path typed on the command line starts where the user is
    return LoadedScenario(validated(Scenario, tables, label), name, label, folder)


def validated(section: type[SectionT], tables: Mapping[str, Any], label: str) -> SectionT:
    try:
        return section.model_validate(canonical(dict(tables), section))
    except ValidationError as invalid:
        faults = [explain(error) for error in invalid.errors()[:MOST_FAULTS]]
        more = invalid.error_count() - len(faults)
        raise InputError(fault_list(label, faults) + (f"\n  and {more:,} more" if more else "")) from None


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Read `key.path=value` pairs."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as key.path=value, such as market.model=lp.")
        with naming_source(f"--set {key[:80]}"):
            overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it can be, and text otherwise."""
    try:
        tables = parse_toml(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text.strip()
    return tables["value"] if len(tables) == 1 else text.strip()


def _tables(scenario: Scenario) -> dict[str, Any]:
    tables = scenario.model_dump(exclude_none=True)
    tables["time"]["start"] = scenario.time.start.isoformat()
    return tables


def portable(loaded: LoadedScenario, grid_file: Path | None) -> dict[str, bytes]:
    """The scenario with every default filled in, and copies of the files that it names, so that a folder repeats it."""
    tables = _tables(loaded.scenario)
    copies = dict[Path, str]()

    def copy_of(file: str) -> str:
        path = loaded.folder / user_path(file)
        stem = re.sub(r"^input-\d+-|[^\w-]", "", path.stem)[:40]
        return copies.setdefault(path, f"input-{len(copies)}-{stem}{path.suffix.lower()}")

    def gather(node: Any) -> None:
        if isinstance(node, dict) and isinstance(node.get("file"), str):
            node["file"] = copy_of(node["file"])
        for key in ("strategy", "python") if isinstance(node, dict) else ():
            if isinstance(node.get(key), str) and (file := file_of(node[key])):
                node[key] = copy_of(file) + node[key].removeprefix(file)
        for name, child in (
            node.items() if isinstance(node, dict) else enumerate(node if isinstance(node, list) else ())
        ):
            if name != "parameters":
                gather(child)

    gather(tables)
    if grid_file:
        tables["grid"] = copies[grid_file] = f"input-grid{grid_file.suffix.lower()}"
    return {"scenario.toml": tomli_w.dumps(tables).encode()} | {name: read_bytes(path) for path, name in copies.items()}


def _find(spec: str | Path) -> Path:
    path = user_path(spec)
    if is_file(path):
        return path
    if (name := choice(spec, built_in_names())) in built_in_names():
        return BUILT_IN / f"{name}.toml"
    nearby = sorted(str(file) for file in path.parent.glob("*.toml"))
    raise InputError(f"{spec}: there is no such file or built-in scenario. {suggest(spec, built_in_names() + nearby)}")


def _read_toml(path: Path) -> dict[str, Any]:
    with naming_source(str(path)):
        refuse_above(path.stat().st_size, MAX_BYTES, "bytes")
    text = read_text(path)
    try:
        with naming_source(str(path)):
            return parse_toml(text)
    except tomllib.TOMLDecodeError as fault:
        raise InputError(f'{path}: {fault}. Each line is key = value, with text in "straight quotes".') from fault


def _override(tables: dict[str, Any], key: str, value: Any, label: str) -> None:
    *parents, last = key.split(".")
    with naming_source(label):
        check_limits(value, (*parents, last))
    node: Any = tables
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        node[int(last) if isinstance(node, list) else last] = copy.deepcopy(value)  # a later key may write into it
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(
            f"{label}: {key} cannot be set: there is no such table or entry. Lists count from 0."
        ) from None
