"""Numbers and counts as they stand in sentences."""

CAVEATS = "Left out of the verdict, and could change it:"
TOTAL_COST = "Total cost is the accepted bids at their own prices, plus the changed import at the energy price."


def number(value: float | None, digits: int = 2) -> str:
    return "n/a" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def small(value: float | None, digits: int) -> str:
    """An error, which rounding must not turn into a zero."""
    return f"< {10**-digits:.{digits}f}" if value is not None and value < 10**-digits else number(value, digits)


def count(amount: int, noun: str = "step") -> str:
    return f"{amount} {noun}{'' if amount == 1 else 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.3g} %"
