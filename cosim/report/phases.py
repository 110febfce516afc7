"""The three phases side by side."""

from collections import ChainMap
from dataclasses import replace

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel, on_one_scale
from cosim.report.charts.marks import Level, Mark, points
from cosim.report.page import Section
from cosim.report.security import FROM_ZERO, highest_and_lowest, series_of, voltage_limits
from cosim.report.style import LIMIT, SKY
from cosim.report.text.wording import labels_of
from cosim.results.store import ResultTables
from network.limits import UNBALANCE
from network.phases import PHASES


def sections(results: ResultTables, clock: Clock) -> list[Section]:
    if "bus_phases" not in results.tables:
        return []
    results = _at_lowest_level(results)
    if len(results.steps) == 1:
        return [Section("The three phases", "This shows each bus's voltage and price on each phase.", _by_bus(results))]
    text = (
        "Each phase has its highest and lowest bus voltage, its most loaded branch, and the range of its nodal prices. "
        "Below them are the worst voltage unbalance and the most loaded neutral of a line. Prices elsewhere in this report "
        "are the mean of the three phases."
    )
    return [Section("The three phases", text, _over_time(results, clock))]


def _at_lowest_level(results: ResultTables) -> ResultTables:
    """Without the buses above a low-voltage grid's transformer, whose limits differ."""
    vn_kv = results.net.bus.vn_kv
    lowest = vn_kv.index[vn_kv < 2 * vn_kv.min()]
    kept = {name: results.tables[name][results.tables[name].bus.isin(lowest)] for name in ("buses", "bus_phases")}
    return replace(results, tables=ChainMap(kept, results.tables))  # type: ignore[arg-type]


def _by_bus(results: ResultTables) -> Chart:
    limits = voltage_limits(results)
    across = Axis("Bus", integer=True)
    voltages = []
    prices = []
    for phase, rows in results.bus_phases.groupby("phase"):
        look = {"marker_size": 3, "names": labels_of(results.net, "bus", rows.bus)}
        dots = [
            points(rows.bus, rows[f"{prefix}vm_pu"], label=label, colour=colour, **look)
            for prefix, label, colour in series_of(results)
        ]
        voltages.append(Panel([*dots, *limits], across, Axis("pu"), title=f"Voltage on phase {phase}"))
        price = points(rows.bus, rows.price_eur_per_mwh, label="Price", in_legend=False, **look)
        prices.append(Panel([price], across, Axis("EUR/MWh"), title=f"Price on phase {phase}"))
    return Chart([on_one_scale(voltages), on_one_scale(prices)], 2.6)


def _over_time(results: ResultTables, clock: Clock) -> Chart:
    limits = voltage_limits(results)
    voltages = []
    loadings = []
    prices = []
    for phase in PHASES:
        buses = results.bus_phases[results.bus_phases.phase == phase].groupby("time")
        branches = results.branch_phases[results.branch_phases.phase == phase].groupby("time")
        extremes: list[Mark] = []
        loaded: list[Mark] = []
        for prefix, label, colour in series_of(results):
            vm_pu = buses[f"{prefix}vm_pu"]
            extremes += highest_and_lowest(clock, vm_pu.max(), vm_pu.min(), label, colour)
            loaded.append(clock.line(branches[f"{prefix}loading_percent"].max(), label, colour=colour))
        voltages.append(clock.panel([*extremes, *limits], "pu", f"Voltage on phase {phase}"))
        loadings.append(clock.panel(loaded, "%", f"Highest loading on phase {phase}"))
        price = buses.price_eur_per_mwh
        label = "Range of nodal prices"
        spread = [
            clock.band(price.min(), price.max(), label, colour=SKY),
            clock.line(price.max(), label, part="highest", colour=SKY),
        ]
        prices.append(clock.panel(spread, "EUR/MWh", f"Prices on phase {phase}"))

    def worst(column: str) -> list[Mark]:
        return [
            clock.line(results.steps[prefix + column], label, colour=colour)
            for prefix, label, colour in series_of(results)
        ]

    unbalance = worst("unbalance_max_percent")
    if UNBALANCE in results.net.bus:
        unbalance.append(Level(results.net.bus[UNBALANCE].min(), label="Limit", **LIMIT))
    others = [
        clock.panel(unbalance, Axis("%", limits=FROM_ZERO), "Voltage unbalance"),
        clock.panel(worst("neutral_max_percent"), Axis("% of the rating", limits=FROM_ZERO), "Neutral current"),
    ]
    return Chart([on_one_scale(voltages), on_one_scale(loadings, with_zero=True), on_one_scale(prices), others], 2.2)
