"""The `cosim` command."""

import gc
import io
import logging
import sys

from cosim.cli.commands import app
from cosim.runtime.threads import default_to_one_thread
from network.errors import InputError, RunError


def main() -> None:
    default_to_one_thread()
    gc.set_threshold(100_000, 20, 100)  # a step makes thousands of small objects, and hardly a cycle
    logging.getLogger("pandapower").setLevel(logging.ERROR)  # it urges numba on every user
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    try:
        app()
    except (InputError, RunError) as fault:
        print(f"Error: {fault}", *getattr(fault, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(fault, InputError) else 3)
