"""How evenly times are spaced, which is the evidence between two readings of them."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.units import seconds_in
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.times.names import names_frequency

_REGULAR = 0.12  # of the median step: months and rounded times differ by less
_MOSTLY = 0.9
_ROUNDED = 0.01


def steps_of(times: Array) -> Array:
    """Steps (m - 1,) as floats: seconds if the times are dates or durations."""
    steps = np.diff(times)
    if steps.dtype == object:  # of a model's calendar; NumPy before 2.4 cannot divide those
        steps = steps.astype("timedelta64[us]")
    return steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps * 1.0


def regular_steps(times: Array) -> Array:
    """Which (m - 1,) steps are about the median one."""
    steps = steps_of(times)
    moving = steps[steps != 0]
    usual = np.median(moving) if len(moving) else np.nan
    return np.abs(steps - usual) < _REGULAR * abs(usual)


def sparseness(times: Array) -> float:
    """The mean step between distinct times over the median one; 1 if they are even."""
    steps = steps_of(np.unique(times))
    return float(steps.mean() / np.median(steps)) if len(steps) else 1.0


def runs_one_way(values: Array) -> bool:
    """Whether nearly all steps that move go the same way."""
    steps = np.diff(values[values == values] * 1.0)
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(up, down) >= _MOSTLY * max(up + down, 1))


def counts_evenly(values: Array) -> bool | None:
    """Whether numbers advance like a clock; None if they only rise or only fall."""
    steps = np.diff(values[values == values] * 1.0)
    if not len(steps) or max(np.mean(steps > 0), np.mean(steps < 0)) < _MOSTLY:
        return False
    # A clock's steps repeat, apart from rounding and gaps; a smooth signal's steps creep.
    early, late = map(np.median, np.array_split(np.append(steps, steps[-1]), 2))
    regular = regular_steps(values[values == values]).mean() > 0.7
    return True if regular and abs(early - late) <= 0.002 * abs(early) else None


def counted(count: int, account: Account, step: float | None = None) -> Array:
    """Times (count,) for snapshots that have none; the file may state a ``step``."""
    step = account.flag("dt") or step
    account.time_source = f"counting, {step:g} apart" if step else "counting (--dt sets the step)"
    return np.arange(count) * (step or 1.0)


def with_given_step(times: Array, unit: str, account: Account) -> Array:
    """Obey ``--dt`` in a file that has (m,) times: scale a counter, or check real times."""
    dt = account.flag("dt")
    if dt is None or account.earlier.get("dt_is_idle"):
        return times
    steps = steps_of(np.unique(times))
    step = account.earlier.get("counter_step") or (np.median(steps) if len(steps) else None)
    numbers = times.dtype.kind in "iuf"
    if numbers and unit in ("", "1") and not np.any(times % 1):
        account.decisions["counter_step"] = step = float(step or 1)
        account.time_source += f", scaled to steps of {dt:g}"
        return times * (dt / step)
    lengths = [1.0] if numbers else [seconds_in(name) or 1 for name in ("s", "min", "h", "d")]
    if step is not None and not any(abs(dt * each / step - 1) < _ROUNDED for each in lengths):
        shown = f"{step:g} {unit if numbers else 's'}".strip()
        raise DataError(
            f"--dt {dt:g} contradicts the times in the file, whose step is {shown}; "
            "drop it, or add --time none"
        )
    return times


def refuse_a_spectrum(name: str) -> None:
    """Raise if the axis that would be taken for the time is one of frequency."""
    if names_frequency(name):
        raise DataError(
            f"it runs along {name!r}, so it holds a spectrum or a frequency response, and only "
            f"records in time can be fitted; if that is wrong, give --time '{name}'"
        )
