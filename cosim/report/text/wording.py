"""Numbers and counts as they stand in sentences."""

from collections.abc import Sequence

from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU

CAVEATS = "Left out of the verdict, and could change it:"
TOTAL_COST = "Total cost is the accepted bids at their own prices, plus the changed import at the energy price."


def number(value: float | None, digits: int = 2) -> str:
    return "n/a" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def small(value: float | None, digits: int) -> str:
    """An error, which rounding must not turn into a zero."""
    return f"< {10**-digits:.{digits}f}" if value is not None and value < 10**-digits else number(value, digits)


def count(amount: int, noun: str = "step") -> str:
    return f"{amount} {noun}{'' if amount == 1 else 's'}"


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
