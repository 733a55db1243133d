"""Check what the user says of a system, and put it in the models' terms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import Decomposition
from enkf_dmd.core.rules import Rules
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.time_axis import TimeAxis
from enkf_dmd.data.units import Length, as_length, in_unit_of
from enkf_dmd.errors import DataError

_CLUMPED = 0.3  # steps: where a tenth of the gaps are shorter, the times suit far shorter periods
_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_ROUND = 0.02  # steps
_MANY_OVERTONES = 1000  # a smaller number may just stand for all that the times resolve
_UNSEEN = 1e-6  # what is left of a wave at the times, once its mean is taken out


def lengths(values: Any, name: str) -> tuple[Length, ...] | None:
    """One length of time or several, as a setting."""
    if values is None:
        return None
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(as_length(value, name) for value in (values if several else [values])) or None


def delay_lengths(values: Any) -> tuple[Length, ...] | None:
    """The setting ``delays``, which may be zero."""
    if values is None:
        return None
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(as_length(x, "delays", zero=True) for x in (values if several else [values]))


def delay_steps(given: tuple[Length, ...], count: int, axis: TimeAxis, clock: Clock) -> Array:
    """The same for each of ``count`` inputs, in steps."""
    if len(given) not in (1, count):
        raise DataError(f"there are {len(given)} delays for {count} input{'s' * (count > 1)}")
    steps = np.array([in_unit_of(axis, each) for each in given]) / clock.step
    if steps.min() < 0:
        raise DataError("delays cannot be negative: a response does not come before its cause")
    return np.broadcast_to(
        np.where(np.abs(steps - steps.round()) < _ROUND, steps.round(), steps), count
    )


def frequency_band(values: Any) -> tuple[float, float] | None:
    """The setting ``frequency_range``."""
    if values is None:
        return None
    try:
        low, high = map(float, () if isinstance(values, str) else values)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high < np.inf:
        raise DataError(
            "frequency_range must be (lowest, highest), two numbers from zero up, in cycles for "
            f"each unit of time; it is {values!r}"
        )
    return low, high


def _calendar(axis: TimeAxis, step: float) -> tuple[float, ...] | None:
    if not axis.epoch:
        return None
    periods = np.array([1, 7, _DAYS_IN_A_YEAR.get(axis.calendar, 365.2425)]) / step
    # Months have no one length, so twelve mean steps are only nearly a year.
    periods = np.where(np.abs(periods - periods.round()) < _ROUND, periods.round(), periods)
    return tuple(periods[periods >= 2].tolist())


def as_rules(
    settings: dict[str, Any], axis: TimeAxis, clock: Clock, steps: Array, real: bool
) -> Rules:
    """The rules of a `KalmanDMD` with these settings, for snapshots at (m,) steps."""

    def frequencies(name: str) -> list[float]:
        periods = [in_unit_of(axis, each) for each in settings[name] or ()]
        if min(periods, default=1) < 0 and (real or name != "periods"):
            raise DataError(f"{name} must be positive")
        return [2 * np.pi * clock.step / period for period in periods]

    known, band = frequencies("periods"), frequencies("period_range")
    if band and band[0] <= band[1]:
        raise DataError("period_range must be (shortest, longest)")
    if cycles := settings["frequency_range"]:
        band = [2 * np.pi * clock.step * each for each in cycles[::-1]]
        if band[1] >= np.pi and are_whole_steps(steps):
            raise DataError(
                f"frequency_range starts at {cycles[0]:g}, but these times show no frequency above "
                f"{0.5 / clock.step:g} cycles for each unit of time (days, for dates)"
            )
        band[0] = min(band[0], np.pi) if are_whole_steps(steps) else band[0]
    if len(set(known)) < len(known):
        raise DataError("periods holds the same period twice")
    for frequency, period in zip(known, settings["periods"] or (), strict=True):
        if np.std(np.exp(1j * frequency * steps)) < _UNSEEN:
            raise DataError(
                f"a period of {period} looks constant at these times, so it cannot be fitted"
            )
    if (1 + real) * len(known) + 1 >= len(steps):
        raise DataError(f"{len(steps)} snapshots are too few for {len(known)} known periods")
    if (settings["harmonics"] or 0) > max(len(steps), _MANY_OVERTONES):
        raise DataError(f"{len(steps)} snapshots cannot show {settings['harmonics']} harmonics")
    return Rules(
        driven=settings["driven"],
        growth=settings["growth"],
        frequencies=tuple(known),
        band=(band[1], band[0]) if band else None,
        overtones=settings["harmonics"],
        calendar=_calendar(axis, clock.step),
        moving=settings["time_varying"],
        step=clock.step,
    )


def unsought_periods(steps: Array, clock: Clock, axis: TimeAxis) -> str:
    """A note if the times are uneven enough to show periods below two steps; else empty."""
    if are_whole_steps(steps):
        return ""
    shortest = f"{2 * clock.step:.4g} {axis.short_unit}".strip()
    return (
        f"the times are uneven, and periods shorter than {shortest} (twice the median step) were "
        "not sought; give period_range (--period-range) to look for them"
    )


def may_hide_a_period(steps: Array, result: Decomposition) -> bool:
    """Whether that note is a reason to doubt the fit."""
    return bool(not result.rates.imag.any() or np.quantile(np.diff(steps), 0.1) < _CLUMPED)


def about_terms(settings: dict[str, Any]) -> list[str]:
    """The names of the given settings that only a model with terms can obey."""
    names = "driven", "periods", "period_range", "frequency_range", "harmonics", "delays"
    return [name for name in names if settings[name]] + ["growth"] * (settings["growth"] != "free")
