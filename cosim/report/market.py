"""Prices, the limits behind them, awards and earnings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MOST_VECTOR_BUSES,
    ORANGE,
    PALETTE,
    PINK,
    SKY,
    Clock,
    legend_below,
    panels,
)
from cosim.report.text.wording import number
from cosim.results.store import ResultTables
from network.limits import Limit

COMPONENTS = {"losses": GREEN, "congestion": ORANGE, "voltage": PINK, "contingency": SKY}
MOST_AGENTS = len(PALETTE)
MOST_ROWS = 20
VISIBLE_EUR_PER_MWH = 0.01


def price_section(results: ResultTables, clock: Clock) -> Section:
    if results.buses.price_eur_per_mwh.isna().all():
        reason = "the model gave none" if _is_by_rule(results) else "each had a shortfall or did not clear"
        return Section("Prices", f"No step has nodal prices: {reason}.", _settled_prices(results, clock))
    if _is_by_rule(results):
        return Section(
            "Prices", "The prices that the model gave. Grey marks where it gave none.", _prices(results, clock)
        )
    text = "The cost of one more MWh of load at each bus, and its parts."
    text += " That is for a third on each phase." * ("phases" in results.summary)
    text += " Grey steps have no prices: they had a shortfall or did not clear." if _unpriced(results) else ""
    return Section("Prices", text, _prices(results, clock), _binding(results))


def award_section(results: ResultTables, clock: Clock) -> Section:
    totals = _by_agent(results)
    if totals.empty:
        return Section("Awards and earnings", "No bid was accepted.")
    text = (
        "Up raises the injection and down lowers it. A negative payment goes to the DSO, for energy taken. "
        "Surplus is the payment less what the bids asked."
    )
    return Section("Awards and earnings", text, _awards(results, clock, totals), _agent_table(totals))


def _is_by_rule(results: ResultTables) -> bool:
    """A user's model gives prices without their parts."""
    return bool(results.steps.status.eq("cleared").all())


def _unpriced(results: ResultTables) -> bool:
    return bool(results.buses.groupby("time").price_eur_per_mwh.count().eq(0).any())


def _bus_ticks(axis: Any, buses: pd.Index) -> None:
    ticks = np.arange(0, len(buses), -(-len(buses) // 12))
    axis.set_ticks(ticks, [str(bus) for bus in buses[ticks]])


def _settled_prices(results: ResultTables, clock: Clock) -> Figure | None:
    accepted = results.bids[results.bids.accepted_mw > 0]
    if accepted.empty or len(results.steps) == 1 or "energy_price_eur_per_mwh" not in results.steps:
        return None
    figure, axes = panels()
    clock.line(axes, results.steps.energy_price_eur_per_mwh, color=INK, label="Energy price")
    for direction, colour in (("up", ORANGE), ("down", BLUE)):
        if len(bids := accepted[accepted.direction == direction]):
            mean = (bids.settled_eur_per_mwh * bids.accepted_mw).groupby(bids.time).sum() / bids.groupby(
                "time"
            ).accepted_mw.sum()
            clock.line(axes, mean.reindex(clock.times), color=colour, label=f"Settled for {direction}, mean")
    axes.set(ylabel="EUR/MWh")
    clock.mark(axes)
    legend_below(figure)
    return figure


def _prices(results: ResultTables, clock: Clock) -> Figure:
    buses = results.buses
    many = len(results.steps) > 1
    energy = results.steps.set_index("time").get("energy_price_eur_per_mwh")
    varies = energy is not None and energy.nunique() > 1  # and would hide the differences between buses
    ratios = [1.5] * varies + [3] * many + [2]
    figure, grid = panels(len(ratios), height=1.2 + sum(ratios), squeeze=False, height_ratios=ratios)
    if many:
        prices = buses.pivot(index="bus", columns="time", values="price_eur_per_mwh")
        heat = grid[-2, 0]
        centre = float((buses.price_eur_per_mwh if _is_by_rule(results) else buses.energy_eur_per_mwh).median())
        if varies:
            clock.band(grid[0, 0], prices.min(), prices.max(), color=BLUE, alpha=0.3, label="Range over the buses")
            clock.line(grid[0, 0], energy, color=BLUE, label="Energy")
            grid[0, 0].set(ylabel="EUR/MWh", title="Over time")
            clock.mark(grid[0, 0])
            prices = prices - energy
            centre = 0.0
        scale = CenteredNorm(centre, max(float((prices - centre).abs().max().max()), 1.0))
        extent = (clock.edges[0], clock.edges[-1], -0.5, len(prices) - 0.5)
        colours = colormaps["RdBu_r"].with_extremes(bad=GREY)
        image = heat.imshow(
            prices, colours, scale, aspect="auto", interpolation="nearest", origin="lower", extent=extent
        )
        bar = figure.colorbar(image, ax=heat, label="EUR/MWh", pad=0.01)
        bar.ax.set_ylim(min(prices.min().min(), centre - 1), max(prices.max().max(), centre + 1))
        heat.set(ylabel="Bus", title="By bus and time" + ", less the energy price" * varies)
        heat.grid(False)
        _bus_ticks(heat.yaxis, prices.index)
        clock.mark(heat)
    time = buses.groupby("time").price_eur_per_mwh.std(ddof=0).idxmax()
    by_limits = (buses.congestion_eur_per_mwh + buses.voltage_eur_per_mwh).groupby(buses.time).std(ddof=0)
    if is_limited := bool((by_limits > VISIBLE_EUR_PER_MWH).any()):
        time = by_limits.idxmax()
    _components(grid[-1, 0], buses[buses.time == time].set_index("bus").sort_index())
    what = "The price" if _is_by_rule(results) else "Parts of the price"
    grid[-1, 0].set(
        title=f"{what} at {clock.label(time)}, when {'limits move it' if is_limited else 'it differs'} most"
        if many
        else ""
    )
    legend_below(figure)
    return figure


def _components(axes: Any, buses: pd.DataFrame) -> None:
    position = np.arange(len(buses))
    as_pixels = len(buses) > MOST_VECTOR_BUSES
    energy = buses.energy_eur_per_mwh.mean()
    edges = np.arange(len(buses) + 1) - 0.5
    above = np.full(len(buses), energy)
    below = np.full(len(buses), energy)
    if has_parts := not np.isnan(energy):
        axes.axhline(energy, color=BLUE, label="Energy")
    parts = {name: colour for name, colour in COMPONENTS.items() if has_parts and f"{name}_eur_per_mwh" in buses}
    for name, colour in parts.items():
        part = buses[f"{name}_eur_per_mwh"].fillna(0.0).to_numpy()
        start = np.where(part > 0, above, below)
        low, high = (np.append(side, side[-1]) for side in (start, start + part))
        style = {"color": colour, "alpha": 0.8, "linewidth": 0, "label": name.capitalize(), "rasterized": as_pixels}
        axes.fill_between(edges, low, high, step="post", **style)  # `stairs` walks through every corner in Python
        above = above + np.maximum(part, 0)
        below = below + np.minimum(part, 0)
    axes.plot(position, buses.price_eur_per_mwh, ".", color=INK, markersize=4, label="Price", rasterized=as_pixels)
    axes.use_sticky_edges = False
    axes.set(xlabel="Bus", ylabel="EUR/MWh", xlim=(edges[0], edges[-1]))
    _bus_ticks(axes.xaxis, buses.index)


def _binding(results: ResultTables) -> list[list[str]]:
    if results.limits.empty:
        return []
    shadow = results.limits.groupby(["element", "index", "limit"]).shadow_price_eur_per_h.agg(["count", "sum"])
    rows = [["Binding limit", "Steps", "Eased by", "Saves, to first order, EUR"]]
    for (element, index, column), limit in shadow.sort_values("count", ascending=False).head(MOST_ROWS).iterrows():
        easing, words = (0.001, "0.001 pu") if column.endswith("_pu") else (1.0, "1 point")
        saving = limit["sum"] * easing * results.summary["step_minutes"] / 60
        rows.append([str(Limit(element, index, column)).capitalize(), f"{limit['count']:.0f}", words, number(saving)])
    return rows


def _delivered(results: ResultTables) -> pd.DataFrame:
    """The accepted bids, with their energies; small agents are joined so that figures stay readable."""
    bids = results.bids.query("accepted_mw + accepted_mvar > 0 or payment_eur != 0")
    hours = results.summary["step_minutes"] / 60
    up = bids.direction == "up"
    asked = (
        bids.price_eur_per_mwh.fillna(0) * bids.delivered_mw + bids.price_eur_per_mvarh.fillna(0) * bids.delivered_mvar
    )
    return bids.assign(
        up_mwh=bids.delivered_mw * up * hours,
        down_mwh=bids.delivered_mw * ~up * hours,
        mvarh=bids.delivered_mvar * hours,
        surplus_eur=bids.payment_eur - asked.where(up, -asked) * hours,
    )


def _by_agent(results: ResultTables) -> pd.DataFrame:
    totals = _delivered(results).groupby("agent")[["up_mwh", "down_mwh", "mvarh", "payment_eur", "surplus_eur"]].sum()
    return totals.loc[(totals.up_mwh + totals.down_mwh + totals.mvarh).sort_values(ascending=False).index]


def _shortened(totals: pd.DataFrame, most: int) -> pd.DataFrame:
    if len(totals) <= most:
        return totals
    others = totals.iloc[most - 1 :]
    return pd.concat([totals.iloc[: most - 1], others.sum().to_frame(f"{len(others)} others").T])


def _agent_table(totals: pd.DataFrame) -> list[list[str]]:
    rows = [["Agent", "Up, MWh", "Down, MWh", "Reactive, Mvarh", "Payment, EUR", "Surplus, EUR"]]
    for agent, row in [*_shortened(totals, MOST_ROWS).iterrows(), ("All", totals.sum())]:
        rows.append([str(agent), *(number(value, 3) for value in row.iloc[:3]), *map(number, row.iloc[3:])])
    return rows


def _awards(results: ResultTables, clock: Clock, totals: pd.DataFrame) -> Figure:
    figure, (awards, earnings) = panels(1, 2, height=3.4, width_ratios=[5, 2])
    shown = _shortened(totals, MOST_AGENTS)
    hours = results.summary["step_minutes"] / 60
    colours = PALETTE[: len(shown)]
    rows = np.arange(len(shown))
    bids = _delivered(results)
    bids["agent"] = bids.agent.where(bids.agent.isin(shown.index), shown.index[-1])
    for column, sign in (("up_mwh", 1), ("down_mwh", -1)):
        if len(results.steps) == 1:
            awards.barh(rows, sign * shown[column] / hours, color=colours)
            continue
        power = bids.pivot_table(column, "time", "agent", "sum").reindex(index=clock.times, columns=shown.index)
        top = sign * power.fillna(0.0).cumsum(axis=1) / hours
        for k, colour in enumerate(colours):
            clock.band(awards, top.iloc[:, k - 1] * bool(k), top.iloc[:, k], color=colour)
    earnings.barh(rows, shown.payment_eur, color=colours)
    earnings.set(title="Payment, EUR")
    awards.set(title="Delivered, MW (up is positive)")
    if len(results.steps) > 1:
        clock.mark(awards)
    for axes in (earnings,) if len(results.steps) > 1 else (earnings, awards):
        axes.set_yticks(rows, [name if len(name) < 24 else name[:22] + "…" for name in shown.index])
        axes.invert_yaxis()
    return figure
