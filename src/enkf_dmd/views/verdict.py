"""The verdict, the checks and the choice of model, as frames and in words."""

import re
from typing import Any

import pandas as pd

from enkf_dmd.core.fitted.history import CHOICE
from enkf_dmd.core.judging.verdict import FIGURES, MEANINGS, OF_NEW_DATA, Check
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.listing import frequency_unit
from enkf_dmd.views.table import persons_unit

_FREQUENCY = re.compile(r"(?<=near frequency )-?\d[\d.]*(e[-+]\d+)?")


def in_table_units(check: Check, fit: Fitted[Any]) -> Check:
    """A check names a frequency in cycles for each unit of the times, and the table may not."""

    def converted(found: re.Match[str]) -> str:
        return f"{float(found[0]) * persons_unit(fit)[1]:.4g} {frequency_unit(fit)}".rstrip()

    return check._replace(advice=_FREQUENCY.sub(converted, check.advice))


def _measures(check: Check) -> str:
    return FIGURES.get(check.name.removesuffix(OF_NEW_DATA), "")


def check_frame(fit: Fitted[Any]) -> pd.DataFrame:
    """See `Estimator.checks`."""
    rows = [
        (each.name, each.figure, each.passed, each.verdict, _measures(each), each.advice)
        for each in fit.checks
    ]
    columns = ["check", "figure", "passed", "verdict", "measures", "advice"]
    return pd.DataFrame(rows, columns=columns).set_index("check")


def check_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """The same as text, without the advice."""
    frame = check_frame(fit).reset_index()
    return pd.DataFrame(
        {
            "check": frame["check"],
            "result": frame["verdict"].where(~frame["passed"], "passed"),
            "figure": ["" if value != value else f"{value:.3g}" for value in frame["figure"]],
            "what the figure is": frame["measures"],
        }
    )


def describe_verdict(fit: Fitted[Any]) -> str:
    """One line."""
    meaning = MEANINGS[fit.verdict]
    if not fit.confirmations:
        meaning = meaning.replace("trust the confirmed rows", "the modes may be right")
    if not fit.has_uncertainty:
        meaning = meaning.partition(", ")[0]
    return f"{fit.verdict}: {meaning}"


def reasons(fit: Fitted[Any]) -> list[str]:
    """What each failed check and each other warning says."""
    return [check.advice for check in fit.checks if check.advice]


def step_listing(fit: Fitted[Any]) -> pd.DataFrame:
    """The changes that the search kept, and the models that were compared at its end."""
    rows = [
        (x.stage, x.change, x.terms, f"{x.criterion:.1f}".replace("nan", ""), "kept" * int(x.kept))
        for x in fit.steps
        if x.kept or x.stage == CHOICE
    ]
    return pd.DataFrame(rows, columns=["stage", "step", "terms", "criterion", "outcome"])
