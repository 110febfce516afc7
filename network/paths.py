"""Paths as users write them."""

import os.path
from pathlib import Path


def user_path(path: str | Path) -> Path:
    """With `~` as the home folder. Unlike pathlib, this takes `~day` for a name if there is no such user."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def is_file(path: Path) -> bool:
    """Unlike pathlib, this does not raise for a name that is too long."""
    return os.path.isfile(path)  # noqa: PTH113
