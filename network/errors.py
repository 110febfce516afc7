"""Errors that the user can mend. The command line prints them without a traceback and exits 2."""

import difflib
import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy. The command line exits 2.

    Example:
        >>> try:
        ...     cosim.run("ieee33-day", overrides={"market.model": "scop"})
        ... except cosim.InputError as fault:
        ...     print(fault)
        ieee33-day: market.model: 'scop' is no choice here. Did you mean 'socp'?
    """


def fault_list(source: str, faults: Sequence[str]) -> str:
    if len(faults) == 1:
        return f"{source}: {faults[0]}"
    return f"{source}: {len(faults)} faults\n" + "\n".join(f"  {fault}" for fault in faults)


def refuse(source: str, faults: Sequence[str]) -> None:
    """Raise one error that lists every fault found in `source`, if there are any."""
    if faults:
        raise InputError(fault_list(source, faults))


class Faults(Exception):
    """Several faults of one source, each starting with its place."""


@contextmanager
def naming_source(source: str) -> Iterator[None]:
    """Turn the faults that are found within into one error that names `source`."""
    try:
        yield
    except Faults as found:
        raise InputError(fault_list(source, found.args)) from None
    except InputError as fault:
        raise InputError(f"{source}: {fault}") from fault


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or lists the first few."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    if near := difflib.get_close_matches(str(word).lower(), names, n=1):
        return f"Did you mean '{names[near[0]]}'?"
    return f"Choose from: {shorten(list(names.values()), 12)}."


def shorten(items: Sequence[object], most: int) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the '{extra}' extra: run pip install \".[{extra}]\" in flexcosim's folder.")


class RunError(RuntimeError):
    """A simulator failed or went away. The command line prints it without a traceback and exits 3.

    With `out=`, the steps that were finished are kept there, and a note on the error says so.

    Example:
        >>> issubclass(cosim.RunError, RuntimeError)
        True
    """
