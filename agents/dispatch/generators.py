"""The units that a dispatch may move, with their limits and their costs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agents.dispatch.costs import Cost, Row, cost_rows, read_cost
from network.arrays import Floats
from network.capability import q_per_p
from network.errors import Faults, InputError, shorten
from network.model import INJECTION_SIGN, GridModel, unit_name
from network.reactive_curves import CURVE_ELEMENTS, CURVE_ID, ReactiveCurve, read_curve, units_with_curves
from network.sources.matpower_costs import CAPABILITY_COLUMNS

SOURCES = ("ext_grid", "gen")  # they hold a voltage
ELEMENTS = (*SOURCES, "sgen", "storage", "load")

HalfPlane = tuple[complex, float]  # n and c of Re(conj(n) S) <= c, for an injection S


@dataclass(frozen=True, kw_only=True)
class Generator:
    """Its ranges have pandapower's signs. Its *capability* is the circle of `sn_mva`, cut by the `half_planes`."""

    element: str
    index: int
    bus: int
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    cost: Cost
    fixed_vm_pu: float | None
    sn_mva: float | None
    half_planes: tuple[HalfPlane, ...]
    is_at_held_voltage: bool

    @property
    def name(self) -> str:
        return unit_name(self.element, self.index)

    @property
    def label(self) -> str:
        return f"{self.element} {self.index}"

    @property
    def sign(self) -> float:
        return INJECTION_SIGN.get(self.element, 1.0)

    @property
    def holds_voltage(self) -> bool:
        return self.element in SOURCES

    @property
    def follows_voltage(self) -> bool:
        """Whether its reactive power is a share of what holds its bus's voltage. A capability needs it as a variable."""
        return self.is_at_held_voltage and self.sign > 0 and self.sn_mva is None and not self.half_planes

    @property
    def edges_mw(self) -> Floats:
        """Its range, cut at the kinks."""
        return np.clip([self.p_range[0], *self.cost.kinks_mw, self.p_range[1]], *self.p_range)


def generators_of(grid: GridModel, assumptions: list[str]) -> list[Generator]:
    """The slack, every gen, and the other units that are `controllable`."""
    costs = cost_rows(grid.net)
    rows = {
        (element, index): row
        for element in ELEMENTS
        for index, row in _stated_rows(grid, element).items()
        if element in SOURCES or row.get("controllable")
    }
    if len(grid.admittances.slack) > 1:
        slacks = [f"{element} {index}" for (element, index), row in rows.items() if _is_slack(element, row)]
        raise InputError(f"{shorten(slacks, 5)} are slacks at different buses. Keep one, and make the others gens.")
    reader = _Reader(grid, list(rows.values()))
    found = []
    faults = []
    for (element, index), row in rows.items():
        try:
            found.append(reader.generator(element, index, row, read_cost(costs.get((element, index), []))))
        except InputError as fault:
            faults.append(f"{element} {index}: {fault}")
    if faults:
        raise Faults(*faults)
    assumptions += [f"{shorten(labels, 5)}: {what}" for what, labels in reader.assumed.items()]
    if free := [one.label for one in found if (one.element, one.index) not in costs and np.ptp(one.p_range) > 0]:
        assumptions.append(f"{shorten(free, 5)}: no cost is stated, so the power is free.")
    return found


def _stated_rows(grid: GridModel, element: str) -> dict[int, Row]:
    """Of the energised units, without their empty cells."""
    table = grid.net[element]
    rows = table[table.in_service & table.bus.isin(grid.node_of)].to_dict("index")
    return {index: {name: cell for name, cell in row.items() if pd.notna(cell) is True} for index, row in rows.items()}


def _is_slack(element: str, row: Row) -> bool:
    return element == "ext_grid" or (element == "gen" and bool(row.get("slack")))


class _Reader:
    """`assumed` holds, for each assumption, the units of which it was made."""

    def __init__(self, grid: GridModel, rows: list[Row]) -> None:
        self._grid = grid
        self._curved = {element: units_with_curves(grid.net, element).index for element in CURVE_ELEMENTS}
        given_mva = np.abs(grid.stored_power()).sum() + np.abs(grid.admittances.fixed_injection).sum()
        stated_mw = sum(max(abs(row.get("min_p_mw", 0.0)), abs(row.get("max_p_mw", 0.0))) for row in rows)
        # It stands for no limit, because the search needs finite bounds. All other units together cannot reach it.
        self._reach = float(np.ceil(2 * given_mva + stated_mw + 1))
        self.assumed: dict[str, list[str]] = {}

    def generator(self, element: str, index: int, row: Row, cost: Cost) -> Generator:
        label = f"{element} {index}"
        is_fixed = not (_is_slack(element, row) or row.get("controllable", True))
        if element == "ext_grid" and not row.get("controllable"):
            self._assume(label, "the voltage is a decision. Equal min_vm_pu and max_vm_pu at its bus would hold it.")
        p_range = (row["p_mw"], row["p_mw"]) if is_fixed else self._p_range(label, element, row)
        q_mvar = row.get("q_mvar", 0.0)
        q_range = _range(row, "q_mvar", (-np.inf, np.inf) if element in SOURCES else (q_mvar, q_mvar))
        half_planes = _stated_half_planes(row) if INJECTION_SIGN.get(element, 1.0) > 0 else []
        if index in self._curved.get(element, ()):  # as in pandapower, a curve replaces the two columns
            curve = read_curve(self._grid.net, row[CURVE_ID])
            q_range = curve.widest(*p_range)
            half_planes += self._inside(label, curve, p_range)
        # A load's sn_mva is only nominal.
        sn_mva = row["sn_mva"] if element != "load" and 0 < row.get("sn_mva", 0.0) < np.inf else None
        if sn_mva or half_planes:
            most = sn_mva or self._reach
            q_range = max(q_range[0], min(-most, q_range[1])), min(q_range[1], max(most, q_range[0]))
        return Generator(
            element=element,
            index=int(index),
            bus=int(row["bus"]),
            p_range=p_range,
            q_range=q_range,
            cost=cost,
            fixed_vm_pu=row["vm_pu"] if is_fixed else None,
            sn_mva=sn_mva,
            half_planes=tuple(half_planes),
            is_at_held_voltage=self._grid.node_of[row["bus"]] not in self._grid.admittances.pq,
        )

    def _assume(self, label: str, what: str) -> None:
        self.assumed.setdefault(what, []).append(label)

    def _p_range(self, label: str, element: str, row: Row) -> tuple[float, float]:
        """Without limits a gen can give any power, and a slack take any too. Other units can only be turned down."""
        p_mw = row.get("p_mw", 0.0)
        is_slack = _is_slack(element, row)
        least_mw = -self._reach if is_slack else min(p_mw, 0.0)
        most_mw = self._reach if element in SOURCES else max(p_mw, 0.0)
        if "min_p_mw" not in row:
            taken = f"{least_mw:g} MW" if is_slack else "the lesser of 0 and p_mw"
            self._assume(label, f"min_p_mw is empty, so {taken} is assumed.")
        if "max_p_mw" not in row:
            taken = f"{most_mw:g} MW" if element in SOURCES else "the greater of 0 and p_mw"
            self._assume(label, f"max_p_mw is empty, so {taken} is assumed.")
        return _range(row, "p_mw", (least_mw, most_mw))

    def _inside(self, label: str, curve: ReactiveCurve, p_range: tuple[float, float]) -> list[HalfPlane]:
        """A convex set inside the curve, which touches it in the middle of the range."""
        p_mw = np.unique(np.clip([p_range[0], *curve.p_mw, p_range[1]], *p_range))
        least, most = curve.at(p_mw)
        within = ReactiveCurve(tuple(p_mw), tuple(least), tuple(most))
        if any((side * np.diff(within.slopes(side)[1:-1]) > 1e-9).any() for side in (-1, 1)):
            self._assume(label, "the reactive capability curve is not convex, so only a convex part of it is used.")
        normals, offsets = within.edges(float(np.mean(p_range)))
        return list(zip(normals.tolist(), offsets.tolist(), strict=True))


def _range(row: Row, power: str, default: tuple[float, float]) -> tuple[float, float]:
    """A default gives way to the stated limit on the other side."""
    unstated_low = min(default[0], float(row.get(f"max_{power}", np.inf)))
    low = float(row.get(f"min_{power}", unstated_low))
    high = float(row.get(f"max_{power}", max(default[1], low)))
    if low > high:
        raise InputError(f"min_{power} is above max_{power}. Correct it.")
    return low, high


def _stated_half_planes(row: Row) -> list[HalfPlane]:
    """Of a least power factor, and of MATPOWER's two capability lines."""
    found = []
    for side, (at_zero, slope) in zip((-1, 1), CAPABILITY_COLUMNS, strict=True):
        if at_zero in row and slope in row:
            found.append((side * complex(-row[slope], 1), side * row[at_zero]))
        if 0 < row.get("min_power_factor", 0.0) <= 1:
            found.append((complex(-q_per_p(row["min_power_factor"]), side), 0.0))
    return found
