"""The paper's claims, tested. Where it says "close" or "minimal", the claim states our threshold for that."""

from collections.abc import Iterator

import pandas as pd

from cosim.studies import Claim
from cosim.studies.sanjab.experiments import MEASURES, MODELS
from cosim.studies.sanjab.markets import CASES

NAMES = {"dlmp": "DLMP", "voltage": "voltage", "flow": "flow", "revenue": "revenue"}
# Tables 1 and 2. Rows SL2 and SL2-s2 are relative to SL1; row SL2-N is the RMSE itself.
PAPER_RMSE = {
    ("case141", "SL2"): (0.70, 0.51, 0.92, 0.18),
    ("case141", "SL2-s2"): (0.49, 3.73, 0.61, 0.17),
    ("case141", "SL2-N"): (0.03, 3e-6, 0.002, 0.004),
    ("case69", "SL2"): (0.022, 0.24, 0.91, 0.41),
    ("case69", "SL2-N"): (0.02, 3e-5, 0.001, 0.01),
}
PAPER_PRICE_GAP = {"SL1": 3.74, "SL2": 3.06}


def _by_seed(draws: pd.DataFrame, feeder: str, column: str) -> pd.DataFrame:
    """The seeds that clear in every case."""
    by_case = draws[draws.feeder == feeder].pivot(index="seed", columns="case", values=column)
    return by_case.reindex(columns=list(CASES)).dropna()


def _trend(claim: str, paper: str, ours: str, true_in: pd.Series) -> Claim:
    """A claim holds if it is true in most draws."""
    if true_in.empty:
        return Claim(claim, paper, "no draw clears", False)
    share = float(true_in.mean())
    return Claim(claim, paper, f"{ours}; true in {true_in.sum()} of {len(true_in)} draws", share > 0.5, share)


def congestion_claim(model: str) -> str:
    return f"The {model.upper()} market removes the congestion (AC power flow)"


def rmse_table(draws: pd.DataFrame) -> pd.DataFrame:
    """Tables 1 and 2, as medians over the draws."""
    rows = []
    for (feeder, case), printed in PAPER_RMSE.items():
        for measure, paper in zip(MEASURES, printed, strict=True):
            rmse = _by_seed(draws, feeder, f"{measure}_rmse")
            ours = rmse.SL2 if case == "SL2-N" else rmse[case] / rmse.SL1
            quartiles = dict(
                zip(("lower_quartile", "median", "upper_quartile"), ours.quantile([0.25, 0.5, 0.75]), strict=True)
            )
            rows.append({"feeder": feeder, "case": case, "measure": measure, "paper": paper, **quartiles})
    return pd.DataFrame(rows)


def ac_table(draws: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (feeder, case), part in draws.groupby(["feeder", "case"], sort=False):
        for model in MODELS:
            worst = {name: part[f"{model}_{name}"].max() for name in ("voltage_excess_pu", "loading_excess_percent")}
            errors = {name: part[f"{model}_{name}"].median() for name in ("ac_voltage_rmse_pu", "ac_flow_rmse_mva")}
            counts = {"draws": len(part), "secure": part[f"{model}_secure"].sum()}
            rows.append({"feeder": feeder, "case": case, "model": model, **counts, **worst, **errors})
    return pd.DataFrame(rows)


def of_draws(draws: pd.DataFrame) -> Iterator[Claim]:
    for case, paper_gap in PAPER_PRICE_GAP.items():
        part = draws[(draws.feeder == "case141") & (draws.case == case)]
        where = f"141-bus, {case}"
        levels = part.lp_price_levels
        gap = part.price_gap_percent
        yield _trend(
            f"{where}: the LP has three price levels (0.01 EUR/MWh apart or more)",
            "3",
            f"median {levels.median():g}",
            levels == 3,
        )
        yield _trend(f"{where}: DLMPs differ by under 5 %", f"{paper_gap} %", f"median {gap.median():.2f} %", gap < 5)
        at_root = part.root_gap_percent >= gap - 0.01
        yield _trend(
            f"{where}: DLMPs differ most at the root (within 0.01 points)",
            "yes",
            f"median {part.root_gap_percent.median():.2f} % there",
            at_root,
        )
        flow = 100 * part.flow_rmse / part.largest_flow_mva
        yield _trend(
            f"{where}: flows coincide (RMSE under 1 % of the largest)", "yes", f"median {flow.median():.2f} %", flow < 1
        )
    for k, measure in enumerate(MEASURES):
        for feeder in ("case141", "case69"):
            rmse = _by_seed(draws, feeder, f"{measure}_rmse")
            claim = f"{feeder[4:]}-bus: more spread lowers the {NAMES[measure]} RMSE"
            ratio = rmse.SL2 / rmse.SL1
            yield _trend(claim, f"ratio {PAPER_RMSE[feeder, 'SL2'][k]}", f"median {ratio.median():.2f}", ratio < 1)
    for k, measure in enumerate(MEASURES):
        rmse = _by_seed(draws, "case141", f"{measure}_rmse")
        ratio = rmse["SL2-s2"] / rmse.SL2
        paper = PAPER_RMSE["case141", "SL2-s2"][k] / PAPER_RMSE["case141", "SL2"][k]
        claim = f"141-bus: a wider voltage band {'raises' if paper > 1 else 'lowers'} the {NAMES[measure]} RMSE"
        yield _trend(claim, f"ratio {paper:.2f}", f"median {ratio.median():.2f}", (ratio > 1) == (paper > 1))
    for model in MODELS:
        secure = draws[f"{model}_secure"]
        overload = draws[f"{model}_loading_excess_percent"].max()
        ours = f"secure in {secure.sum()} of {len(secure)} markets; the worst overload is {overload:.2f} points"
        # Security is no trend: most markets being secure would hide a feeder on which none is.
        yield Claim(congestion_claim(model), "not tested", ours, bool(secure.all()), float(secure.mean()))


def of_samples(dlmp: pd.DataFrame, flow: pd.DataFrame) -> Iterator[Claim]:
    gap = 100 * (dlmp.lp_mean / dlmp.socp_mean - 1).abs()
    ours = f"{gap.max():.2f} %, at bus {dlmp.bus[gap.idxmax()]}"
    yield Claim("Monte Carlo: mean DLMPs differ by under 5 %", "1.85 %, at the root", ours, bool(gap.max() < 5))
    spread = dlmp[["lp_cv_percent", "socp_cv_percent"]].max()
    ours = f"up to {spread.iloc[0]:.1f} % (LP), {spread.iloc[1]:.1f} % (SOCP)"
    yield Claim("Monte Carlo: DLMPs vary little (CV under 10 %)", "minimal", ours, bool(spread.max() < 10))
    largest = flow.socp_mean.max()
    error = 100 * ((flow.lp_mean - flow.socp_mean) ** 2).mean() ** 0.5 / largest
    yield Claim(
        "Monte Carlo: mean flows coincide (RMSE under 1 % of the largest)", "yes", f"{error:.2f} %", bool(error < 1)
    )
    unlike = flow[(flow.lp_cv_percent - flow.socp_cv_percent).abs() > 20]
    size = 100 * unlike.socp_mean.max() / largest if len(unlike) else 0.0
    claim = "Monte Carlo: flow CVs differ (by 20 points) only on lines under 10 % of the largest flow"
    yield Claim(claim, "yes", f"{len(unlike)} such lines, the largest at {size:.1f} %", bool(size < 10))
