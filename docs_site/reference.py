"""A MkDocs hook that fills the reference pages from the code, so that they cannot drift from it."""

import inspect
import json
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

import cosim
from cosim.results.store import ResultTables
from scenarios.faults import DEVICE_KINDS
from scenarios.plugins.kinds import PluginKind
from scenarios.schema import Scenario
from scenarios.schema.devices import PLUGIN_TAG, DeviceSpec
from scenarios.schema.fields import Section
from scenarios.series_file import SeriesFile

KEYS_MARKER = "<!-- the tables of keys -->"
API_MARKER = "<!-- the public names -->"

_EXPLAINED_IN = {
    "feeders": "[Transmission grids](../method/transmission.md)",
    "power_flow": "[Three phases](../method/phases.md)",
    "market": "[Models](../method/models.md), [Looking ahead](../method/horizon.md) and [Bidding](bidding.md)",
    **dict.fromkeys(("two_stage", "day_ahead", "uncertainty"), "[Uncertainty](../method/uncertainty.md)"),
    **dict.fromkeys(("controls", "security"), "[Controls and outages](../method/controls.md)"),
    "tso": "[Regions](../method/regions.md)",
    **dict.fromkeys(("reinforcements", "alternatives"), "[Alternatives to a market](../method/alternatives.md)"),
    **dict.fromkeys(("communication", "processes", "simulators"), "[Co-simulation](cosimulation.md)"),
    "hosting": "[Hosting capacity](../method/hosting.md)",
    "profiles": "[Profiles](scenarios.md#profiles)",
    "series": "[A profile for each element](scenarios.md#a-profile-for-each-element)",
    "costs": "[Costs](scenarios.md#costs)",
    "fleet": "[The grid's own units](scenarios.md#the-grids-own-units)",
    "placements": "[Placements](scenarios.md#placements)",
    "aggregators": "[Aggregators](scenarios.md#aggregators)",
}
_NOUNS = {  # one, and several
    bool: ("`true` or `false`", "truth values"),
    int: ("whole number", "whole numbers"),
    float: ("number", "numbers"),
    str: ("text", "texts"),
    datetime: ("date and time", "dates and times"),
    SeriesFile: ("[series file](series.md#options)", "series files"),
    Any: ("any value", "any values"),
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def on_page_markdown(markdown: str, **_: Any) -> str:
    for marker, make in ((KEYS_MARKER, key_tables), (API_MARKER, public_names)):
        if marker in markdown:
            markdown = markdown.replace(marker, make())
    return markdown


def on_post_page(output: str, **_: Any) -> str:
    """mkdocstrings shows a type's internal path as a tooltip, and no user should import from there."""
    return re.sub(r'<span title="(?:agents|cosim|network|scenarios)\.[\w.]+">', "<span>", output)


def public_names() -> str:
    """An instruction to mkdocstrings for each name, with the functions first."""
    functions = [name for name in cosim.__all__ if name.islower()]
    errors = [name for name in cosim.__all__ if name.endswith("Error")]
    classes = [name for name in cosim.__all__ if name not in (*functions, *errors, "Results")]
    tables = ", ".join(f"`{name}`" for name, member in vars(ResultTables).items() if isinstance(member, property))
    blocks = [
        "## Functions",
        *(f"::: cosim.{name}" for name in functions),
        "## Results",
        "::: cosim.Results",
        f"These properties each give one of the [tables](results.md): {tables}.",
        "## Classes for plug-ins",
        *(f"::: cosim.{name}" for name in classes),
        "## Errors",
        *(f"::: cosim.{name}" for name in errors),
    ]
    return "\n\n".join(blocks)


def key_tables() -> str:
    """One table for each section, and then one for each kind of device."""
    places: dict[type[Section], list[tuple[str, bool]]] = {}
    for section, path, repeats in _nested(Scenario):
        places.setdefault(section, []).append((path, repeats))
    anchors = {section: found[0][0].replace(".", "-") for section, found in places.items()}
    blocks = ["## The top level", _table(Scenario, anchors)]
    for section, found in places.items():
        first, *others = (f"`[[{path}]]`" if repeats else f"`[{path}]`" for path, repeats in found)
        path = found[0][0]
        text = [inspect.getdoc(section) or ""]
        text += [f"The same keys serve {_joined(others, 'and')}."] if others else []
        text += [f"See {_EXPLAINED_IN[path]}."] if path in _EXPLAINED_IN else []
        level = "###" if "." in path else "##"
        blocks += [f"{level} {first} {{#{anchors[section]}}}", " ".join(text), _table(section, anchors)]
    blocks += [
        "## `[[devices]]` {#devices}",
        "The keys of a device depend on its `kind`. [Devices](scenarios.md#devices) says how each kind behaves.",
    ]
    for section in dict.fromkeys(DEVICE_KINDS.values()):
        kinds = [kind for kind, own in DEVICE_KINDS.items() if own is section]
        title = "Your own class" if kinds == [PLUGIN_TAG] else _joined([f"`{kind}`" for kind in kinds], "and")
        blocks += [f"### {title} {{#{kinds[0]}}}", inspect.getdoc(section) or "", _table(section, anchors)]
    return "\n\n".join(blocks)


def _nested(section: type[Section], prefix: str = "") -> Iterator[tuple[type[Section], str, bool]]:
    """Each section below this one but the devices, with its dotted path and whether it stands in a list."""
    for key, field in section.model_fields.items():
        for kind, _ in _alternatives(field.annotation):
            repeats = get_origin(kind) is list
            inner = get_args(kind)[0] if repeats else kind
            if _is_section(inner):
                yield inner, prefix + key, repeats
                yield from _nested(inner, f"{prefix}{key}.")


def _is_section(kind: Any, base: type[Section] = Section) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, base)


def _alternatives(annotation: Any, marks: Sequence[Any] = ()) -> Iterator[tuple[Any, Sequence[Any]]]:
    """The types that a key may have, each with the constraints on it."""
    if get_origin(annotation) is Annotated:
        inner, *own = get_args(annotation)
        flat = [one for mark in own for one in (mark.metadata if isinstance(mark, FieldInfo) else [mark])]
        yield from _alternatives(inner, [*marks, *flat])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member, marks)
    elif annotation is not NoneType:
        yield annotation, marks


def _table(section: type[Section], anchors: dict[type[Section], str]) -> str:
    rows = [
        f"| `{key}` | {_type(field.rebuild_annotation(), anchors)} | {_default(field)} | {field.description} |"
        for key, field in section.model_fields.items()
    ]
    return "\n".join(["| Key | Type or choices | Default | Meaning |", "|---|---|---|---|", *rows])


def _type(annotation: Any, anchors: dict[type[Section], str], several: bool = False) -> str:
    found = list(_alternatives(annotation))
    is_series = any(kind is SeriesFile for kind, _ in found)
    words = []
    for kind, marks in found:
        if plugin := next((mark for mark in marks if isinstance(mark, PluginKind)), None):
            words.append(f"{'names, each' if several else 'name'} of a [{plugin.noun}](plugins.md)")
        elif get_origin(kind) is Literal:
            words += [f"`{json.dumps(choice)}`" for choice in get_args(kind)]
        elif is_series and (kind is str or get_origin(kind) is list):
            words.append(f"[{'shape' if kind is str else 'daily list'}](scenarios.md#profiles)")
        elif get_origin(kind) is list:
            least, most = (_mark(marks, name) for name in ("min_length", "max_length"))
            count = f"{most} " if most and most == least else f"up to {most} " if most else ""
            words.append(f"list{'s' * several} of {count}{_type(get_args(kind)[0], anchors, several=True)}")
        elif get_origin(kind) is dict:
            keys, values = get_args(kind)
            by_choice = f", by {_type(keys, anchors)}" if get_origin(keys) is Literal else ""
            words.append(f"table{'s' * several} of {_type(values, anchors, several=True)}{by_choice}")
        elif _is_section(kind):
            words.append(f"[table{'s' * several}](#{'devices' if _is_section(kind, DeviceSpec) else anchors[kind]})")
        else:
            bounds = [f"{text} {at:,}" for name, text in _BOUNDS.items() if (at := _mark(marks, name)) is not None]
            words.append(_NOUNS[kind][several] + (f" ({', '.join(bounds)})" if bounds else ""))
    return _joined(list(dict.fromkeys(words)), "or")


def _mark(marks: Sequence[Any], name: str) -> Any:
    return next((getattr(mark, name) for mark in marks if hasattr(mark, name)), None)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, Section):
        return "its keys' defaults"
    return "not set" if field.default is None else f"`{json.dumps(field.default)}`"


def _joined(words: Sequence[str], conjunction: str) -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last
