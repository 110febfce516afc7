"""The files that repeat a run: its scenario with every default filled in, and a copy of all that it names."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from network.errors import naming_source
from network.paths import user_path
from network.sources import grid_file
from network.text import read_bytes
from scenarios.inputs import TABLE_KEY, Inputs
from scenarios.loading import LoadedScenario
from scenarios.parameter_tables import parameter_table_as_parquet
from scenarios.plugins.class_source import NotPortable, file_of_class, is_local_module
from scenarios.plugins.files import PluginFile
from scenarios.plugins.kinds import PluginKind
from scenarios.plugins.resolver import distributions_of, file_of, name_of
from scenarios.schema import Scenario
from scenarios.schema.fields import Section
from scenarios.schema.walk import Types, plugin_kind, types_under
from scenarios.series_file import SeriesFile, frame_as_parquet

SCENARIO_FILE = "scenario.toml"


@dataclass(eq=False)
class InputFiles(Mapping[str, bytes]):
    """By name. A table in memory is written only when its file is wanted, for it may hold a year."""

    contents: dict[str, bytes | Callable[[], bytes]] = field(default_factory=dict)
    classes: dict[str, type] = field(default_factory=dict)  # those from memory, by their references in these files
    not_stored: dict[str, str] = field(default_factory=dict)  # why, by the name of the class
    plugin_versions: dict[str, str] = field(default_factory=dict)  # of the installed ones, by distribution

    def __getitem__(self, name: str) -> bytes:
        if callable(content := self.contents[name]):
            content = self.contents[name] = content()
        return content

    def __iter__(self) -> Iterator[str]:
        return iter(self.contents)

    def __len__(self) -> int:
        return len(self.contents)

    def __reduce__(self) -> tuple[Any, ...]:
        """Results can be pickled, whatever classes they came from."""
        return InputFiles, (dict(self),)

    @property
    def notes(self) -> list[str]:
        return [
            f"The class {name} runs only in this process, and is not stored with the results: {reason}. Pass what "
            "it needs as its parameters, or name its file."
            for name, reason in self.not_stored.items()
        ]


def scenario_tables(scenario: Scenario) -> dict[str, Any]:
    tables = scenario.model_dump(exclude_none=True)
    tables["time"]["start"] = scenario.time.start.isoformat()
    return tables


def input_files(loaded: LoadedScenario) -> InputFiles:
    inputs = loaded.inputs
    copier = _Copier(inputs)
    tables = copier.copied(scenario_tables(loaded.scenario), (Scenario,), ())
    files = copier.files
    holders = {"input-grid": tables} | {f"input-feeder-{k}": feeder for k, feeder in enumerate(tables["feeders"])}
    for stem, holder in holders.items():
        if net := inputs.held.get(holder["grid"]):
            holder["grid"] = f"{stem}.json"
            files.contents[holder["grid"]] = net.json.encode()
        elif path := grid_file(holder["grid"], inputs.folder):
            holder["grid"] = f"{stem}{path.suffix.lower()}"
            files.contents[holder["grid"]] = read_bytes(path)
    files.contents = {SCENARIO_FILE: tomli_w.dumps(tables).encode()} | files.contents
    return files


def files_of_section(section: Section, inputs: Inputs) -> InputFiles:
    """What one section names, for a job that has no scenario."""
    copier = _Copier(inputs)
    copier.copied(section.model_dump(exclude_none=True), (type(section),), ())
    return copier.files


class _Copier:
    def __init__(self, inputs: Inputs) -> None:
        self.files = InputFiles()
        self._inputs = inputs
        self._names = dict[Any, str]()

    def copied(self, value: Any, types: Types, place: tuple[str, ...]) -> Any:
        """`value`, with each reference replaced by one to its copy."""
        if isinstance(value, list):
            inner = types_under(types, 0)
            return [self.copied(item, inner, (*place, str(k))) for k, item in enumerate(value)]
        if isinstance(value, str) and (kind := plugin_kind(types)) and value not in kind.built_in:
            return self._plugin(kind, value)
        if not isinstance(value, dict):
            return value
        if Any in types and value.keys() == {TABLE_KEY}:
            return {TABLE_KEY: self._table(str(value[TABLE_KEY]), parameter_table_as_parquet, place)}
        if isinstance(value.get("file"), str) and (SeriesFile in types or "parameters" not in place):
            return value | {"file": self._table(value["file"], frame_as_parquet, place)}
        return {key: self.copied(item, types_under(types, key), (*place, key)) for key, item in value.items()}

    def _name(self, source: Any, stem: str, suffix: str) -> str:
        stem = re.sub(r"^input-\d+-|[^\w-]", "", stem)[:40]
        return self._names.setdefault(source, f"input-{len(self._names)}-{stem}{suffix.lower()}")

    def _table(self, reference: str, write: Callable[[Any], bytes], place: tuple[str, ...]) -> str:
        if table := self._inputs.held.get(reference):
            name = self._name(reference, "-".join(place), ".parquet")
            self.files.contents[name] = partial(_written, write, table.frame, ".".join(place))
        else:
            path = self._inputs.folder / user_path(reference)
            name = self._name(path, path.stem, path.suffix)
            self.files.contents[name] = self.files.contents.get(name) or read_bytes(path)
        return name

    def _plugin(self, kind: PluginKind, reference: str) -> str:
        files = self.files
        found = self._inputs.held.get(reference)
        module = reference.rpartition(":")[0]
        if not found and module and not file_of(reference) and is_local_module(module):
            found = self._inputs.plugin(kind, reference)
        if found:
            try:
                reference = self._code(found, file_of_class(found), found.__name__)
            except NotPortable as reason:
                files.not_stored[found.__name__] = str(reason)
            files.classes[reference] = found
        elif name := file_of(reference):
            file = self._inputs.plugins.file(name)
            reference = self._code(file.main.path, file, name_of(reference))
        files.plugin_versions = dict(sorted((files.plugin_versions | distributions_of(kind, reference)).items()))
        return reference

    def _code(self, source: type | Path, file: PluginFile, class_name: str) -> str:
        name = self._name(source, file.main.path.stem, ".py")
        self.files.contents |= file.stored_as(name)
        return f"{name}:{class_name}"


def _written(write: Callable[[Any], bytes], frame: Any, key: str) -> bytes:
    with naming_source(key):
        return write(frame)
