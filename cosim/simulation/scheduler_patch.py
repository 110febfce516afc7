"""A fault of mosaik 3.6, the last release for Python 3.11, that 3.7 has mended.

While a simulator in another process is in the middle of a step, 3.6 forgets that it may yet wake others. It lets their
time run on, and fails with "cannot progress backwards" when it does wake them.
"""

from functools import cache
from importlib.metadata import version
from typing import Any

from mosaik import scheduler


@cache
def wait_for_steps_under_way() -> None:
    """Holding a simulator back is safe, for the end of each step advances them all again."""
    if not version("mosaik").startswith("3.6."):
        return
    advance_progress = scheduler.advance_progress

    def unless_it_may_be_woken(simulator: Any, world: Any) -> None:
        if not any(ancestor.current_step for ancestor in simulator.triggering_ancestors):
            advance_progress(simulator, world)

    scheduler.advance_progress = unless_it_may_be_woken
