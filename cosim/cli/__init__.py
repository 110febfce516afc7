"""The `cosim` command."""

import logging
import sys

from cosim.cli.commands import app
from network.errors import InputError


def main() -> None:
    logging.getLogger("pandapower").setLevel(logging.ERROR)  # it urges numba on every user
    try:
        app()
    except InputError as fault:
        print(f"Error: {fault}", file=sys.stderr)
        sys.exit(2)
