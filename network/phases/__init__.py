"""Grids whose three phases differ."""

PHASES = ("a", "b", "c")
ALL_PHASES = "abc"  # a third on each
PHASE = "phase"  # a column of the tables of loads, sgens and storage
WHY_BALANCED = "why_balanced"  # a key of a net whose unequal phases are not checked
_LINES = {"l1": "a", "l2": "b", "l3": "c"}


def spelled(phase: object) -> object:
    """A phase as we write it. Anything else is left for its reader to refuse."""
    return _LINES.get(word := phase.strip().lower(), word) if isinstance(phase, str) else phase
