"""The data of the map with its time slider. explorer.js shows them."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.marks import ColourScale
from cosim.report.grid_layout import GridLayout
from cosim.report.packing import pack
from cosim.report.text.units import KILO, Units
from cosim.report.text.wording import kind_in_words, labels_of
from cosim.results.feeders import source_buses
from cosim.results.store import ResultTables
from cosim.results.violations import loading_limits
from cosim.results.without_market import before_relief
from network.arrays import Floats
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from network.model import INJECTION_SIGN
from network.units import device_kinds

KEYS = ["element", "index"]
VISIBLE_MW = 2e-5
SMALL_DEVICE_MW = 0.1  # one that stays below it is shown in kW on any grid
DEVICE_DISTANCE = 0.35  # from its bus, as a share of a usual branch's length


def explorer_data(results: ResultTables, clock: Clock, layout: GridLayout, step: int) -> dict[str, Any]:
    """It opens at `step`, on the element that is nearest to its limit there, or furthest past it."""
    net = results.net
    without = before_relief(results)
    buses = layout.places.index
    rated = results.branches[KEYS].drop_duplicates(ignore_index=True)
    setpoints = results.setpoints[results.setpoints.element.isin(INJECTION_SIGN) & results.setpoints.p_mw.notna()]
    devices = _on_the_map(net, setpoints[KEYS].drop_duplicates(), buses)

    def by_step(rows: pd.DataFrame, keys: pd.DataFrame, column: str) -> Floats:
        at = pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(rows[keys.columns]))
        values = np.full((len(keys) + 1, len(clock.times)), np.nan)  # the last row takes those that are not wanted
        values[at, clock.times.get_indexer(rows.time)] = rows.get(column, np.nan)
        return values[:-1]

    def both(rows: pd.DataFrame, keys: pd.DataFrame, column: str) -> tuple[Floats, Floats]:
        return by_step(rows, keys, column), by_step(rows, keys, without.prefix + column)

    voltage = both(results.buses, buses.to_frame(name="bus"), "vm_pu")
    price = by_step(results.buses, buses.to_frame(name="bus"), "price_eur_per_mwh")
    loading = both(results.branches, rated, "loading_percent")
    power = both(setpoints, devices[KEYS], "p_mw")
    stored = by_step(setpoints[setpoints.element == "storage"], devices[KEYS], "energy_mwh")
    is_small = np.nan_to_num(np.abs(power[0])).max(axis=1) < SMALL_DEVICE_MW
    limits = net.bus.loc[buses]
    sources = pd.Index(source_buses(net))
    has_prices = bool(np.isfinite(price).any())
    start = _start(results, buses, rated, voltage[1][:, step], loading[1][:, step])
    is_dated = results.summary["job"] not in ("clear", "dispatch")
    return {
        "times": [f"{time:%d %b %Y %H:%M}" if is_dated else "This hour" for time in clock.edges[:-1]],
        "edges": [f"{time:%Y-%m-%d %H:%M}" for time in clock.edges],
        "states": {"before": without.label, "after": without.with_label},
        "secure": {"before": results.steps[f"{without.prefix}secure"].tolist(), "after": results.steps.secure.tolist()},
        "colourings": [["voltage", "Voltage"], ["loading", "Loading"], *[["price", "Price"]] * has_prices],
        "scales": {
            "voltage": asdict(voltage_scale(voltage)),
            "price": asdict(_price_scale(price)) if has_prices else None,
        },
        "tolerance": {"pu": VOLTAGE_TOLERANCE_PU, "percent": LOADING_TOLERANCE_PERCENT, "mw": VISIBLE_MW},
        "start": {"step": step, "element": start, "colouring": "voltage" if start.startswith("bus") else "loading"},
        "is_geographic": layout.is_geographic,
        "ranges": layout.ranges(),
        "dot": round(1.5 * layout.dot_size, 1),
        "buses": {
            "label": labels_of(net, "bus", buses),
            **{axis: _cells(layout.places[axis]) for axis in "xy"},
            "low": _cells(limits.min_vm_pu),
            "high": _cells(limits.max_vm_pu),
            "sources": buses.get_indexer(sources[sources.isin(buses)]).tolist(),
        },
        "branches": _branches(net, layout, rated),
        "devices": _devices(net, layout, devices)
        | {"in_kw": (is_small | (Units.of(net) is KILO)).astype(int).tolist()},
        "series": {
            "voltage": pack(*voltage, 4),
            "price": pack(price, None, 2),
            "loading": pack(*loading, 1),
            "power": pack(*power, 5),
            "energy": pack(stored, None, 5),
        },
    }


def _cells(values: Any) -> list[float | None]:
    """JSON has no NaN."""
    return [float(f"{value:.9g}") if np.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def _start(results: ResultTables, buses: pd.Index, rated: pd.DataFrame, vm_pu: Floats, percent: Floats) -> str:
    limits = results.net.bus.loc[buses]
    at_buses = np.fmax(vm_pu - limits.max_vm_pu, limits.min_vm_pu - vm_pu) / VOLTAGE_TOLERANCE_PU
    at_buses = at_buses.where(~buses.isin(source_buses(results.net))).fillna(-np.inf)
    at_branches = ((percent - loading_limits(results.net, rated)) / LOADING_TOLERANCE_PERCENT).fillna(-np.inf)
    if len(rated) and at_branches.max() > at_buses.max():
        return "{} {}".format(*rated.loc[at_branches.idxmax()])
    return f"bus {at_buses.idxmax()}"


def voltage_scale(vm_pu: Any) -> ColourScale:
    """One scale for all steps and both states, so that a change of colour is a change of voltage."""
    known = np.asarray(vm_pu, float)[np.isfinite(vm_pu)]
    low = float(known.min()) if len(known) else 1.0
    return ColourScale("Voltage, pu", low, float(known.max(initial=low + 0.01)))


def _price_scale(price: Floats) -> ColourScale:
    low = float(np.nanmin(price))
    return ColourScale("Price, EUR/MWh", low, float(np.nanmax(price, initial=low + 1)))


def _labels(net: Any, keys: pd.DataFrame) -> list[str]:
    labels = pd.Series("", keys.index)
    for element, rows in keys.groupby("element"):
        labels[rows.index] = labels_of(net, element, rows["index"])
    return labels.tolist()


def _branches(net: Any, layout: GridLayout, rated: pd.DataFrame) -> dict[str, Any]:
    """A closed switch without a rating is drawn too, and has no row of loadings."""
    edges = pd.DataFrame([(one, other, *key) for one, other, key in layout.segments()], columns=["from", "to", *KEYS])
    edges = edges.merge(rated.assign(row=rated.index, limit=loading_limits(net, rated)), how="left")
    ends = {end: layout.places.index.get_indexer(edges[end]).tolist() for end in ("from", "to")}
    return {
        "label": _labels(net, edges),
        **ends,
        "row": edges.row.fillna(-1).astype(int).tolist(),
        "limit": _cells(edges.limit),
    }


def _on_the_map(net: Any, devices: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    """With the position of each one's `bus`. A load on an auxiliary bus stands at its own."""
    homes = net.bus.get("home_bus", pd.Series(np.nan, net.bus.index)).fillna(net.bus.index.to_series())
    devices = devices.assign(bus=-1, kind="")
    for element, rows in devices.groupby("element"):
        devices.loc[rows.index, "bus"] = buses.get_indexer(rows["index"].map(net[element].bus).map(homes))
        devices.loc[rows.index, "kind"] = rows["index"].map(device_kinds(net, element))
    return devices[devices.bus >= 0].reset_index(drop=True)


def _devices(net: Any, layout: GridLayout, devices: pd.DataFrame) -> dict[str, Any]:
    """Those of one bus stand in a circle around it, so that each can be clicked."""
    at_bus = devices.groupby("bus").bus
    angle = 2 * np.pi * at_bus.cumcount() / at_bus.transform("size") + np.pi / 3
    across, up = DEVICE_DISTANCE * layout.usual_distances()
    return {
        "label": _labels(net, devices),
        "kind": devices.kind.map(kind_in_words).tolist(),
        "bus": devices.bus.tolist(),
        "sign": devices.element.map(INJECTION_SIGN).astype(int).tolist(),
        "dx": [float(f"{shift:.3g}") for shift in across * np.cos(angle)],
        "dy": [float(f"{shift:.3g}") for shift in up * np.sin(angle)],
    }
