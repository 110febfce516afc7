"""Grids saved by `pandapower.to_json`."""

import warnings
from pathlib import Path
from typing import Any

import pandapower as pp

from network.errors import InputError
from network.text import read_text


def read_pandapower_json(path: Path) -> Any:
    text = read_text(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = pp.from_json_string(text, convert=True)
    except Exception as fault:  # the loader has no error type of its own
        raise InputError(
            f"{path}: pandapower cannot read it ({fault}). Save the grid with pandapower.to_json."
        ) from fault
    if not isinstance(net, pp.pandapowerNet) or net.bus.empty:
        raise InputError(f"{path}: it holds no pandapower grid. Save the grid with pandapower.to_json.")
    return net
