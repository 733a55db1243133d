"""From matched runs to the model at another place."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.models.parametric.kriging import interpolate
from enkf_dmd.models.parametric.matching import Track, nearest_first
from enkf_dmd.models.parametric.model import InterpolatedModel
from enkf_dmd.models.parametric.runs import Run


class _Interpolated(NamedTuple):
    rate: complex
    rate_variance: Array
    shape: Array
    shape_variance: Array
    centre: float
    logarithm: complex  # of the amplitude at that time
    logarithm_variance: Array


def _scalars(places: Array, values: Array, variances: Array, place: Array) -> tuple[complex, Array]:
    """Of (n,) complex values with (n, 2) variances, whose parts each have their own process."""
    parts = zip((values.real, values.imag), variances.T, strict=True)
    found = np.array([interpolate(places, x[:, None], v[:, None], place) for x, v in parts])
    return complex(*found[:, 0, 0]), found[:, 1, 0] * [1, np.any(values.imag)]


def _unwrapped(phases: Array, places: Array) -> Array:
    phases = phases.copy()
    for old, new in nearest_first(places):
        phases[new] -= 2 * np.pi * np.round((phases[new] - phases[old]) / (2 * np.pi))
    return phases


def _centre(growth: float, span: float) -> float:
    """The mean time of a mode's energy, where rate and amplitude err independently."""
    times = np.linspace(0, span, 1000)
    return float(np.average(times, weights=np.exp(2 * growth * (times - span * (growth > 0)))))


def _along(track: Track, places: Array, span: float, place: Array) -> _Interpolated:
    rates, rate_variances, shapes, shape_variances, starts, powers = map(
        np.array, zip(*track.values(), strict=True)
    )
    places = places[list(track)]
    rate, rate_variance = _scalars(places, rates, rate_variances, place)
    shape, shape_variance = interpolate(places, shapes, shape_variances, place)
    noise = np.outer(shape_variances.mean(axis=1) / 2 + TINY, np.ones(2))
    if np.isnan(starts).any():  # noise keeps it going, so it has a size and no phase
        sizes = np.log((1 + bool(rate.imag)) * powers + TINY**2) / 2
        (logarithm, variance), centre = _scalars(places, sizes + 0j, noise, place), np.nan
    else:
        centre = _centre(rates.real.mean(), span)
        logarithms = np.log(np.abs(starts) + TINY**2) + 1j * _unwrapped(np.angle(starts), places)
        logarithm, variance = _scalars(places, logarithms + rates * centre, noise, place)
    size = np.linalg.norm(shape)
    return _Interpolated(
        rate, rate_variance, shape / size, shape_variance / size**2, centre, logarithm, variance
    )


def is_usable(track: Track, places: Array, place: Array) -> bool:
    """Whether there is something to interpolate, and the nearest run has the mode."""
    away = np.linalg.norm(places - place, axis=1)
    return len(track) > 1 and away[list(track)].min() <= away.min() * (1 + 1e-9)


def model_at(
    runs: list[Run], tracks: list[Track], places: Array, place: Array, step: float, real: bool
) -> InterpolatedModel:
    """From runs at (n, q) scaled places. The model counts time in units of ``step``."""
    closeness = 1 / (np.sum((places - place) ** 2, axis=1) + TINY)
    closeness /= closeness.sum()
    span, sensors = float(np.mean([run.span for run in runs])), len(runs[0].level)
    found, unlisted = [], closeness @ np.array([run.unlisted for run in runs])
    for track in tracks:
        if is_usable(track, places, place):
            found.append(_along(track, places, span, place))
        else:
            unlisted += sum(closeness[k] * x.power * np.abs(x.shape) ** 2 for k, x in track.items())
    levels, noise = (np.array([getattr(run, name) for run in runs]) for name in ("level", "noise"))
    counts = np.array([[run.length] for run in runs])
    level, level_variance = interpolate(places, levels, noise / counts, place)

    def column(name: str, *shape: int) -> Array:
        return np.array([getattr(each, name) for each in found]).reshape(len(found), *shape)

    return InterpolatedModel(
        real=real,
        span=span / step,
        rates=column("rate") * step + 0j,
        rate_variances=column("rate_variance", 2) * step**2,
        shapes=column("shape", sensors).T + 0j,
        shape_variances=column("shape_variance", sensors).T,
        centres=column("centre") / step,
        logarithms=column("logarithm") + 0j,
        logarithm_variances=column("logarithm_variance", 2),
        level=level,
        unlisted=unlisted + level_variance,
        noise=closeness @ noise,
    )
