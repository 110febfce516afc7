"""A grid of some 50,000 buses: SimBench's medium-voltage grids, each with all its low-voltage grids, on one 110 kV line.

The line's impedance couples them, so the market cannot clear them one by one.

Usage: python benchmarks/joined_grid.py FILE.json
"""

import sys
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.toolbox import merge_nets

from network.sources import load_grid
from network.sources.profiles import STAMP, TIMEZONE

KINDS = ("rural", "semiurb", "urban", "comm", "semiurb", "urban")
DAY = "2016-07-25"  # that of `rural-day`
LINE_TYPE = "679-AL1/86-ST1A 110.0"
SPAN_KM = 5.0
TABLES = {"load": "load/", "renewables": "sgen/", "storage": "storage/"}


def day_of(profiles: list[pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """In SimBench's layout. A profile's name means the same in all its grids."""
    day = pd.concat([table.tz_convert(TIMEZONE).loc[DAY] for table in profiles], axis=1)
    day = day.loc[:, ~day.columns.duplicated()]
    tables = {}
    for name, prefix in TABLES.items():
        own = {column.removeprefix(prefix): day[column].to_numpy() for column in day if column.startswith(prefix)}
        tables[name] = pd.DataFrame({"time": day.index.strftime(STAMP), **own})
    return tables


def joined_grid() -> Any:
    sources = [load_grid(f"simbench:1-MVLV-{kind}-all-2-sw") for kind in KINDS]
    for source in sources:
        del source.net["loadcases"]  # indexed by name, which `merge_nets` cannot renumber
    net = sources[0].net
    for source in sources[1:]:
        net = merge_nets(net, source.net, validate=False, merge_results=False, net2_reindex_log_level=None)
    substations = net.ext_grid.bus.to_numpy()
    pp.create_lines(net, substations[:-1], substations[1:], SPAN_KM, LINE_TYPE, parallel=2, max_loading_percent=100.0)
    net.ext_grid = net.ext_grid.iloc[:1]
    net["profiles"] = day_of([source.profiles for source in sources])
    return net


if __name__ == "__main__":
    grid = joined_grid()
    pp.to_json(grid, str(Path(sys.argv[1])))
    print(len(grid.bus))
