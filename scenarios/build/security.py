"""Build the rules on outages."""

from collections.abc import Collection

from network.errors import Faults, InputError, shorten
from network.model import GridModel
from network.outages import EmergencyLimits, Outage, SecurityRules, outage_fault, survivable_outages
from scenarios.schema.security import SecuritySpec


def build_security(spec: SecuritySpec | None, grid: GridModel, assumptions: list[str]) -> SecurityRules | None:
    if spec is None:
        return None
    grid.refuse_options("N-1 security", "no [security]", distributed_slack=False)
    outages = survivable_outages(grid)
    if spec.outages != "all":
        names = [name.strip().lower().replace(" ", ":") for name in spec.outages]
        if faults := [f"security.outages: {fault}" for name in names if (fault := outage_fault(grid, name, outages))]:
            raise Faults(*faults)
        outages = [one for one in outages if f"{one.element}:{one.index}" in names]
    elif not outages:
        raise InputError(
            "security (--n-1): the loss of any line or transformer cuts buses off, so there is no outage that a dispatch "
            "could secure. Close the switches that make rings, or leave it out."
        )
    else:
        branches = sum(int((grid.admittances.branches_of(element) >= 0).sum()) for element in ("line", "trafo"))
        text = f"N-1 covers the {len(outages)} of {branches} lines and transformers whose loss cuts no bus off."
        assumptions.append(text + " Three-winding transformers do not fail." * bool(len(grid.net.trafo3w)))
        if doubled := _doubled_bridges(grid, outages):
            grid.net.setdefault("caveats", []).append(
                f"The loss of one of the parallel systems of {shorten(doubled, 5)} is not checked, for an element is lost "
                "whole. Give each system a row of its own."
            )
    emergency = EmergencyLimits(
        min_vm_pu=spec.emergency_min_vm_pu,
        max_vm_pu=spec.emergency_max_vm_pu,
        max_loading_percent=spec.emergency_loading_percent,
    )
    return SecurityRules(outages, emergency, spec.screening)


def _doubled_bridges(grid: GridModel, outages: Collection[Outage]) -> list[str]:
    tables = {element: grid.net[element] for element in ("line", "trafo")}
    doubled = [
        Outage(element, int(index))
        for element, table in tables.items()
        for index in table.index[(table.parallel > 1) & (grid.admittances.branches_of(element) >= 0)]
    ]
    return [str(one) for one in doubled if one not in outages]
