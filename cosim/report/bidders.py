"""Who gained, who had market power, and what became of messages."""

from collections.abc import Iterator

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart
from cosim.report.charts.marks import Mark
from cosim.report.deliveries import payer_of
from cosim.report.page import ElementLink, Section
from cosim.report.style import GREY, INK, PALETTE, colours_of
from cosim.report.text.wording import capitalised, number, percent, without_zeros
from cosim.results.store import ResultTables
from network.limits import Limit

MOST_ROWS = 15


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    if len(results.agents) and (results.bids.accepted_mw > 0).any():
        yield _gains(results, clock)
    if len(power := results.market_power):
        by_agent = power.groupby(["element", "index", "limit", "agent"]).agg(
            {"time": "count", "pivotal": "sum", "relief_share": "mean"}
        )
        table = [["Congestion", "Agent", "Steps", "Pivotal in", "Share of the relief on offer"]]
        for (*limit, agent), steps, pivotal, share in by_agent.nlargest(
            MOST_ROWS, ["pivotal", "relief_share"]
        ).itertuples():
            if pivotal or round(share, 3):
                link = ElementLink.to(limit[0], limit[1], capitalised(str(Limit(*limit))))
                table.append([link, agent, str(steps), str(pivotal), percent(share)])
        text = "An agent is pivotal where all other bids together cannot relieve the limit, to first order."
        yield Section("Who is pivotal", text, table=table, text_columns=2)
    if len(messages := results.messages):
        table = [["Message", "Sent", "Late", "Lost", "Mean latency, s"]]
        for kind, rows in messages.groupby("kind"):
            fates = (str((rows.fate == fate).sum()) for fate in ("late", "lost"))
            table.append([kind.capitalize(), str(len(rows)), *fates, number(rows.latency_seconds.mean())])
        text = "A late or lost bid misses the auction, and such an award is not delivered."
        yield Section("Communication", text, table=table)


def _gains(results: ResultTables, clock: Clock) -> Section:
    sums = dict.fromkeys(("payment_eur", "schedule_eur", "true_cost_eur", "profit_eur"), "sum")
    totals = results.agents.groupby("agent").agg({"markup_eur_per_mwh": "mean"} | sums)
    totals = totals.loc[totals.payment_eur.abs().sort_values(ascending=False).index].head(MOST_ROWS)
    money = f"Net from the {payer_of(results)}", "From its own schedule", "Its true cost", "Its profit"
    table = [["Agent", "Strategy", "Mean markup, EUR/MWh", *(f"{words}, EUR" for words in money)]]
    table += [[name, results.summary["strategies"][name], *map(number, row)] for name, *row in totals.itertuples()]
    text = (
        "An agent's profit is what it received, less the true cost of what its devices did. The concentration of accepted "
        f"energy (HHI, which is 10,000 for one agent) averages {results.steps.concentration.mean():,.0f}."
    )
    text += " No agent made a profit." * (not totals.profit_eur.round(2).any())
    is_gamed = "truthful_dso_cost_eur" in results.steps
    chart = _over_time(results, clock, list(totals.index[: len(PALETTE) - 1])) if is_gamed else None
    return Section("Who gained", text, chart, without_zeros(table, 2), text_columns=2)


def _over_time(results: ResultTables, clock: Clock, shown: list[str]) -> Chart:
    steps = results.steps
    markups: list[Mark] = []
    profits: list[Mark] = []
    for name, colour in colours_of(shown).items():
        own = results.agents[results.agents.agent == name]
        smooth = own.markup_eur_per_mwh.rolling(max(len(own) // 20, 1), min_periods=1).mean()
        markups.append(clock.line(smooth, name, colour=colour))
        profits.append(clock.line(own.profit_eur.cumsum(), name, colour=colour))
    costs: list[Mark] = [
        clock.line(steps.dso_cost_eur.cumsum(), "The DSO's cost", colour=INK),
        clock.line(steps.truthful_dso_cost_eur.cumsum(), "The same if all were truthful", colour=GREY, dash="dashed"),
    ]
    panels = [
        clock.panel(markups, "EUR/MWh", "Markup, as a moving mean"),
        clock.panel(profits, "EUR", "Profit so far"),
        clock.panel(costs, "EUR", "The DSO's cost so far"),
    ]
    return Chart([panels])
