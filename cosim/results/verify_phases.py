"""Replay a step with `runpp_3ph` and its result tables."""

from typing import Any

import numpy as np
import pandas as pd

from network.internals import run_three_phase
from network.limits import LOADING_TOLERANCE_PERCENT, NEUTRAL, UNBALANCE, VOLTAGE_TOLERANCE_PU
from network.phases import PHASES
from network.phases.referee import AGREEMENT_PU

AGREEMENT_PERCENT = 0.05
BALANCE_MVA = 1e-4
BALANCE_PU = 3e-8  # of net.sn_mva at each bus, which is where `runpp_3ph` stops
_SIGNS = {"sgen": 1, "asymmetric_sgen": 1, "load": -1, "asymmetric_load": -1, "storage": -1}


def replay_by_phase(
    net: Any, step: Any, buses: pd.DataFrame, branches: pd.DataFrame, supplied: pd.Index
) -> dict[str, Any]:
    """`net` has the step's setpoints, and `buses` and `branches` are its rows by phase."""
    secure = False
    vm_gap_pu = np.nan
    loading_gap_percent = np.nan
    if converged := run_three_phase(net):
        vm_pu = net.res_bus_3ph.loc[supplied, [f"vm_{phase}_pu" for phase in PHASES]].set_axis(PHASES, axis=1)
        secure = _keeps_limits(net, vm_pu) and _balances(net, supplied)
        vm_gap_pu = (
            np.abs(buses.pivot(index="bus", columns="phase", values="vm_pu").loc[supplied] - vm_pu).to_numpy().max()
        )
        gaps = [
            np.abs(
                net[f"res_{element}_3ph"][f"loading_{phase}_percent"][rows["index"]].to_numpy() - rows.loading_percent
            )
            for (element, phase), rows in branches[branches.phase.isin(PHASES)].groupby(["element", "phase"])
        ]
        loading_gap_percent = np.concatenate([[0.0], *gaps]).max()
    same = vm_gap_pu < AGREEMENT_PU and loading_gap_percent < AGREEMENT_PERCENT if converged else not step.secure
    return {
        "secure": secure,
        "vm_difference_pu": vm_gap_pu,
        "loading_difference_percent": loading_gap_percent,
        "agrees": bool(same and secure == step.secure),
    }


def _keeps_limits(net: Any, vm_pu: pd.DataFrame) -> bool:
    buses = net.bus.loc[vm_pu.index]
    lines = net.line
    past_pu = [vm_pu.max(axis=1) - buses.max_vm_pu, buses.min_vm_pu - vm_pu.min(axis=1)]
    past_pu.append((net.res_bus_3ph.unbalance_percent - buses.get(UNBALANCE, np.inf)) / 100)
    past_percent = [
        net[f"res_{e}_3ph"].loading_percent - net[e].max_loading_percent for e in ("line", "trafo") if len(net[e])
    ]
    if NEUTRAL in lines and len(lines):
        past_percent.append(
            100 * net.res_line_3ph.i_n_ka / (lines.max_i_ka * lines.df * lines.parallel) - lines[NEUTRAL]
        )
    is_past = [(one > VOLTAGE_TOLERANCE_PU).any() for one in past_pu]
    return not any([*is_past, *((one > LOADING_TOLERANCE_PERCENT).any() for one in past_percent)])


def _balances(net: Any, supplied: pd.Index) -> bool:
    """What the net's own tables state must add up with the import and the losses, or `runpp_3ph` has left something out."""
    if net.shunt.in_service.any() or net.ward.in_service.any():  # `runpp_3ph` does not report what they draw
        return True
    # Its import leaves out the units at an external grid's own node, and is repeated for each external grid there.
    state = net.res_bus_3ph.filter(regex="^v[ma]_").apply(tuple, axis=1)
    sources = net.ext_grid.bus[net.ext_grid.in_service].map(state).drop_duplicates()
    total_mw = net.res_ext_grid_3ph.loc[sources.index].filter(like="p_").sum().sum()
    supplied = supplied[~state[supplied].isin(set(sources))]
    total_mw -= sum(net[f"res_{element}_3ph"].filter(like="pl_").sum().sum() for element in ("line", "trafo"))
    for element, sign in _SIGNS.items():
        table = net[element][net[element].in_service & net[element].bus.isin(supplied)]
        total_mw += sign * (table.filter(regex=r"^p_([abc]_)?mw$").sum(axis=1) * table.scaling).sum()
    return bool(abs(total_mw) < BALANCE_MVA + BALANCE_PU * net.sn_mva * len(supplied))
