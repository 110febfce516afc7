"""The inputs that the paper leaves open: our reading of it, and others that each change one of them."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Reading:
    words: str  # they follow "with"
    root_vm_pu: float | None = None  # None leaves it free within the band
    reactive_from: Literal["zero", "load"] = "zero"  # the LP is indifferent to reactive power, and stays near this
    reactive_range: float = 1.0  # of each injection, up and down, in the bus's base reactive load


OURS = Reading(words="our reading")
FIXED_ROOT = Reading(words="the root fixed at 1.0 pu", root_vm_pu=1.0)
FROM_LOAD = Reading(words="reactive power counted from the load", reactive_from="load")
NO_REACTIVE = Reading(words="no reactive injections", reactive_range=0.0)
