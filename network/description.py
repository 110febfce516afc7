"""How a grid was read, for `cosim grid`."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from network.caveats import grid_caveats, unit_caveats
from network.errors import naming_source
from network.model import GridModel
from network.phases.choice import Phases, with_phases
from network.powerflow.security import check_security
from network.prepare import prepare
from network.sources import GridSpec, grid_name, load_grid
from network.topology import feeders, node_graph


def describe_grid(spec: GridSpec, phases: Phases = "auto", limits: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Counts, totals and the power flow of the grid as stored. Figures of a diverged power flow are None."""
    name = grid_name(spec)
    source = load_grid(spec)
    net, assumptions = prepare(source.net, name, limits)
    with naming_source(name):
        grid = with_phases(GridModel(net, name), phases, assumptions)
    verdict = check_security(grid, grid.injection(grid.stored_power()), grid.stored_power())
    totals = grid.units.groupby("element")[["p_mw", "q_mvar"]].sum()
    totals = totals.reindex(["load", "sgen", "gen", "storage"], fill_value=0.0)
    vm_pu = verdict.vm_pu[grid.nodes_at(grid.bus_node[grid.bus_node >= 0])]
    graph = node_graph(grid.balanced)
    extremes = {
        "vm_min_pu": vm_pu.min(),
        "vm_max_pu": vm_pu.max(),
        "loading_max_percent": verdict.loading_percent.max(initial=0),
    }
    return {
        "grid": name,
        "buses": len(grid.buses),
        "unsupplied_buses": int((grid.bus_node < 0).sum()),
        "lines": len(net.line),
        "transformers": len(net.trafo) + len(net.trafo3w),
        "external_grids": int(net.ext_grid.in_service.sum()),
        "feeders": int(feeders(grid.balanced).max()),
        "radial": bool(nx.is_tree(graph)),
        "phases": 3 if grid.has_phases else 1,
        "has_profiles": source.profiles is not None,
        "load_mw": float(totals.p_mw["load"]),
        "load_mvar": float(totals.q_mvar["load"]),
        "generation_mw": float(totals.p_mw["sgen"] + totals.p_mw["gen"]),
        "storage_mw": float(totals.p_mw["storage"]),
        "converged": verdict.converged,
        "interface_p_mw": verdict.interface_p_mw,
        "interface_q_mvar": verdict.interface_q_mvar,
        "losses_mw": verdict.losses_mw,
        **{key: float(value) if np.isfinite(value) else None for key, value in extremes.items()},
        "secure": verdict.secure,
        "violated_limit": verdict.violated_limit,
        "caveats": [*grid_caveats(grid), *unit_caveats(net, verdict.unit_violations)],
        "assumptions": assumptions,
    }
