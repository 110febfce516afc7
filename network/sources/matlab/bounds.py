"""Where the interpreter stops: at what it does not understand, and at what no case file needs.

MATPOWER's largest case, of 82,000 buses, has 23 MB, 2.2 million cells in a table and 0.7 million tokens.
"""

MAX_SCRIPT_BYTES = 100_000_000
MAX_TOKENS = 3_000_000
MAX_STATEMENTS = 100_000
MAX_DEPTH = 50
MAX_CELLS = 5_000_000  # in one matrix
MAX_COMPUTED_CELLS = 50_000_000  # in a whole file, which bounds both its time and its memory


class NotUnderstoodError(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class TooLargeError(Exception):
    """Ends the reading, even where the value is never used."""


def refuse_beyond(amount: float, most: int, things: str, line: int) -> None:
    if amount > most:
        raise TooLargeError(f"line {line}: it asks for more than {most:,} {things}, which is the limit")


class Budget:
    """Counts the cells that a file computes, before they are allocated."""

    def __init__(self) -> None:
        self._cells = 0.0

    def spend(self, cells: float, line: int) -> None:
        self._cells += cells
        refuse_beyond(self._cells, MAX_COMPUTED_CELLS, "computed cells in all", line)

    def allocate(self, cells: float, line: int) -> None:
        refuse_beyond(cells, MAX_CELLS, "cells in one matrix", line)
        self.spend(cells, line)
