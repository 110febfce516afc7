"""The keys that a sweep varies: from `--vary key=a,b`, or from a dict."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from network.errors import InputError, naming_source
from scenarios.loading import parse_value
from scenarios.objects import detached
from scenarios.toml_text import first_value

OPENERS = ("[", "{", '"', "'")


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]  # as the scenario takes them
    labels: list[Any]  # as a column of one type holds them: all numbers, or all text
    is_named: bool = False  # whether the user chose the labels


def parse_axes(options: Iterable[str]) -> list[Axis]:
    axes: dict[str, Axis] = {}
    for option in options:
        axis = _parse_axis(option)
        if axis.key in axes:
            raise InputError(f"--vary {axis.key}: it is given twice. List all its values in one --vary.")
        axes[axis.key] = axis
    return list(axes.values())


def _parse_axis(option: str) -> Axis:
    key, _, listed = (part.strip() for part in option.partition("="))
    texts = list(_split(listed))
    if not key or not all(texts):
        raise InputError(f"--vary {option}: write it as key.path=a,b with no empty value, such as market.model=lp,ac.")
    if key == "seed":
        raise InputError("--vary seed: use --seeds N, and --set seed=FIRST to say where they start.")
    with naming_source(f"--vary {key[:80]}"):
        return axis_of(key, [_value(text) for text in texts], texts)


def axes_of(vary: Mapping[str, Any]) -> list[Axis]:
    """Each key has a list of values, or a dict of them by their labels."""
    if not isinstance(vary, Mapping):
        raise InputError('vary: give each key its values, as in {"market.model": ["lp", "ac"]}.')
    axes = []
    for key, given in vary.items():
        if key == "seed":
            raise InputError('vary: seed: use seeds=N, and overrides={"seed": FIRST} to say where they start.')
        is_named = type(given) is dict
        listed = detached(
            given.to_numpy() if isinstance(given, pd.Series) else list(given.values()) if is_named else given
        )
        with naming_source(f"vary: {key}"):
            if not isinstance(listed, list) or not listed:
                raise InputError("give a list of values, or a dict of them by their labels.")
            values = [value.item() if isinstance(value, np.generic) else value for value in listed]
            if is_named:
                axes.append(Axis(key, values, [str(label) for label in given], is_named=True))
            else:
                axes.append(axis_of(key, values, [_label(values, k) for k in range(len(values))]))
    return axes


def _label(values: Sequence[Any], position: int) -> str:
    if isinstance(value := values[position], type):
        namesakes = {
            other for other in values[:position] if isinstance(other, type) and other.__name__ == value.__name__
        }
        return f"{value.__name__} ({len(namesakes) + 1})" if namesakes - {value} else value.__name__
    text = str(value)
    is_plain = isinstance(value, str | int | float | PurePath) or (isinstance(value, list | dict) and len(text) < 60)
    return text if is_plain else f"value {position + 1}"


def axis_of(key: str, values: list[Any], texts: Sequence[str]) -> Axis:
    """`texts` are the values as they were typed."""
    labels = values
    if not all(type(value) in (int, float) for value in values):
        labels = [value if isinstance(value, str) else text for value, text in zip(values, texts, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError("a value is listed twice. To repeat a point, ask for more seeds.")
    return Axis(key, values, labels)


def _split(listed: str) -> Iterator[str]:
    """A value that opens a bracket or a quote runs on, across commas, until that is closed."""
    while True:
        text = first_value(listed) if listed.lstrip().startswith(OPENERS) else listed.partition(",")[0]
        yield text.strip()
        if text == listed:
            return
        listed = listed[len(text) + 1 :]


def _value(text: str) -> Any:
    value = parse_value(text)
    if text.startswith(OPENERS) and value == text:
        raise InputError(f"{text} is no TOML value. Close its brackets, and quote the text in them.")
    return value
