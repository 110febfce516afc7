"""Calling users' plug-ins: telling where they failed, and checking their numbers."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import Any

from network.errors import InputError

USER_MODULE_PREFIX = "flexcosim_user_"
OUR_PACKAGES = ("agents", "cosim", "network", "scenarios")
LARGEST = 1e6  # MW or EUR/MWh; solvers lose their accuracy beyond it


class InvalidAnswer(Exception):
    """A plug-in returned something that its interface does not allow."""


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to a package in its environment."""
    return any(Path(file).is_relative_to(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))


def _is_users(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    file = frame.f_code.co_filename
    is_library = package in OUR_PACKAGES or is_installed(file) or file.endswith((".pyx", ".pxi"))
    return package.startswith(USER_MODULE_PREFIX) or not (is_library or file.startswith("<frozen"))


def describe(fault: BaseException) -> str:
    if isinstance(fault, InvalidAnswer):
        return str(fault).rstrip(".")
    frames = list(traceback.walk_tb(fault.__traceback__))
    own = [place for place in frames if _is_users(place[0])]
    frame, line = (own or frames)[-1]  # the user's own line says more than one inside a library
    return f"it raised {type(fault).__name__}: {fault} ({frame.f_code.co_filename}, line {line})"


@contextmanager
def guarded(plugin: str, step: int) -> Iterator[None]:
    """`plugin` names it, as in "the pricing rule Uniform"."""
    try:
        yield
    except (Exception, SystemExit) as fault:  # the user's code
        raise InputError(
            f"{plugin} failed in step {step}: {describe(fault)}. Mend it, and run again.".replace("?.", "?")
        ) from fault


def checked_number(value: Any, what: str, low: float = -LARGEST, high: float = LARGEST) -> float:
    if not (isinstance(value, float | Real) and low <= float(value) <= high):
        raise InvalidAnswer(f"{what} is {value!r:.60}, but must be a number from {round(low, 6) + 0:g} to {high:g}")
    return float(value)
