"""Who gained, who had market power, and what became of messages."""

from collections.abc import Iterator
from itertools import cycle

from matplotlib.figure import Figure

from cosim.report.page import Section
from cosim.report.style import BLUE, GREY, PALETTE, Clock, legend_below, panels
from cosim.report.text.wording import number, percent
from cosim.results.store import ResultTables
from network.limits import Limit

MOST_ROWS = 15


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    if len(agents := results.tables.get("agents", ())) and (results.bids.accepted_mw > 0).any():
        totals = agents.groupby("agent").agg(
            {
                "markup_eur_per_mwh": "mean",
                "payment_eur": "sum",
                "schedule_eur": "sum",
                "true_cost_eur": "sum",
                "profit_eur": "sum",
            }
        )
        totals = totals.loc[totals.payment_eur.abs().sort_values(ascending=False).index].head(MOST_ROWS)
        table = [["Agent", "Strategy", "Mean markup", "Payments", "Scheduled energy", "True cost", "Profit"]]
        table += [[name, results.summary["strategies"][name], *map(number, row)] for name, *row in totals.itertuples()]
        text = (
            "In EUR, and markups in EUR/MWh. The concentration of accepted energy (HHI, 10,000 for one agent) averages "
            f"{results.steps.concentration.mean():,.0f}."
        )
        figure = (
            _over_time(results, clock, list(totals.index[: len(PALETTE)]))
            if "truthful_dso_cost_eur" in results.steps
            else None
        )
        yield Section("Who gained", text, figure, table, text_columns=2)
    if len(power := results.tables.get("market_power", ())):
        by_agent = power.groupby(["element", "index", "limit", "agent"]).agg(
            {"time": "count", "pivotal": "sum", "relief_share": "mean"}
        )
        table = [["Congestion", "Agent", "Steps", "Pivotal in", "Share of the relief on offer"]]
        for (*limit, agent), steps, pivotal, share in by_agent.nlargest(
            MOST_ROWS, ["pivotal", "relief_share"]
        ).itertuples():
            table.append([str(Limit(*limit)).capitalize(), agent, str(steps), str(pivotal), percent(share)])
        text = "An agent is pivotal where all other bids together cannot relieve the limit, to first order."
        yield Section("Who is pivotal", text, table=table, text_columns=2)
    if len(messages := results.tables.get("messages", ())):
        table = [["Message", "Sent", "Late", "Lost", "Mean latency, s"]]
        for kind, rows in messages.groupby("kind"):
            fates = (str((rows.fate == fate).sum()) for fate in ("late", "lost"))
            table.append([kind.capitalize(), str(len(rows)), *fates, number(rows.latency_seconds.mean())])
        yield Section(
            "Communication", "A late or lost bid misses the auction, and such an award is not delivered.", table=table
        )


def _over_time(results: ResultTables, clock: Clock, shown: list[str]) -> Figure:
    figure, (markups, profits, costs) = panels(1, 3)
    agents = results.tables["agents"]
    steps = results.steps
    for name, colour in zip(shown, cycle(PALETTE), strict=False):
        own = agents[agents.agent == name]
        smooth = own.markup_eur_per_mwh.rolling(max(len(own) // 20, 1), min_periods=1).mean()
        clock.line(markups, smooth, color=colour, label=name)
        clock.line(profits, own.profit_eur.cumsum(), color=colour)
    clock.line(costs, steps.dso_cost_eur.cumsum(), color=BLUE)
    clock.line(costs, steps.truthful_dso_cost_eur.cumsum(), color=GREY, linestyle="--", label="If all were truthful")
    for axes, title in (
        (markups, "Markup, EUR/MWh (moving mean)"),
        (profits, "Profit so far, EUR"),
        (costs, "DSO's cost so far, EUR"),
    ):
        axes.set(title=title)
        clock.mark(axes, ticks=4)
    legend_below(figure)
    return figure
