"""Numbers and counts as they stand in sentences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cosim.results.breakdown import names_of
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

CAVEATS = "Left out of the verdict, and could change it:"
TOTAL_COST = "Total cost is the accepted bids at their own prices, plus the changed import at the energy price."
_KINDS = {"pv": "PV", "ev": "electric vehicle", "heat_pump": "heat pump"}


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    detail: str
    good: bool | None = None


def number(value: float | None, digits: int = 2) -> str:
    return "n/a" if value is None or pd.isna(value) else f"{round(value, digits) + 0.0:,.{digits}f}"


def small(value: float | None, digits: int) -> str:
    """An error, which rounding must not turn into a zero."""
    return f"< {10**-digits:.{digits}f}" if value is not None and value < 10**-digits else number(value, digits)


def count(amount: int, noun: str = "step") -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def excess_in_words(voltage_pu: float | None, loading_percent: float | None) -> str:
    parts = []
    if (voltage_pu or 0) > VOLTAGE_TOLERANCE_PU:
        parts.append(f"{number(voltage_pu, 4)} pu of voltage")
    if (loading_percent or 0) > LOADING_TOLERANCE_PERCENT:
        parts.append(f"{number(loading_percent, 1)} points of loading")
    return " and ".join(parts)


def capitalised(words: str) -> str:
    """Unlike `str.capitalize`, it leaves the capitals of names as they are."""
    return words[:1].upper() + words[1:]


def kind_in_words(kind: str) -> str:
    return _KINDS.get(kind, kind)


def label_of(element: str, index: int, name: str) -> str:
    return f"{element} {index}" + f" ({name})" * (name not in ("", str(index)))


def labels_of(net: Any, element: str, indices: Iterable[int]) -> list[str]:
    """Each with the user's name for it."""
    names = names_of(net, element)
    return [label_of(element, index, names.get(index, "")) for index in indices]


def duration(hours: float) -> str:
    whole, minutes = divmod(round(60 * hours), 60)
    return " ".join([f"{whole:,} h"] * bool(whole or not minutes) + [f"{minutes} min"] * bool(minutes))


def without_zeros(table: Sequence[Sequence[str]], text_columns: int = 1) -> list[list[str]]:
    """Without the rows and the columns whose figures all show as zero."""

    def says_something(cells: Iterable[str]) -> bool:
        return any(cell not in ("", "n/a") and cell.strip("0.") for cell in cells)

    header, *rows = table
    rows = [row for row in rows if says_something(row[text_columns:])]
    kept = [k for k in range(len(header)) if k < text_columns or says_something(row[k] for row in rows)]
    return [[row[k] for k in kept] for row in (header, *rows)] if rows else []
