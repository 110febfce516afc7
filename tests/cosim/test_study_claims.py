import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cosim.studies import UNEXPLAINED, Claim, Study, he, run_study
from cosim.studies.liu.claims import _why_awards
from cosim.studies.liu.figures import TABLE_IV
from cosim.studies.patig.claims import keeps_risk
from cosim.studies.sanjab.experiments import MODELS
from cosim.studies.sanjab.readings import FIXED_ROOT, FROM_LOAD, OURS
from cosim.studies.sanjab.reasons import verdicts, why_it_fails

CLAIMS = [
    Claim("It holds", "1", "1", True).explained("No reason is needed.", "sweep"),
    Claim("It cannot fail", "1", "1", True, by_construction=True),
    Claim("It fails for a reason", "1", "2", False).explained("At half the load it is 1.", "sweep"),
    Claim("It fails", "1", "3", False),
]


@pytest.fixture
def folder(monkeypatch, tmp_path) -> Path:
    study = Study("A title", "A source", {}, CLAIMS, {"sweep": pd.DataFrame({"load": [0.5]})})
    monkeypatch.setattr(he, "conduct", lambda quick: study)
    monkeypatch.setattr(he.figures, "sections", lambda tables, settings: [])
    run_study("he", True, tmp_path / "out", False, True)
    return tmp_path / "out"


def test_only_a_claim_that_fails_has_a_why(folder):
    claims = json.loads((folder / "study.json").read_text())["claims"]
    assert [claim["why"] for claim in claims] == [None, None, "At half the load it is 1.", UNEXPLAINED]
    assert [claim["experiment"] for claim in claims] == [None, None, "sweep", None]
    assert [claim["by_construction"] for claim in claims] == [False, True, False, False]


def test_the_report_gives_the_reasons_and_marks_what_cannot_fail(folder):
    report = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("At half the load it is 1.", "sweep.csv", UNEXPLAINED, "by construction", "makes 1 of them true"):
        assert words in report


@pytest.mark.parametrize(
    ("epsilon", "available", "holds"),
    [(0.01, 0.9895, True), (0.01, 0.98, False), (0.05, 0.92, False), (0.5, 0.49, True)],
)
def test_a_risk_level_is_judged_in_proportion_to_itself(epsilon, available, holds):
    assert keeps_risk("A unit is available", pd.Series({epsilon: available})).holds is holds


@pytest.mark.parametrize(
    ("holding", "words"),
    [(OURS, "turns on a tie-break"), (FIXED_ROOT, "holds with the root fixed at 1.0 pu (7)"), (None, "No input")],
)
def test_a_why_names_only_the_reading_under_which_the_claim_holds(holding, words):
    others = {reading: Claim("It", "1", "7", reading == holding) for reading in (OURS, FIXED_ROOT, FROM_LOAD)}
    assert words in why_it_fails(others.pop(OURS), others)


def test_a_claim_without_draws_must_also_hold_under_both_ways_of_counting_reactive_power():
    found = {OURS: [Claim("It", "1", "4 %", True)], FROM_LOAD: [Claim("It", "1", "6 %", False)]}
    columns = ("secure", "mva_excess_percent", "loading_excess_percent", "voltage_excess_pu")
    [claim] = verdicts(found, pd.DataFrame({f"{model}_{column}": [True] for model in MODELS for column in columns}))
    assert not claim.holds
    assert claim.ours == "not determined: 4 % (6 % with reactive power counted from the load)"
    assert "tie-break" in claim.why


@pytest.mark.parametrize(
    ("gap_pu", "words"),
    [(0.001, "can account for it"), (0.05, "no curve that we tried reproduces"), (0.011, "No curve that we tried")],
)
def test_a_curve_accounts_for_the_awards_only_if_it_closes_their_gap(gap_pu, words):
    printed = np.array(TABLE_IV["reward 500"])
    by_curve = pd.DataFrame(
        {"curve": "later", "case": "reward 500", "bus": [3, 4, 5], "discharge_pu": printed + gap_pu}
    )
    why = _why_awards("reward 500", printed + 0.012, by_curve)
    assert words in why
    assert f"a gap of {gap_pu:.3f} with the curve later" in why
