"""What a grid holds that the verdict leaves out, and that could change it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from network.errors import shorten
from network.model import GridModel
from network.stated_limits import UNRATED_KA
from network.switches import ideal_couplers, rated_switches
from network.tap_tables import NO_VALUE, ignored_taps
from network.unit_limits import P_COLUMNS, Q_COLUMNS, UnitViolation

UNEQUAL_MVA = 1e-9


def grid_caveats(grid: GridModel) -> list[str]:
    """Sentences to stand beside every verdict on this grid. Its reader may have left some in `net["caveats"]`."""
    net = grid.net
    found = [*net.get("caveats", []), *_unequal_phases(net), *_ratings_as_currents(net), *ignored_taps(net)]
    if len(unchecked := ideal_couplers(net).index.intersection(rated_switches(net).index)):
        found.append(
            f"The rating of switch {shorten(list(unchecked), 5)} is not checked: it lies in a ring of switches or between "
            "two sources, where its current depends on its impedance. Give it z_ohm."
        )
    buses = grid.buses[(grid.bus_node < 0) & net.bus.in_service[grid.buses].to_numpy(bool)]
    if len(buses):
        lost_mw = net.load.p_mw[net.load.in_service & ~net.load.bus.isin(grid.node_of)].sum()
        found.append(f"Bus {shorten(list(buses), 5)} has no supply, so it is left out, with {lost_mw:.4g} MW of load.")
    return found


def unit_caveats(net: Any, violations: Iterable[UnitViolation]) -> list[str]:
    """A sentence for each kind of limit that units pass, by the worst of them."""
    worst: dict[tuple[str, str, str], dict[str, float]] = {}
    for one in violations:
        by_name = worst.setdefault(_kind_of(one), {})
        name = unit_label(net, one.element, one.index)
        by_name[name] = max(by_name.get(name, 0.0), one.excess)
    return [
        f"{what}: {shorten(sorted(by_name, key=by_name.__getitem__, reverse=True), 5)}, "
        f"by up to {max(by_name.values()):.3g} {unit}. {consequence}"
        for (what, unit, consequence), by_name in worst.items()
    ]


def unit_label(net: Any, element: str, index: int) -> str:
    name = net[element]["name"][index]
    return f"{element} {index}" + (f" ({name})" if isinstance(name, str) and name not in NO_VALUE else "")


def _kind_of(violation: UnitViolation) -> tuple[str, str, str]:
    if violation.limit in Q_COLUMNS and violation.element != "ext_grid":
        remedy = (
            "The stored power flow option enforce_q_lims holds it to min_q_mvar and max_q_mvar, unless it is a slack."
        )
        return "A generator is past its reactive limit", "Mvar", f"The verdict counts on that power. {remedy}"
    if violation.limit in (*P_COLUMNS, *Q_COLUMNS):
        kind, unit = ("active", "MW") if violation.limit in P_COLUMNS else ("reactive", "Mvar")
        return f"A slack is past its stated {kind} limit", unit, "The verdict covers only voltages and loadings."
    if violation.limit == "sn_mva":
        return "A generator is past its sn_mva with its reactive power", "MVA", "The verdict counts on that power."
    return "A profile or feed is above its device's rating", "MW", "It was followed as given: check its unit."


def _unequal_phases(net: Any) -> list[str]:
    count = 0
    for element in ("asymmetric_load", "asymmetric_sgen"):
        rows = net[element][net[element].in_service & (net[element].scaling != 0)]
        power = np.array([rows[f"p_{phase}_mw"] + 1j * rows[f"q_{phase}_mvar"] for phase in "abc"])
        count += int((np.abs(power - power[0]).max(axis=0) > UNEQUAL_MVA).sum())
    if not count:
        return []
    return [
        f"Phases are not checked: {count} asymmetric loads and generators have unequal phases, and are taken as balanced. "
        "One phase can pass a limit that their mean keeps."
    ]


def _ratings_as_currents(net: Any) -> list[str]:
    has_rating = (net.line.max_i_ka < UNRATED_KA / 100).any() or (net.trafo.sn_mva < UNRATED_KA / 100).any()
    if not (net.get("ratings_are_mva") and has_rating):
        return []
    return [
        "The grid's ratings are in MVA, and are checked as currents at 1 pu. "
        "At 1.05 pu, a branch that is 100 % loaded here carries 105 % of its MVA."
    ]
