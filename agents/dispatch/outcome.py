"""A dispatch as the setpoints, prices and rows that any clearing gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.dispatch.generators import Generator
from agents.dispatch.problem import DispatchPoint
from agents.dispatch.solve import Dispatched
from agents.market.result import NEGLIGIBLE_VIOLATION, NodalClearing, Prices, Status
from agents.messages import ClearedDispatch, Powers
from network.arrays import Complexes, Floats
from network.errors import shorten
from network.model import GridModel
from network.schedule import Setting


def plan_of_dispatch(grid: GridModel, found: Dispatched, seconds: float) -> ClearedDispatch:
    point = found.point
    problem = point.problem
    powers = powers_of(point)
    unit_power = grid.stored_power()
    for one, power in zip(problem.generators, powers, strict=True):
        if one.name in grid.unit_position:
            unit_power[grid.unit_position[one.name]] = power.real if one.holds_voltage else power
    vm_pu = np.abs(point.voltage)
    settings = [
        Setting(one.element, one.index, "vm_pu", float(vm_pu[node]))
        for one, node in zip(problem.generators, problem.nodes, strict=True)
        if one.holds_voltage
    ]
    is_short = bool(point.residual.max() > NEGLIGIBLE_VIOLATION)
    status: Status = "shortfall" if is_short else "optimal" if found.is_settled else "iteration_limit"
    cost_eur = sum(one.cost.eur_per_h(power.real) for one, power in zip(problem.generators, powers, strict=True))
    clearing = NodalClearing(
        status=status,
        accepted=np.zeros(0),
        vm_pu=vm_pu,
        loading_percent=grid.limits.loading_percent(point.voltage),
        prices=_prices(point, found.multipliers) if status == "optimal" else None,
        iterations=found.iterations,
        detail="the search did not settle" if status == "iteration_limit" else "",
        figures={"cost_eur": cost_eur, "interface_cost_eur": 0.0, "total_cost_eur": cost_eur},
    )
    worst = row_name(point, int(point.residual.argmax())) if is_short else None
    return ClearedDispatch(clearing, Powers.of(unit_power), seconds, shortfall_limit=worst, settings=tuple(settings))


def powers_of(point: DispatchPoint) -> Complexes:
    """By generator, with pandapower's signs. Those that hold one voltage share its reactive power by their ranges."""
    problem = point.problem
    generators = problem.generators
    injections = np.zeros(len(generators), dtype=complex)
    np.add.at(injections, problem.owner, (problem.bounds.direction * point.x)[: len(problem.owner)])
    holders = np.flatnonzero([one.follows_voltage for one in generators])
    nodes = problem.nodes[holders]
    least, most = np.clip([generators[k].q_range for k in holders.tolist()], -1e6, 1e6).reshape(-1, 2).T
    width = np.maximum(most - least, 1e-9)
    share = (point.supply.imag - np.bincount(nodes, least, len(point.supply)))[nodes] / np.bincount(nodes, width)[nodes]
    injections[holders] += 1j * (least + share * width)
    return injections * [one.sign for one in generators] + 0.0


def _prices(point: DispatchPoint, multipliers: Floats) -> Prices:
    """The energy price is that at the slack's bus. Angle limits count as congestion, and reactive limits as voltage."""
    grid = point.problem.grid
    kinds = np.zeros(len(multipliers), dtype=int)
    kinds[point.limit_rows] = np.where(grid.limits.is_voltage, 2, 1)
    kinds[point.angle_rows] = 1
    kinds[point.q_rows] = 2
    parts = np.array([point.prices(multipliers * (kinds == kind)) for kind in range(3)])
    at_slack = parts[:, grid.admittances.slack].real
    energy = np.full(grid.size, at_slack.sum(), dtype=complex)
    return Prices.of(np.vstack([energy, parts - at_slack]), point.limit_multipliers(multipliers))


def row_name(point: DispatchPoint, row: int) -> str:
    problem = point.problem
    if row < point.limit_rows.stop:
        return str(problem.grid.limits.names[row])
    if row < point.q_rows.stop:
        node = problem.q_nodes[row - point.q_rows.start]
        holders = (
            one for one, own in zip(problem.generators, problem.nodes, strict=True) if one.holds_voltage and own == node
        )
        return f"reactive limit of {next(holders).label}"
    if row < point.angle_rows.stop:
        return problem.angle_names[row - point.angle_rows.start]
    if row < point.capability_rows.stop:
        return problem.capability_names[row - point.capability_rows.start]
    return "generators' range of active power"


def shortfall_caveats(point: DispatchPoint) -> list[str]:
    """On the broken limits that `secure` does not cover."""
    broken = np.flatnonzero(point.residual > NEGLIGIBLE_VIOLATION)
    uncovered = broken[(broken >= point.limit_rows.stop) & (broken < point.capability_rows.stop)]
    found = []
    if (broken >= point.capability_rows.stop).any():
        miss = "less" if point.lack_mw > 0 else "more"
        found.append(
            f"The generators give {abs(point.lack_mw):.4g} MW {miss} than the load and the losses take. "
            "The verdict counts on the slack to make that up, whatever its limits."
        )
    if names := list(dict.fromkeys(row_name(point, row) for row in uncovered.tolist())):
        found.append(f"The dispatch passes the {shorten(names, 5)}. The verdict covers only voltages and ratings.")
    return found


def generator_rows(
    generators: Sequence[Generator], point: DispatchPoint, clearing: NodalClearing
) -> dict[str, list[Any]]:
    powers = powers_of(point)
    nodes = point.problem.nodes
    prices = clearing.nodal_prices()[nodes]
    return {
        "element": [one.element for one in generators],
        "index": [one.index for one in generators],
        "bus": [point.problem.grid.home_bus(one.bus) for one in generators],
        "p_mw": powers.real.tolist(),
        "q_mvar": powers.imag.tolist(),
        "vm_pu": clearing.vm_pu[nodes].tolist(),
        "cost_eur": [one.cost.eur_per_h(p_mw) for one, p_mw in zip(generators, powers.real, strict=True)],
        "price_eur_per_mwh": prices.tolist(),
        "payment_eur": (prices * powers.real * [one.sign for one in generators]).tolist(),
    }
