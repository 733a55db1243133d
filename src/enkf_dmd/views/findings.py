"""What a fit has found, in plain sentences, and what each kind of row means."""

from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.core.fitted.events import LEVEL_SHIFT, ONSET, RATE_CHANGE
from enkf_dmd.core.result import BACKGROUND, FEED_THROUGH, REMAINDER
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import attractor_of, has_equations
from enkf_dmd.views.events import listed_events
from enkf_dmd.views.listing import (
    frequency_unit,
    one_unit,
    percent,
    period_text,
    plus_minus,
    rough,
    thinks_in_periods,
)
from enkf_dmd.views.table import persons_unit

_TOLD = 3  # rows that get a sentence of their own

#: A noun phrase for each kind, and what else there is to say about it.
KINDS = {
    "steady": ("a steady oscillation", "Its size stays the same, as far as the data can tell."),
    "ring-down": ("a ring-down", "It oscillates and dies away, like a struck bell."),
    "decay": ("a decay", "It dies away without oscillating."),
    "growing": ("a growing mode", "It grows exponentially, and so does its forecast."),
    "offset": ("a constant level", "Its amplitude is its value."),
    "season": ("a season", "Its pattern repeats. Overtones shape it, and it may change slowly."),
    "overtone": ("an overtone", "Its frequency is a whole multiple of a season's or a cycle's."),
    "driven": (
        "a resonance that noise keeps going",
        "Random forces, such as wind, excite it all the time. Its size and phase therefore "
        "wander, and its forecast fades.",
    ),
    "red noise": ("a slow random variation", "It has no period, and keeps returning to its mean."),
    "forced": ("a response to the inputs", "It would die away without them."),
    "straight trend": ("a straight trend", "The level moves at a constant slope."),
    "wandering trend": ("a wandering trend", "The level or its slope takes random steps."),
    "damped trend": ("a damped trend", "Its slope varies at random, and fades in a forecast."),
    "drifting": ("a drifting mode", "The table gives its rate at the last snapshot."),
    "limit cycle": ("a limit cycle", "The system returns to this oscillation after a disturbance."),
    "transient": ("a transient", "Its rate says how fast the system returns to its limit cycle."),
    "combination": ("a nonlinear correction", "Its rate is a sum of the fixed point's own rates."),
    BACKGROUND: (
        "the background",
        "These rates only shape the spectrum of the noise, or lie outside the range of "
        "frequencies that was asked for. They are not physical modes.",
    ),
    FEED_THROUGH: ("the direct effect of the inputs", "It reaches the sensors at once."),
    REMAINDER: (
        "the part of the signal that the modes do not describe",
        "In a nonlinear fit that is the approach to the attractor, and all that process "
        "noise has caused.",
    ),
}
_ATTRACTORS = {
    "fixed point": "The fitted equations lead to a fixed point, at which the system comes to rest.",
    "limit cycle": "The fitted equations lead to a limit cycle.",
    "neutral orbit": "The path is a closed orbit, and a disturbance would move it to another.",
    "chaos": "The fitted equations are chaotic, so they have no modes, and forecasts soon fail.",
    "runaway": "The path of the fitted equations runs away, so they have no modes.",
    "unsettled": "The path of the fitted equations does not settle, so no modes are listed.",
}


def capitalised(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def kind_meanings(table: pd.DataFrame) -> dict[str, str]:
    """Of the kinds in a `row_frame`."""
    known = (kind for kind in table["kind"] if kind in KINDS)
    nouns = {kind: KINDS[kind][0] for kind in known}
    return {k: f"This is {noun}. " * (k not in noun) + KINDS[k][1] for k, noun in nouns.items()}


def _joined(parts: list[str]) -> str:
    return ", ".join(parts[:-1]) + " and " * (len(parts) > 1) + parts[-1]


def _traits(fit: Fitted[Any], row: pd.Series) -> list[str]:
    length, size = persons_unit(fit)[1], fit.layout.units

    def number(name: str, factor: float = 1) -> str:
        return plus_minus(row[name] * factor, row.get(f"{name}_std", np.nan) * factor)

    traits = []
    if row["frequency"] and thinks_in_periods(fit):
        traits.append(f"a period of {period_text(fit, row['period'], row.get('period_std'))}")
    elif row["frequency"]:
        name = frequency_unit(fit)
        name = name if name.endswith("Hz") else f"cycles per {one_unit(fit)}"
        traits.append(f"a frequency of {number('frequency', length)} {name}")
    elif row["growth_rate"] and not row["kind"].endswith(("trend", "offset")):
        scale = float(f"{1 / abs(row['growth_rate']):.2g}")
        traits.append(f"a time constant of about {period_text(fit, scale)}")
    if np.isfinite(row["quality_factor"]):
        traits.append(f"a damping ratio of {number('damping_ratio', 100)}%")
    if np.nan_to_num(row.get("slope", 0)):
        per = f"{size} per {one_unit(fit)}".strip()
        traits.append(f"a last slope of {number('slope', length)} {per}")
    if np.isfinite(row["amplitude"]):
        word = "a value" if row["kind"] == "offset" else "an amplitude"
        traits.append(f"{word} of {rough(row['amplitude'])} {size}".rstrip())
    return traits


def _rows(fit: Fitted[Any], table: pd.DataFrame) -> list[str]:
    modes = table[table["frequency"].notna() & (table["kind"] != "offset")]
    found = []
    for number, row in modes[:_TOLD].iterrows():
        noun, traits = KINDS.get(row["kind"], [f"a {row['kind']}"])[0], _traits(fit, row)
        found.append(
            f"Mode {number} is {noun}{f', with {_joined(traits)}' if traits else ''}. "
            f"It carries {percent(row['share'])} of the signal's variance."
        )
    if len(rest := modes[_TOLD:]):
        subject = (
            "One more mode carries" if len(rest) == 1 else f"The other {len(rest)} modes carry"
        )
        found.append(f"{subject} {percent(rest['share'].sum())}.")
    if (share := table["share"][table["kind"] == BACKGROUND].sum()) > 0:
        found.append(f"The background, which holds no physical mode, carries {percent(share)}.")
    return found if len(modes) or has_equations(fit) else ["No mode stands out.", *found]


def _events(fit: Fitted[Any]) -> list[str]:
    found, events = [], listed_events(fit)
    for kind, what in (
        (ONSET, "Something set the modes ringing"),
        (LEVEL_SHIFT, "The level jumped"),
        (RATE_CHANGE, "The frequency or the damping of a mode changed suddenly"),
    ):
        when = [fit.layout.axis.show(each.time) for each in events if each.kind == kind]
        if len(when) > _TOLD:
            found.append(f"{what} {len(when)} times, first at {when[0]}.")
        elif when:
            found.append(f"{what} at {_joined(when)}.")
    return found


def findings(fit: Fitted[Any], table: pd.DataFrame) -> list[str]:
    """A few sentences, from the fit's `row_frame`."""
    found = [_ATTRACTORS[attractor_of(fit)]] if has_equations(fit) else []
    found += _rows(fit, table) + _events(fit)
    if fit.time_varying and len(table):
        found.append("The rates drift, and these are their values at the last snapshot.")
    return found
