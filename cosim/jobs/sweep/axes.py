"""Read the `--vary key=a,b` options."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from network.errors import InputError, naming_source
from scenarios.loading import parse_value
from scenarios.toml_text import first_value

OPENERS = ("[", "{", '"', "'")


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]  # as the scenario takes them
    labels: list[Any]  # as a column of one type holds them: all numbers, or all text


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


def axis_of(key: str, values: list[Any], texts: Sequence[str]) -> Axis:
    """`texts` are the values as they were typed."""
    labels = values
    if not all(type(value) in (int, float) for value in values):
        labels = [value if isinstance(value, str) else text for value, text in zip(values, texts, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError("a value is listed twice. Use --seeds to repeat a point.")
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
