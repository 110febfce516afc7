"""What each DSO exchanged with the TSO, and who paid whom."""

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart
from cosim.report.charts.marks import Mark
from cosim.report.page import Section
from cosim.report.style import colours_of
from cosim.report.text.wording import number
from cosim.results.store import ResultTables

MOST_DRAWN = 8
_HEADER = ["DSO", "At bus", "Less import, MWh", "More import, MWh", "TSO pays it, EUR", "It pays providers, EUR"]


def sections(results: ResultTables, clock: Clock) -> list[Section]:
    if (interfaces := results.interfaces).empty:
        return []
    interfaces = interfaces.assign(change_mw=interfaces.p_mw - interfaces.baseline_p_mw)
    hours = results.summary["step_minutes"] / 60
    table = [_HEADER]
    for zone, own in interfaces.groupby("zone"):
        moved_mwh = [hours * (sign * own.change_mw).clip(lower=0).sum() for sign in (-1, 1)]
        paid_eur = own.tso_to_dso_eur.sum(), own.dso_to_providers_eur.sum()
        table.append([zone, str(own.bus.iloc[0]), *(number(mwh, 3) for mwh in moved_mwh), *map(number, paid_eur)])
    text = "These figures are as cleared, and at nodal prices. A negative payment goes the other way. "
    text += "A DSO's import also changes when it relieves its own grid."
    if len(results.steps) == 1:
        return [Section("Between the TSO and the DSOs", text, table=table)]

    busiest = interfaces.change_mw.abs().groupby(interfaces.zone).sum().nlargest(MOST_DRAWN).index

    def lines(column: str) -> list[Mark]:
        return [
            clock.line(interfaces[column][interfaces.zone == zone], zone, colour=colour)
            for zone, colour in colours_of(sorted(busiest)).items()
        ]

    panels = [
        clock.panel(lines("change_mw"), "MW", "Change in each DSO's import"),
        clock.panel(lines("price_eur_per_mwh"), "EUR/MWh", "The TSO's price at its interface"),
    ]
    rest = f" The figure shows the {MOST_DRAWN} that moved most." * (len(table) - 1 > MOST_DRAWN)
    return [Section("Between the TSO and the DSOs", text + rest, Chart.stacked(panels, 2.1), table)]
