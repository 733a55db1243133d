"""Checks of a fit, and the verdict that follows from them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

GOOD, APPROXIMATE, POOR = VERDICTS = "good", "approximate", "poor"
MEANINGS = {
    GOOD: "the model describes the data, so its error bars can be trusted",
    APPROXIMATE: "trust the confirmed rows, but the error bars are rough",
    POOR: "do not use this fit",
}

OF_NEW_DATA = " of new data"  # ends the name of a check that an update has repeated

#: What the figure of each check is.
FIGURES = {
    "prediction": "one-step error over that of an autoregression",
    "whiteness": "share of the errors' variance that their own past predicts",
    "missing peak": "the data's power over the model's, in the band where it is highest",
    "false peak": "the model's power over the data's, in the band where it is highest",
    "tails": "kurtosis of the one-step errors, over that of Gaussian noise",
    "linearity": "share of the errors' variance that powers of the response predict",
    "constancy": "largest drift of a mode's rate, in half-widths of its peak",
    "moving peak": "radians by which the strongest oscillation's phase leaves a straight line",
    "forecast": "error of forecasts of the record's end, over that of the best plain method",
    "background": "share of the signal in sharp peaks that could not be resolved into modes",
    "directions": "share of a field's signal that lies in directions which the model leaves out",
    "confirmation": "share of the signal that is not in unconfirmed, lightly damped oscillations",
    "crowding": "number of unconfirmed oscillations in the strongest peak that has any",
    "growth": "factor by which a mode would grow over another record's length",
    "region": "distance by which the future leaves the data's region, over that region's size",
    "range": "distance beyond the runs' range of a parameter, over that range",
    "matching": "share of the signal in modes that could not be interpolated",
    "convergence": "1 if the last descent stopped before it had settled",
    "budget": "share of the allowed work that the search used",
}

# A part of each warning that comes from no measured check, its row's name, and its verdict.
_WARNINGS = (
    ("transpose it", "time axis", APPROXIMATE),
    ("set aside as", "outliers", GOOD),
    ("no mode stands out", "modes", GOOD),
    ("is chaotic", "attractor", GOOD),
    ("no rates are listed", "attractor", APPROXIMATE),
    ("then saturates", "saturation", APPROXIMATE),
    ("did not converge", "convergence", POOR),
    ("not white", "whiteness", APPROXIMATE),
    ("given noise level", "noise level", APPROXIMATE),
    ("died out", "lost mode", APPROXIMATE),
    ("left out", "left out", APPROXIMATE),
    ("rank", "rank", APPROXIMATE),
    ("stray", "new data", POOR),
    ("too early to tell", "latest data", APPROXIMATE),
    ("disagree with growth", "limit on growth", POOR),
    ("no effect", "inputs", APPROXIMATE),
    ("alias", "aliases", APPROXIMATE),
    ("are rounded to steps", "rounding", APPROXIMATE),
    ("not sought", "short periods", APPROXIMATE),
)


class Check(NamedTuple):
    """One diagnostic. If it failed, ``advice`` says what is wrong; see `advice.advised`."""

    name: str
    figure: float
    verdict: str = GOOD
    advice: str = ""

    @property
    def passed(self) -> bool:
        """Whether it leaves the verdict at good."""
        return self.verdict == GOOD

    def of_new_data(self) -> "Check":
        """As the repetition of a check in an update."""
        advice = self.advice and f"in the latest data, {self.advice}"
        return self._replace(name=self.name + OF_NEW_DATA, advice=advice)

    @classmethod
    def of(
        cls, name: str, figure: float, failed: object, advice: str, poor: object = False
    ) -> "Check":
        """One that may have ``failed``, and then perhaps so badly that the fit is ``poor``."""
        if not failed:
            return cls(name, float(figure))
        return cls(name, float(figure), POOR if poor else APPROXIMATE, advice)


#: Stands in for the checks of a fit that was saved before there were any.
UNCHECKED = Check(
    "checked", np.nan, APPROXIMATE, "an earlier release saved this fit unchecked; fit it again"
)


def with_warnings(checks: Sequence[Check], warnings: Iterable[str]) -> list[Check]:
    """The checks, and a row for each warning that is not already the advice of one."""
    rows, known = list(checks), {check.advice for check in checks}
    for text in (text for text in warnings if text not in known):
        found = (entry[1:] for entry in _WARNINGS if entry[0] in text)
        name, verdict = next(found, ("other", APPROXIMATE))
        rows.append(Check(name, np.nan, verdict, text))
    return rows


def verdict_of(checks: Iterable[Check]) -> str:
    """That of the worst."""
    return max((check.verdict for check in checks), key=VERDICTS.index, default=GOOD)


def convergence(converged: bool, poor: bool = True) -> Check:
    """Whether the last descent reached its minimum."""
    advice = "the fit did not converge, so the rates and their error bars may be wrong"
    return Check.of("convergence", not converged, not converged, advice, poor)


def budget_check(used: float) -> Check:
    """Whether a search that ``used`` that share of its budget came to its end."""
    advice = (
        "the search used up its budget of work, so this is the best model so far and modes may "
        "be missing"
    )
    return Check.of("budget", used, used > 1, advice)
