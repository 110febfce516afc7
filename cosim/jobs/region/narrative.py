"""A region in plain words, for the terminal and the report alike. All of it comes from region.json."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.report.text.units import Units
from cosim.report.text.wording import number
from cosim.results.store import ResultTables
from network.arrays import Complexes
from network.uncertainty.statistics import Share


def methods(results: ResultTables) -> list[Mapping[str, Any]]:
    """The main one comes first."""
    return [results.summary, *results.summary["other_methods"]]


def corners(found: Mapping[str, Any]) -> Complexes:
    return np.array([complex(vertex["p_mw"], vertex["q_mvar"]) for vertex in found["vertices"]], dtype=complex)


def extent(found: Mapping[str, Any], units: Units) -> str:
    points = units.per_mega * corners(found)
    active, reactive = (f"{part.min():.4g} to {part.max():.4g}" for part in (points.real, points.imag))
    return f"from {active} {units['W']} and from {reactive} {units['var']}"


def _is_confirmed(found: Mapping[str, Any]) -> bool:
    """An earlier release stored only the vertices' verdicts."""
    return bool(found.get("confirmed", found["secure_vertices"] == found["vertex_count"]))


def verdict(results: ResultTables) -> str:
    main = results.summary
    if not main["vertices"]:
        return "No exchange keeps the grid secure." if main["status"] == "empty" else "No region was found."
    proof = "pandapower confirms every vertex." if _is_confirmed(main) else "pandapower does not confirm this region."
    return (
        f"The grid can import {extent(main, Units.of(results.net))}, in the combinations drawn below. "
        f"Negative is export. {proof}"
    )


def method_table(results: ResultTables) -> list[list[str]]:
    units = Units.of(results.net)
    digits = {"fill": 3, "error": 4, "seconds": 3, "confirmation_seconds": 3}
    titles = {"fill": "Fill", "error": "Error", "seconds": "Time, s", "confirmation_seconds": "Confirming, s"}
    keys = [key for key in titles if any(found[key] is not None for found in methods(results))]
    rows = [["Method", "Vertices secure", f"Area, {units['VA²']}", *map(titles.__getitem__, keys)]]
    for found in methods(results):
        secure = (
            f"{found['secure_vertices']} of {found['vertex_count']}" if found["status"] == "found" else found["status"]
        )
        area = "n/a" if found["area_mva2"] is None else f"{found['area_mva2'] * units.per_mega**2:,.6g}"
        rows.append([found["method"], secure, area, *(number(found[key], digits[key]) for key in keys)])
    return rows


def findings(results: ResultTables) -> list[str]:
    content = results.summary
    found = [text for one in methods(results) if (text := _fault(one, Units.of(results.net)))]
    if content["risk"] and content["availability"]:
        shares = {name: Share(**share) for name, share in content["availability"].items()}
        found.append(
            f"Each PV unit was to have its promised power in {100 * (1 - content['risk']['epsilon']):g} % of cases. In fresh "
            f"draws the worst unit had it in {shares['unit']}, and all had what the vertices ask in "
            f"{shares['setpoints']}. By AC power flow, the whole region was secure and delivered to within 1 % of its "
            f"width in {shares['region']}. Brackets are 95 % confidence intervals."
        )
    return found


def _fault(found: Mapping[str, Any], units: Units) -> str:
    method = found["method"]
    if found["status"] == "empty":
        return f"By '{method}' the region is empty: no dispatch meets the {found['detail']}."
    if found["status"] != "found":
        return f"The method '{method}' found no region: {found['detail']}."
    if _is_confirmed(found):
        return ""
    insecure = found["vertex_count"] - found["secure_vertices"]
    faults = [f"finds {insecure} {'vertex' if insecure == 1 else 'vertices'} insecure"] if insecure else []
    if found.get("miss_mva") and not found.get("reached", bool(insecure)):
        faults.append(f"misses a vertex by {units.text(found['miss_mva'], 'VA')}")
    return f"The '{method}' region is not confirmed" + f": pandapower {' and '.join(faults)}" * bool(faults) + "."
