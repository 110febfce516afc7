"""Names that a scenario refers to."""

from collections.abc import Sequence

from network.errors import InputError, suggest


def known_names(key: str, names: Sequence[str] | None, choices: Sequence[str]) -> Sequence[str]:
    for name in names or ():
        if name not in choices:
            raise InputError(f"{key}: there is no '{name}'. {suggest(name, choices)}")
    return choices if names is None else names
