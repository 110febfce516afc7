"""What was delivered and who paid whom: by kind of device, by device and by agent."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Axis, Chart, Panel
from cosim.report.charts.marks import Bars, Mark
from cosim.report.page import ElementLink, Section
from cosim.report.style import BLUE, GREY, INK, ORANGE, colours_of
from cosim.report.text.units import KILO, Units
from cosim.report.text.wording import capitalised, kind_in_words, label_of, number, without_zeros
from cosim.results.breakdown import TOTALS, by_device, by_kind, totals_by
from cosim.results.store import ResultTables

MOST_ROWS = 20
SMALL_MWH = 1.0  # devices that all stay below it are listed in kWh on any grid
FEWEST_BAR_PLACES = 5  # so that a single bar does not fill its panel
DIRECTIONS = (
    "Up means more injection, and down means less: a generator is curtailed, or a load or a battery takes more. "
    "A provider that takes more energy may pay for it."
)


def payer_of(results: ResultTables) -> str:
    return "operator" if "interfaces" in results.tables else "DSO"


def sections(results: ResultTables, delivered: pd.DataFrame, clock: Clock) -> Iterator[Section]:
    """`delivered` is of the whole run, and `clock` of the steps that are drawn."""
    if delivered.empty:
        yield Section("By kind of device", "No bid was accepted.")
        return
    units = Units.of(results.net)
    payer = payer_of(results)
    kinds = by_kind(delivered)
    kinds["label"] = kinds.kind.map(kind_in_words).map(capitalised)
    first = _over_time(results, delivered, kinds, clock, units) if len(clock.times) > 1 else _energies(kinds, units)
    names = [[label, f"{devices:,}"] for label, devices in zip(kinds.label, kinds.devices, strict=True)]
    panels = [
        first,
        *([_payments(kinds, payer)] if kinds[["paid_by_dso_eur", "paid_to_dso_eur"]].any(axis=None) else ()),
    ]
    yield Section(
        "By kind of device",
        DIRECTIONS,
        Chart([panels], 3.2),
        _table(["Kind", "Devices"], names, kinds, units, payer),
        text_columns=2,
    )

    devices = by_device(delivered)
    names = [
        [ElementLink.to(element, index, label_of(element, index, name)), kind_in_words(kind), str(bus), agent]
        for element, index, name, kind, bus, agent in devices.iloc[:MOST_ROWS, :6].itertuples(index=False)
    ]
    are_small = (devices.up_mwh + devices.down_mwh).max() < SMALL_MWH
    text = "Those that moved most come first. In Python, results.by_device has them all."
    yield Section(
        "By device",
        text,
        table=_table(["Device", "Kind", "Bus", "Agent"], names, devices, KILO if are_small else units, payer),
        text_columns=4,
    )

    if len(agents := totals_by(delivered, ["agent"])) > 1:
        text = "The surplus is what an agent received, net, above what its bids asked." * bool(
            agents.surplus_eur.round(2).any()
        )
        yield Section(
            "By agent", text, table=_table(["Agent"], [[name] for name in agents.agent], agents, units, payer)
        )


def _table(
    titles: list[str], names: list[list[str]], totals: pd.DataFrame, units: Units, payer: str
) -> list[list[str]]:
    def cells(sums: pd.Series) -> list[str]:
        energies = map(units.cell, sums[["up_mwh", "down_mwh", "reactive_mvarh"]])
        return [*energies, *map(number, sums[["paid_by_dso_eur", "paid_to_dso_eur", "surplus_eur"]])]

    blank = [""] * (len(titles) - 1)
    energies = f"Up, {units['Wh']}", f"Down, {units['Wh']}", f"Reactive, {units['varh']}"
    rows = [[*titles, *energies, f"The {payer} pays it, EUR", f"It pays the {payer}, EUR", "Its surplus, EUR"]]
    rows += [[*name, *cells(sums)] for name, (_, sums) in zip(names[:MOST_ROWS], totals.iterrows(), strict=False)]
    if len(others := totals[MOST_ROWS:]):
        rows.append([f"{len(others):,} others", *blank, *cells(others[TOTALS].sum())])
    if len(totals) > 1:
        rows.append(["All", *blank, *cells(totals[TOTALS].sum())])
    return without_zeros(rows, len(titles))


def _over_time(
    results: ResultTables, delivered: pd.DataFrame, kinds: pd.DataFrame, clock: Clock, units: Units
) -> Panel:
    hours = results.summary["step_minutes"] / 60
    colours = colours_of(kinds.kind)
    marks: list[Mark] = []
    for column, sign, part in (("up_mwh", 1, "up"), ("down_mwh", -1, "down")):
        power = delivered.pivot_table(column, "time", "kind", "sum").reindex(clock.times).fillna(0.0)
        base = np.zeros(len(clock.times))
        for kind, label in zip(kinds.kind, kinds.label, strict=True):
            if power[kind].any():
                top = base + sign * power[kind].to_numpy() * units.per_mega / hours
                marks.append(
                    clock.band(np.minimum(base, top), np.maximum(base, top), label, part=part, colour=colours[kind])
                )
                base = top
    return clock.panel(marks, units["W"], "Delivered, with up above zero and down below", width=2.0)


def _kind_axis(kinds: pd.DataFrame) -> Axis:
    return Axis.of_names(kinds.label, reverse=True, limits=(-0.6, max(len(kinds), FEWEST_BAR_PLACES) - 0.4))


def _pair_of_bars(kinds: pd.DataFrame, sizes: dict[str, pd.Series], colours: tuple[str, str]) -> list[Mark]:
    places = np.arange(len(kinds))
    offsets = (-0.18, 0.18) if all(own.any() for own in sizes.values()) else (0.0, 0.0)
    return [
        Bars(places + offset, own, label=label, colour=colour, width=0.36, horizontal=True)
        for (label, own), colour, offset in zip(sizes.items(), colours, offsets, strict=True)
        if own.any()
    ]


def _energies(kinds: pd.DataFrame, units: Units) -> Panel:
    sizes = {"Up": kinds.up_mwh * units.per_mega, "Down": kinds.down_mwh * units.per_mega}
    return Panel(_pair_of_bars(kinds, sizes, (ORANGE, BLUE)), Axis(units["Wh"]), _kind_axis(kinds), title="Delivered")


def _payments(kinds: pd.DataFrame, payer: str) -> Panel:
    sizes = {f"The {payer} pays providers": kinds.paid_by_dso_eur, f"Providers pay the {payer}": kinds.paid_to_dso_eur}
    return Panel(_pair_of_bars(kinds, sizes, (INK, GREY)), Axis("EUR"), _kind_axis(kinds), title="Payments")
