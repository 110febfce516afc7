import json
from pathlib import Path

import pandas as pd
import pytest

from cosim.studies import UNEXPLAINED, Claim, Study, he, run_study

CLAIMS = [
    Claim("It holds", "1", "1", True).explained("No reason is needed.", "sweep"),
    Claim("It cannot fail", "1", "1", True, by_construction=True),
    Claim("It fails for a reason", "1", "2", False).explained("At half the load it is 1.", "sweep"),
    Claim("It fails", "1", "3", False),
]


@pytest.fixture
def folder(monkeypatch, tmp_path) -> Path:
    study = Study("A title", "A source", {}, CLAIMS, {"sweep": pd.DataFrame({"load": [0.5]})}, list)
    monkeypatch.setattr(he, "conduct", lambda quick: study)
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
