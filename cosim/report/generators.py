"""The generators of a dispatch."""

from cosim.report.page import ElementLink, Section
from cosim.report.text.wording import number
from cosim.results.store import ResultTables
from network.caveats import unit_label

MOST_ROWS = 40
_COLUMNS = {
    "p_mw": ("MW", 2),
    "q_mvar": ("Mvar", 2),
    "vm_pu": ("Voltage, pu", 4),
    "price_eur_per_mwh": ("Price, EUR/MWh", 2),
    "cost_eur": ("Cost, EUR", 2),
    "payment_eur": ("It is paid, EUR", 2),
}


def section(results: ResultTables) -> Section:
    generators = results.generators
    shown = generators.loc[generators.p_mw.abs().nlargest(MOST_ROWS).index]
    table = [["Unit", "Bus", *(label for label, _ in _COLUMNS.values())]]
    for row in shown.to_dict("records"):
        figures = [number(row[name], digits) for name, (_, digits) in _COLUMNS.items()]
        table.append(
            [
                ElementLink.to(row["element"], row["index"], unit_label(results.net, row["element"], row["index"])),
                str(row["bus"]),
                *figures,
            ]
        )
    rest = f" The other {len(generators) - len(shown)} are in generators.parquet." * (len(generators) > len(shown))
    return Section("The generators", f"The largest output comes first.{rest}", table=table)
