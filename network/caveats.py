"""What a grid holds that the verdict leaves out, and that could change it."""

from collections.abc import Iterable
from typing import Any

from network.errors import shorten
from network.model import GridModel
from network.phases import WHY_BALANCED
from network.phases.data import count_unequal
from network.reactive_curves import CURVE_ELEMENTS
from network.runpp_options import LINES_BY_POWER
from network.stated_limits import UNRATED_KA
from network.switches import ideal_couplers, rated_switches
from network.tap_bands import unrun_tap_caveats
from network.tap_tables import NO_VALUE, ignored_taps
from network.unit_limits import Q_COLUMNS, UnitViolation
from network.unit_ratings import LIMITS


def grid_caveats(grid: GridModel) -> list[str]:
    """Sentences to stand beside every verdict on this grid. Its reader may have left some in `net["caveats"]`."""
    net = grid.net
    found = [
        *net.get("caveats", []),
        *_unequal_phases(grid),
        *_ratings_as_currents(net),
        *ignored_taps(net),
        *unrun_tap_caveats(net),
    ]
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
    violations = list(violations)
    overfed = {(one.element, one.index) for one in violations if one.limit == "rating_mw"}
    for one in violations:
        if one.limit in ("sn_mva", "max_p_mw") and (one.element, one.index) in overfed:
            continue  # the sentence on its profile or feed says the same, and gives the cause
        by_name = worst.setdefault(_kind_of(one), {})
        name = unit_label(net, one.element, one.index)
        by_name[name] = max(by_name.get(name, 0.0), one.excess)
    return [
        f"{what}: {shorten(sorted(by_name, key=by_name.__getitem__, reverse=True), 5)}, "
        f"by up to {max(by_name.values()):.3g} {unit}. {consequence}"
        for (what, unit, consequence), by_name in worst.items()
    ]


def unit_label(net: Any, element: str, index: int) -> str:
    name = net[element].get("name", {}).get(index)
    return f"{element} {index}" + (f" ({name})" if isinstance(name, str) and name not in NO_VALUE else "")


def _kind_of(violation: UnitViolation) -> tuple[str, str, str]:
    """What is wrong, the unit of the excess, and what follows from it."""
    limit = violation.limit
    unit = "Mvar" if limit in Q_COLUMNS else "MVA" if limit == "sn_mva" else "MW"
    if violation.element == "ext_grid":
        remedy = "To limit the exchange, rate the transformer or line that carries it."
        return f"An external grid is past its {limit}", unit, f"That bounds no market, region or verdict. {remedy}"
    if limit in Q_COLUMNS and violation.element in CURVE_ELEMENTS:
        remedy = (
            "The stored power flow option enforce_q_lims holds it to min_q_mvar and max_q_mvar, unless it is a slack."
        )
        return "A generator is past its reactive limit", unit, f"The verdict counts on that power. {remedy}"
    if limit in LIMITS:
        return f"A unit is past its {limit}", unit, "The verdict counts on that power."
    return "A profile or feed is above its device's rating", unit, "It was followed as given: check its unit."


def _unequal_phases(grid: GridModel) -> list[str]:
    if grid.has_phases or not (count := count_unequal(grid.net)):
        return []
    return [
        f"Phases are not checked: {count} loads, generators or bids have unequal phases, and are taken as balanced. "
        f"One phase can pass a limit that their mean keeps. {grid.net.get(WHY_BALANCED, '')}".rstrip()
    ]


def _ratings_as_currents(net: Any) -> list[str]:
    has_rating = (net.line.max_i_ka < UNRATED_KA / 100).any() or (net.trafo.sn_mva < UNRATED_KA / 100).any()
    if not (net.get("ratings_are_mva") and has_rating) or net.get(LINES_BY_POWER):
        return []
    return [
        "The grid's ratings are in MVA, and are checked as currents at 1 pu. "
        "At 1.05 pu, a branch that is 100 % loaded here carries 105 % of its MVA. "
        'limits.ratings = "mva" (--ratings mva) checks them as MVA.'
    ]
