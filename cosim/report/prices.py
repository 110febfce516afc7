"""Nodal prices, and the limits behind them."""

import numpy as np
import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import MOST_TICKS, Axis, Chart, Panel
from cosim.report.charts.marks import Band, Cells, ColourScale, Level, Mark, points
from cosim.report.page import ElementLink, Section
from cosim.report.style import BLUE, DIVERGING, GREEN, GREY, INK, ORANGE, PINK, SKY
from cosim.report.text.wording import capitalised, labels_of, number
from cosim.results.store import ResultTables
from network.limits import Limit

COMPONENTS = {"losses": GREEN, "congestion": ORANGE, "voltage": PINK, "contingency": SKY}
MOST_ROWS = 20
MOST_HEAT_ROWS = 300  # as many as the panel has pixels
VISIBLE_EUR_PER_MWH = 0.01
UNIT = "EUR/MWh"


def section(results: ResultTables, clock: Clock) -> Section:
    if results.buses.price_eur_per_mwh.isna().all():
        reason = "the model gave none" if _is_by_rule(results) else "each had a shortfall or did not clear"
        return Section("Prices", f"No step has nodal prices: {reason}.", _settled_prices(results, clock))
    if _is_by_rule(results):
        text = "These are the prices that the model gave. Grey marks where it gave none."
        return Section("Prices", text, _prices(results, clock))
    text = "A nodal price is the cost of one more MWh of load at a bus."
    text += " That is for a third on each phase." * ("phases" in results.summary)
    text += " Grey steps have no prices: they had a shortfall or did not clear." if _unpriced(results) else ""
    return Section("Prices", text, _prices(results, clock), _binding(results))


def _is_by_rule(results: ResultTables) -> bool:
    """A user's model gives prices without their parts."""
    return bool(results.steps.status.eq("cleared").all())


def _unpriced(results: ResultTables) -> bool:
    return bool(results.buses.groupby("time").price_eur_per_mwh.count().eq(0).any())


def _settled_prices(results: ResultTables, clock: Clock) -> Chart | None:
    accepted = results.bids[results.bids.accepted_mw > 0]
    if accepted.empty or len(results.steps) == 1 or "energy_price_eur_per_mwh" not in results.steps:
        return None
    marks: list[Mark] = [clock.line(results.steps.energy_price_eur_per_mwh, "Energy price", colour=INK)]
    for direction, colour in (("up", ORANGE), ("down", BLUE)):
        if len(bids := accepted[accepted.direction == direction]):
            paid = (bids.settled_eur_per_mwh * bids.accepted_mw).groupby(bids.time).sum()
            mean = paid / bids.groupby("time").accepted_mw.sum()
            marks.append(clock.line(mean.reindex(clock.times), f"Settled for {direction}, mean", colour=colour))
    return Chart([[clock.panel(marks, UNIT)]])


def _prices(results: ResultTables, clock: Clock) -> Chart:
    buses = results.buses
    time = buses.groupby("time").price_eur_per_mwh.std(ddof=0).idxmax()
    by_limits = (buses.congestion_eur_per_mwh + buses.voltage_eur_per_mwh).groupby(buses.time).std(ddof=0)
    if is_limited := bool((by_limits > VISIBLE_EUR_PER_MWH).any()):
        time = by_limits.idxmax()
    then = buses[buses.time == time].set_index("bus").sort_index()
    what = "The price" if _is_by_rule(results) else "Parts of the price"
    if len(results.steps) == 1:
        return Chart([[_components(results, then, what)]])
    title = f"{what} at {clock.label(time)}, when {'limits move it' if is_limited else 'it differs'} most"
    over_time = _over_time(results, clock)
    return Chart.stacked([*over_time, _components(results, then, title)], [1.8, 3.0, 2.6][-1 - len(over_time) :])


def _over_time(results: ResultTables, clock: Clock) -> list[Panel]:
    buses = results.buses
    prices = buses.pivot(index="bus", columns="time", values="price_eur_per_mwh")
    energy = results.steps.set_index("time").get("energy_price_eur_per_mwh")
    centre = float((buses.price_eur_per_mwh if _is_by_rule(results) else buses.energy_eur_per_mwh).median())
    title = "By bus and time"
    panels = []
    if energy is not None and energy.nunique() > 1:  # it would hide the differences between buses
        spread = clock.band(prices.min(), prices.max(), "Range over the buses", opacity=0.3)
        panels.append(clock.panel([spread, clock.line(energy, "Energy")], UNIT, "Over time"))
        prices = prices - energy
        centre = 0.0
        title += ", less the energy price"
    if (stride := -(-len(prices) // MOST_HEAT_ROWS)) > 1:
        prices = prices.iloc[::stride]
        title += f", for one bus in {stride}"
    reach = float(np.nan_to_num((prices - centre).abs()).max(initial=1.0))
    scale = ColourScale(UNIT, centre - reach, centre + reach, DIVERGING)
    cells = Cells(
        clock.edges, np.arange(len(prices) + 1) - 0.5, prices, scale, label=UNIT, colour=GREY, in_legend=False
    )
    rows = Axis.of_names(prices.index, "Bus", most_ticks=MOST_TICKS, limits=(-0.5, len(prices) - 0.5))
    return [*panels, clock.panel([cells], rows, title)]


def _components(results: ResultTables, buses: pd.DataFrame, title: str) -> Panel:
    energy = buses.energy_eur_per_mwh.mean()
    edges = np.arange(len(buses) + 1) - 0.5
    above = np.full(len(buses), energy)
    below = np.full(len(buses), energy)
    marks: list[Mark] = [] if np.isnan(energy) else [Level(energy, label="Energy")]
    for name, colour in COMPONENTS.items() if marks else ():
        part = buses.get(f"{name}_eur_per_mwh", 0 * buses.vm_pu).fillna(0.0).to_numpy()
        if np.abs(part).max() > VISIBLE_EUR_PER_MWH:
            low = np.where(part > 0, above, below + part)
            marks.append(Band(edges, low, low + np.abs(part), label=name.capitalize(), colour=colour, opacity=0.8))
            above = above + np.maximum(part, 0)
            below = below + np.minimum(part, 0)
    names = labels_of(results.net, "bus", buses.index)
    marks.append(
        points(np.arange(len(buses)), buses.price_eur_per_mwh, label="Price", colour=INK, marker_size=2.5, names=names)
    )
    return Panel(marks, Axis.of_names(buses.index, "Bus", most_ticks=MOST_TICKS), Axis(UNIT), title=title)


def _binding(results: ResultTables) -> list[list[str]]:
    shadow = results.limits.groupby(["element", "index", "limit"]).shadow_price_eur_per_h.agg(["count", "sum"])
    rows = []
    for (element, index, column), limit in shadow.sort_values("count", ascending=False).head(MOST_ROWS).iterrows():
        easing, words = (0.001, "0.001 pu") if column.endswith("_pu") else (1.0, "1 point")
        if round(saving := limit["sum"] * easing * results.summary["step_minutes"] / 60, 2):
            link = ElementLink.to(element, index, capitalised(str(Limit(element, index, column))))
            rows.append([link, f"{limit['count']:.0f}", words, number(saving)])
    return (
        [["Limit that sets prices", "Steps", "If it were eased by", "The cost would fall by about, EUR"], *rows]
        if rows
        else []
    )
