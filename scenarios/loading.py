"""Find and read scenarios."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import pandapower as pp
from pydantic import ValidationError

from network.errors import InputError, fault_list, naming_source, suggest
from network.paths import is_file, user_path
from network.text import read_text, refuse_above
from scenarios.faults import explain
from scenarios.inputs import Inputs
from scenarios.objects import Holder, detached
from scenarios.plugins.kinds import MODEL
from scenarios.plugins.resolver import arguments_of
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
    inputs: Inputs

    @property
    def grid_name(self) -> str:
        return self.inputs.grid_name(self.scenario.grid)

    def without_comparison(self) -> "LoadedScenario":
        """For a job that needs only the model that drives the day."""
        market = self.scenario.market
        taken = arguments_of(self.inputs.plugin(MODEL, market.model)) if MODEL.is_class(market.model) else []
        parameters = {name: value for name, value in market.parameters.items() if taken is None or name in taken}
        market = market.model_copy(update={"compare": [], "parameters": parameters})
        return replace(self, scenario=self.scenario.model_copy(update={"market": market}))


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(
    spec: ScenarioSpec,
    overrides: Mapping[str, Any] | None = None,
    *,
    classes: Mapping[str, type] | None = None,
    allow_code: bool = True,
) -> LoadedScenario:
    """`spec` is a built-in name, a TOML file, or the tables of one. `overrides` maps dotted keys to values.

    `classes` stand in for the references that are their keys. Without `allow_code`, no file or module is imported.
    """
    if isinstance(spec, pp.pandapowerNet) or not isinstance(spec, str | Path | Mapping):
        raise InputError(
            f"a scenario is a name, a TOML file or a dict, and this is a {type(spec).__name__}. Give a net as in "
            '{"grid": net, "time": {"start": "2025-06-16", "timezone": "Europe/Berlin"}}.'
        )
    if isinstance(spec, Mapping):
        name = "scenario"
        label = name
        folder = Path()
        tables: dict[str, Any] = {}
        changes = [*spec.items(), *(overrides or {}).items()]
    else:
        path = _find(spec)
        name = path.stem
        label = str(spec)
        folder = Path() if path.parent == BUILT_IN else path.parent
        tables = _read_toml(path)
        changes = list((overrides or {}).items())
    for key, value in changes:
        _override(tables, str(key), value, label)
    if isinstance(grid := (overrides or {}).get("grid"), str) and folder != Path() and is_file(Path(grid)):
        tables["grid"] = str(Path(grid).resolve())  # a path typed on the command line starts where the user is
    if isinstance(time := tables.get("time"), dict) and (zone := getattr(time.get("start"), "tzinfo", None)):
        time.setdefault("timezone", zone)
    scenario, held = from_objects(Scenario, tables, label, folder)
    return LoadedScenario(scenario, name, label, Inputs(folder, {**(classes or {}), **held}, allow_code))


def from_objects(
    section: type[SectionT], tables: Mapping[str, Any], label: str, folder: Path = Path()
) -> tuple[SectionT, dict[str, Any]]:
    """The section, and the objects in memory that it refers to."""
    holder = Holder(folder)
    with naming_source(label):
        stated = holder.stated(detached(tables), (section,))
    return validated(section, stated, label), holder.held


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
        if path.suffix.lower() in (".json", ".m"):
            raise InputError(
                f'{path}: this looks like a grid, and a scenario is needed. Write a TOML file with grid = "{path.name}" '
                "and a [time] table; `cosim init` writes an example."
            ) from fault
        raise InputError(f'{path}: {fault}. Each line is key = value, with text in "straight quotes".') from fault


def _override(tables: dict[str, Any], key: str, value: Any, label: str) -> None:
    *parents, last = key.split(".")
    with naming_source(label):
        check_limits(value, (*parents, last))
        value = detached(value)  # a later key may write into it
    node: Any = tables
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        node[int(last) if isinstance(node, list) else last] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(
            f"{label}: {key} cannot be set: there is no such table or entry. Lists count from 0."
        ) from None
