"""Read the `--vary key=a,b` options."""

import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from network.errors import InputError
from scenarios.loading import parse_overrides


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
    texts = list(_split(listed, option))
    if not key or not all(texts):
        raise InputError(f"--vary {option}: write it as key.path=a,b with no empty value, such as market.model=lp,ac.")
    if key == "seed":
        raise InputError("--vary seed: use --seeds N, and --set seed=FIRST to say where they start.")
    values = [parse_overrides([f"value={text}"])["value"] for text in texts]
    labels = values
    if not all(type(value) in (int, float) for value in values):
        labels = [value if isinstance(value, str) else text for value, text in zip(values, texts, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError(f"--vary {option}: a value is listed twice. Use --seeds to repeat a point.")
    return Axis(key, values, labels)


def _split(listed: str, option: str) -> Iterator[str]:
    """A value that opens a bracket or a quote runs on, across commas, until TOML can read it."""
    pieces: list[str] = []
    for piece in listed.split(","):
        pieces.append(piece)
        text = ",".join(pieces).strip()
        if not text.startswith(("[", "{", '"', "'")) or _is_toml(text):
            yield text
            pieces = []
    if pieces:
        raise InputError(f"--vary {option}: {text} is no TOML value. Close its brackets, and quote the text in them.")


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return False
    return True
