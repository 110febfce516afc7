"""The paper's claims, tested. Its tables' trends follow from the search itself, so others are tested beside them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cosim.studies import Claim
from cosim.studies.he.figures import TABLE_I, TABLE_II
from network.uncertainty.statistics import Share

THRESHOLD_KW = 200
EPSILON = 0.05


def of_tables(tables: Mapping[str, pd.DataFrame], samples: int) -> Iterator[Claim]:
    cuts = tables["participation"]
    rising = {
        "most_kw": "Figure 2: the largest active compensation",
        "most_kvar": "Figure 2: the largest reactive compensation",
    }
    for column, what in (rising | {f"index_{THRESHOLD_KW}": "Figure 3: the number of violations"}).items():
        rank = cuts[column].rank().corr(cuts.participation_p.rank())
        yield Claim(
            f"{what} grows with the participation (rank correlation over 0.9)", "yes", f"{rank:.2f}", bool(rank > 0.9)
        )
    for table, printed, what in (
        (tables["table_1"], TABLE_I, "Table I: a higher threshold"),
        (tables["table_2"], TABLE_II, "Table II: a higher risk"),
    ):
        paper = np.array(list(printed.values()))
        columns = (100 * table.participation_p, 100 * table.participation_q, table.cost)
        effects = (
            ("admits more active DER power", "%", 1),
            ("admits more reactive DER power", "%", 1),
            ("lowers the cost", "$", -1),
        )
        for theirs, values, (effect, unit, sign) in zip(paper.T, columns, effects, strict=True):
            steps = sign * np.diff(values)
            printed_span, our_span = (f"{span[0]:.0f} to {span[-1]:.0f} {unit}" for span in (theirs, values.to_numpy()))
            holds = bool(steps.min() > -1e-3 and steps.sum() > 0)
            # A looser test stops the same sequence of cuts no later.
            yield Claim(f"{what} {effect}", printed_span, our_span, holds, by_construction=True)
    yield _diminishing_returns(tables["table_1"], tables["table_1_dear_pv"])
    yield _risk_in_fresh_draws(pd.concat([tables["table_1"], tables["table_2"]], ignore_index=True), samples)
    yield Claim(
        "Every round's schedule is secure by AC power flow, and meets its import within 1 kW",
        "not tested",
        f"{cuts.secure.sum()} of {len(cuts)} are secure; the import is missed by up to {cuts.import_miss_kw.max():.3f} kW",
        bool(cuts.secure.all() and cuts.import_miss_kw.max() < 1),
    )
    gap = cuts.cone_gap_mva.max()
    yield Claim("The cone relaxation is exact (gap under 1 kVA)", "assumed", f"{1000 * gap:.3f} kVA", bool(gap < 1e-3))


def _diminishing_returns(table: pd.DataFrame, dear_pv: pd.DataFrame) -> Claim:
    """The shape of Table I, which the search does not enforce."""
    printed = np.diff([row[0] for row in TABLE_I.values()])
    gains = 100 * np.diff(table.participation_p)
    other_gains = 100 * np.diff(dear_pv.participation_p)
    verdict = "So it turns on the prices" if other_gains.argmax() == 0 else "That order does not explain the gap"
    return Claim(
        "Table I: of its steps of 100 kW, the first admits the most DER power",
        _points(printed),
        _points(gains),
        bool(gains.argmax() == 0),
    ).explained(
        "The paper gives no prices, and they decide which DERs are cut first. With PV the dearest of them and not the "
        f"cheapest, the steps admit {_points(other_gains)}. {verdict}.",
        "table_1_dear_pv",
    )


def _points(gains: np.ndarray) -> str:
    return ", ".join(f"{gain:.0f}" for gain in gains) + " points"


def _risk_in_fresh_draws(rows: pd.DataFrame, samples: int) -> Claim:
    """A margin in points would let the lowest risk level be passed several times over."""
    rows = rows.drop_duplicates(["threshold_kw", "epsilon"])
    kept = rows.epsilon >= [Share.of(round(share * samples), samples).low for share in rows.confirmed]
    worst = rows.loc[(rows.confirmed / rows.epsilon).idxmax()]
    return Claim(
        "The risk level holds on draws that the search did not use (it is not below their 95 % interval)",
        "not tested",
        f"in {kept.sum()} of {len(rows)} cases; at worst {100 * worst.confirmed:.1f} % at a level of {100 * worst.epsilon:g} %",
        bool(kept.all()),
    ).explained(
        f"The search stops at the first round that passes on its own {samples} draws, and leaves no margin for their "
        f"noise. In the worst case it saw {100 * worst['index']:.1f} %, and fresh draws give {100 * worst.confirmed:.1f} %.",
        "participation",
    )
