"""Checks on the parameters of the built-in rules."""

from collections.abc import Collection
from numbers import Real
from typing import Any


def number_between(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} is {value!r:.40}. Give a number from {least:g} to {most:g}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name} is {value!r:.40}. Give {' or '.join(repr(choice).lower() for choice in choices)}")
    return value


def names(name: str, value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        raise ValueError(f"{name} is {value!r:.40}. Give a list of names")
    return list(value)
