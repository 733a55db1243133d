"""What ``--fail-on`` asks to be told of."""

from collections.abc import Collection, Sequence
from typing import Any

from enkf_dmd.core.fitted.events import RATE_CHANGE, RateChange
from enkf_dmd.core.judging.verdict import VERDICTS
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.events import event_listing

_CONSTANCY = "constancy"  # the check by which constant rates notice a change that is no jump


def alarms(
    fit: Fitted[Any], wanted: Collection[str], known: Sequence[RateChange] = ()
) -> list[str]:
    """A line for each. A change that was ``known`` before an update is not told again."""
    least = min(
        (VERDICTS.index(each) for each in wanted if each in VERDICTS), default=len(VERDICTS)
    )
    found = [f"the verdict is {fit.verdict}"] * (VERDICTS.index(fit.verdict) >= least)
    if "change" not in wanted:
        return found
    listing, count = event_listing(fit), len(fit.model.rate_changes()) - len(known)
    changes = listing[listing["event"] == RATE_CHANGE].tail(max(count, 0))
    found += [
        f"the {where} changed by {size} at about {time}"
        for _, time, size, where in (changes.to_numpy() if len(changes) else ())
    ]
    return found + [x.advice for x in fit.checks if x.name.startswith(_CONSTANCY) and not x.passed]
