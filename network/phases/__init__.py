"""Grids whose three phases differ."""

PHASES = ("a", "b", "c")
ALL_PHASES = "abc"  # a third on each
PHASE = "phase"  # a column of the tables of loads, sgens and storage
WHY_BALANCED = "why_balanced"  # a key of a net whose unequal phases are not checked
