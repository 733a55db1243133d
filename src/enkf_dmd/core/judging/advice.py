"""What to try after a failed check. A remedy is named only if it would change something."""

from collections.abc import Callable, Mapping
from typing import Any

from enkf_dmd.core.judging.verdict import Check

Settings = Mapping[str, Any]  # an estimator's arguments, its name, and whether it has inputs


def _unused(name: str, value: object = None) -> Callable[[Settings], bool]:
    """Whether an option exists, and has this ``value`` so far."""
    return lambda given: name in given and given[name] == value


def _used(name: str) -> Callable[[Settings], bool]:
    return lambda given: given.get(name) is not None


def _always(_: Settings) -> bool:
    return True


def _has_no_range(given: Settings) -> bool:
    return _unused("frequency_range")(given) and _unused("period_range")(given)


_may_drift = _unused("time_varying", False)
_FREED = {
    "use KalmanDMD": lambda given: given["estimator"] != "KalmanDMD",
    "give no rank": _used("rank"),
    "give no noise": _used("noise"),
    "leave out driven=False": lambda given: given.get("driven") is False,
}
_SHORTER = {"fit a shorter part of the record": _always}
_DRIFTING = {"fit with time_varying=True": _may_drift, "fit parts of the record": _always}
_REMEDIES: dict[str, dict[str, Callable[[Settings], bool]]] = {
    "prediction": _FREED,
    "whiteness": {
        **_FREED,
        "give the inputs that act": lambda x: "delays" in x and not x["inputs"],
    },
    "missing peak": {
        "give a frequency_range around it": _has_no_range,
        "give its period if you know it": _unused("periods"),
    },
    "tails": {
        "try robust=True if single values are at fault": lambda x: not x.get("robust", True),
    },
    "constancy": _DRIFTING,
    "moving peak": _DRIFTING,
    "forecast": {"give the season's period if you know it": _unused("periods"), **_FREED},
    "crowding": {
        "fit with time_varying=True if its frequency may move": _may_drift,
        "fit with driven=True if something keeps it going": _unused("driven"),
    },
    "confirmation": {"fit with time_varying=True if the rates may move": _may_drift, **_SHORTER},
    "growth": {
        "forecast briefly": _always,
        "try growth='stable'": _unused("growth", "free"),
        "let NonlinearDMD look for what limits it": lambda x: x["estimator"] != "NonlinearDMD",
    },
    "convergence": {"try a lower rank": _always, **_SHORTER},
    "budget": {"give a rank": _unused("rank"), "give a frequency_range": _has_no_range, **_SHORTER},
}


def advised(check: Check, settings: Settings) -> Check:
    """A failed check, with what is left to try after the statement of its fault."""
    remedies = [text for text, helps in _REMEDIES.get(check.name, {}).items() if helps(settings)]
    if check.passed or not remedies:
        return check
    return check._replace(advice=f"{check.advice}; {', or '.join(remedies)}")
