"""Forecasts that a fit has to beat. They get the gaps of the past filled in, as they need."""

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.estimators.baselines import ExactDMD


def _on_even_steps(past: Array, times: Array) -> Array:
    """The past, without gaps, at its median step, ending at the last snapshot."""
    step, filled = np.median(np.diff(times)), interpolate_gaps(past, times)
    if np.abs(np.diff(times) / step - 1).max() < 0.2:  # months count as even
        return filled
    count = min(int((times[-1] - times[0]) / step) + 1, 10 * len(times))
    grid = times[-1] - step * np.arange(count)[::-1]
    return np.array([np.interp(grid, times, row) for row in filled])


def _exact_dmd(past: Array, leads: Array, season: int, rank: int) -> Array:
    """Exact DMD at the rank of the fit, with delays if sensors are few, from the last snapshot."""
    sensors, count = past.shape
    delays = min(-(-max(2 * season, 4 * rank) // sensors), count // 3 + 1)
    rows = np.vstack([past[:, lag : count - delays + 1 + lag] for lag in range(delays)])
    usable = np.linalg.matrix_rank(rows[:, :-1])
    model = ExactDMD(int(np.clip(rank, 1, usable))).fit(rows)
    weights = np.linalg.lstsq(model.modes, rows[:, -1], rcond=None)[0]
    values = (model.modes[-sensors:] * weights) @ model.eigs[:, None] ** leads
    return values if np.iscomplexobj(past) else values.real


def forecasts(past: Array, times: Array, ahead: Array, season: int, rank: int) -> dict[str, Array]:
    """Each method's (d, n) forecast of the times ``ahead``, from (d, m) values at ``times``."""
    even = _on_even_steps(past, times)
    count, steps = even.shape[1], np.diff(ahead, prepend=times[-1]) / np.median(np.diff(times))
    regular = np.abs(steps - 1).max() < 0.2
    leads = np.maximum(np.round(np.cumsum(np.round(steps) if regular else steps)), 1).astype(int)
    season = min(season, count - 1)
    cycles = -(-leads // season)
    last_time = count - 1 + leads - cycles * season
    drift = np.mean(even[:, season:] - even[:, :-season], axis=1, keepdims=True)
    means = [even[:, index % season :: season].mean(axis=1) for index in last_time]
    return {
        "persistence": np.repeat(even[:, -1:], len(leads), axis=1),
        "seasonal-naive": even[:, last_time],
        "seasonal-naive with drift": even[:, last_time] + drift * cycles,
        "climatology": np.column_stack(means),
        "exact DMD": _exact_dmd(even, leads, season, rank),
    }
