import numpy as np
import pandas as pd
import pytest

from enkf_dmd.experiments.figures.publish import readable
from enkf_dmd.experiments.scores.printed import sample_cells
from enkf_dmd.experiments.scores.statements import statements_of


def card(verdicts, statement="one", claim_of="the paper"):
    rows = {"verdict": verdicts, "statement": statement, "claim_of": claim_of, "experiment": "e"}
    names = [f"reading {index}" for index in range(len(verdicts))]
    rows |= {"case": "with some setting"}
    return pd.DataFrame(rows | {"claim": names, "reason": [f"figure of {n}" for n in names]})


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        (["reproduced", "reproduced"], "reproduced"),
        (["reproduced", "not"], "partly"),
        (["not", "partly"], "partly"),
        (["not", "not"], "not"),
    ],
)
def test_a_statement_counts_once_and_follows_its_checks(checks, verdict):
    (statement,) = statements_of(card(checks), {"one": {"text": "It works"}})
    assert (statement.text, statement.verdict) == ("It works", verdict)
    reasons = " ".join(statement.reasons)
    assert all(f"figure of reading {checks.index(each)}" in reasons for each in checks)
    assert "With some setting, " in reasons and "“" not in reasons


def test_a_row_without_a_statement_is_its_own_and_ours_do_not_count():
    found = statements_of(card(["not", "reproduced"], np.nan), {})
    assert [(each.text, each.verdict) for each in found] == [
        ("reading 0", "not"),
        ("reading 1", "reproduced"),
    ]
    assert not statements_of(card(["not"], claim_of="us"), {})


def test_medians_are_rounded_as_their_errors_allow_beside_the_papers_number():
    draws = np.linspace(-1, 1, 101)  # the median's standard error is a tenth of the half-width
    row = {"true": 0.5} | sample_cells("rough", 0.51234 + 0.3 * draws, 0.4321)
    shown = readable(pd.DataFrame([row | sample_cells("fine", 0.51234 + 0.003 * draws)]))
    assert shown.values.tolist() == [
        ["rough", "0.4321", "0.51 (0.24 to 0.78)"],
        ["fine", "", "0.5123 (0.5096 to 0.5150)"],
    ]


def test_a_quantity_that_some_seeds_lack_has_no_error_and_no_range():
    cells = sample_cells("method", np.array([0.5, np.nan, 0.6, 0.7]), 0.4)
    assert pd.Series(cells).dropna().to_dict() == {"method, paper": 0.4}
