"""The outages that matter."""

from collections.abc import Iterator

from cosim.report.page import ElementLink, Section
from cosim.report.text.wording import labels_of, number
from cosim.results.store import ResultTables

MOST_ROWS = 20


def sections(results: ResultTables) -> Iterator[Section]:
    if (rows := results.contingencies).empty:
        return
    counted = rows.assign(failed=~rows.secure, failed_without=~rows.without_market_secure).groupby(["element", "index"])
    outages = counted[["failed", "failed_without", "binding"]].sum().join(counted.loading_max_percent.max())
    outages = outages.join(counted.vm_min_pu.min()).join(counted.vm_max_pu.max())
    worst = outages.sort_values(["failed", "binding", "failed_without", "loading_max_percent"], ascending=False)
    table = [
        ["Loss of", "Steps insecure", "Without the market", "Steps binding", "Loading, %", "Lowest, pu", "Highest, pu"]
    ]
    for (element, index), row in worst.head(MOST_ROWS).iterrows():
        counts = (f"{row[name]:.0f}" for name in ("failed", "failed_without", "binding"))
        extremes = number(row.loading_max_percent, 1), number(row.vm_min_pu, 4), number(row.vm_max_pu, 4)
        table.append([ElementLink.to(element, index, labels_of(results.net, element, [index])[0]), *counts, *extremes])
    text = (
        "This is the delivered state after each outage, by pandapower's AC power flow and against the emergency limits."
    )
    text += f" These are the worst {MOST_ROWS} of {len(worst)}." if len(worst) > MOST_ROWS else ""
    yield Section("Outages", text, table=table)
