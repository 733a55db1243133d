"""Check any fit by its one-step errors.

A check fails only if its figure is both beyond chance and large enough to matter, because a long
record detects that every model is a little wrong.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, special

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, runs
from enkf_dmd.core.estimates.autoregression import autoregression, most_lags, regularised
from enkf_dmd.core.judging.confirmation import (
    Confirmation,
    Modes,
    confirmation,
    confirmations,
    crowding,
    sharp_share,
    with_moving_peak,
)
from enkf_dmd.core.judging.prominence import Bands
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import FALSE_ALARM, PREDICTABLE, TESTED_LAGS, is_white
from enkf_dmd.core.spectrum import is_sharp
from enkf_dmd.core.whole_steps import fill_their_steps, on_steps

CHECKED_SERIES = 12  # the leading ones stand for more
_CHECKED_VALUES = 2**16  # the last ones stand for more
_ROUNDING = 1e-16  # of the data's energy
_NO_ERROR = 1e-6  # of the largest variance: a direction with less is not judged, as a stuck sensor
_WORSE = 1.1  # times an autoregression's error
_PEAK = 2.0  # times the power
_DOMINANT = 0.5  # of the errors' variance: one missing peak with more is a major mode
_TAILS = 1.5  # times the Gaussian kurtosis
_GROWTH = 2.0  # over another record's length


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a fit is checked by.

    Attributes
    ----------
    times : (m,)
        In steps.
    values, errors : (m, k)
        A few series, and the errors of their one-step forecasts, with NaN in gaps.
    white, exact : bool
        Whether the errors passed the model's own test of whiteness, or are only rounding.
    log_likelihood : float
        Of all the data, in their own units.
    checks : list of Check
        Those that only the model can make.
    struck : bool
        Whether the model has allowed for blows, so that its errors need not be Gaussian.
    modes : Modes or None
        Those that are listed, in these series, if their rates are constant.
    """

    times: Array
    values: Array
    errors: Array
    white: bool
    exact: bool = False
    log_likelihood: float
    checks: list[Check] = field(default_factory=list)
    modes: Modes | None = None
    struck: bool = False


def gaussian_log_likelihood(squares: float, count: float, real: bool, variance: float = 0) -> float:
    """Of ``count`` values of white noise, whose ``variance`` is by default the likeliest."""
    variance, share = variance or squares / max(count, 1) + TINY**2, 0.5 if real else 1
    return float(-share * (count * np.log(np.pi * variance / share) + squares / variance))


def in_data_units(log_likelihood: float, units: Array, counts: Array, real: bool) -> float:
    """From that of (d,) sensors, each divided by its unit, with so many values each."""
    return float(log_likelihood - (2 - real) * counts @ np.log(units))


def residual_evidence(times: Array, values: Array, errors: Array, unit: float) -> Evidence:
    """Of a fit whose (d, m) ``errors`` should be white noise; both arrays are in that ``unit``."""
    squares, real = energy(errors), np.isrealobj(values)
    likelihood = gaussian_log_likelihood(squares, errors.size, real)
    widest = np.argsort(-values.var(axis=1))[:CHECKED_SERIES]
    return Evidence(
        times=times,
        values=values[widest].T,
        errors=errors[widest].T,
        white=is_white(errors[widest], len(widest), len(times)),
        exact=squares < _ROUNDING * energy(values),
        log_likelihood=in_data_units(likelihood, np.array([unit]), np.array([errors.size]), real),
    )


def _log_spread(covariance: Array) -> float:
    """The logarithm of the geometric mean of the standard deviations along its axes."""
    return float(np.linalg.slogdet(regularised(covariance))[1] / (2 * len(covariance)))


def _covariance(table: Array) -> Array:
    return adjoint(table) @ table / len(table)


def _prediction(values: Array, errors: Array, white: bool) -> list[Check]:
    """Against an autoregression on the stretches without gaps."""
    complete = ~np.isnan(values + errors).any(axis=1)
    tables = [values[run] for run in runs(complete)]
    if not tables or not (most := most_lags(list(map(len, tables)), values.shape[1], TESTED_LAGS)):
        return []
    values = values - (mean := values[complete].mean(axis=0))
    plain = autoregression([each - mean for each in tables], values.shape[1], most)
    ours, total = (_covariance(each[complete]) for each in (errors, values))
    ratio = np.exp(_log_spread(ours) - _log_spread(plain.covariance))
    left, least = (
        np.mean(x.diagonal().real / total.diagonal().real) for x in (ours, plain.covariance)
    )
    advice = (
        f"a plain autoregression predicts the next snapshot {ratio:.2g} times as well, so the "
        "model misses part of the dynamics"
    )
    failed = not white and ratio > _WORSE + 2 / np.sqrt(complete.sum())
    return [Check.of("prediction", ratio, failed, advice, 1 - left < (1 - least) / 2)]


def _whiteness(errors: Array, white: bool) -> list[Check]:
    if not (most := most_lags([len(errors)], errors.shape[1], TESTED_LAGS)):
        most, errors = min(len(errors) // 8, 1), errors[:, :1]
    found, total = autoregression([errors], errors.shape[1], most), energy(errors) / len(errors)
    share = max(1 - found.covariance.trace().real / total, 0) * bool(found.order)
    advice = (
        f"the residuals are not white: their past predicts {share:.0%} of their variance, so the "
        "error bars are rough"
    )
    return [Check.of("whiteness", share, not white and share > PREDICTABLE, advice)]


def _peaks(errors: Array, rates: Array, step: float) -> list[Check]:
    """Where the model's spectrum is right, that of its errors is flat."""
    real, (count, series) = np.isrealobj(errors), errors.shape
    power = np.mean(np.abs((fft.rfft if real else fft.fft)(errors, axis=0)) ** 2, axis=1)
    cycles = (fft.rfftfreq if real else fft.fftfreq)(count, step)
    power, cycles = (each[1 : -1 if real else None] for each in (power, cycles))
    if not len(power):
        return []
    sums = np.append(0, np.cumsum(power / (power.mean() + TINY)))
    peaks = rates.imag[is_sharp(rates)] / (2 * np.pi * step)
    chance, high, low = FALSE_ALARM / (4 * len(power)), [], []
    for width in (width for width in (1, 4, 16, 64) if 8 * width <= len(power)):
        means, shape = (sums[width:] - sums[:-width]) / width + TINY, width * series
        inside = (cycles[: len(means), None] <= peaks) & (peaks <= cycles[width - 1 :, None])
        top, bottom = int(means.argmax()), int(np.where(inside.any(axis=1), means, np.inf).argmin())
        unlikely = special.gammaincc(shape, shape * means[top]) < chance and means[top] > _PEAK
        high.append((unlikely, (means[top] - 1) * width, means[top], cycles[top + width // 2]))
        if width >= 16 and inside.any():  # a fitted line empties the few frequencies beside it
            ratio = 1 / means[bottom]
            unlikely = special.gammainc(shape, shape / ratio) < chance and ratio > _PEAK
            low.append((unlikely, ratio, cycles[bottom + width // 2]))
    checks = []
    if high:
        failed, excess, ratio, where = max(high)
        advice = f"the data have a peak near frequency {where:.4g} that the model lacks"
        major = excess > _DOMINANT * len(power) and abs(where) * step * count > 64
        checks.append(Check.of("missing peak", ratio, failed, advice, major))
    if low:
        failed, ratio, where = max(low)
        advice = (
            f"near frequency {where:.4g} the model has more power than the data, so a mode there "
            "may be false or too broad; compare power_spectrum with the data's"
        )
        checks.append(Check.of("false peak", ratio, failed, advice))
    return checks


def _tails(errors: Array) -> Check:
    squares, gaussian = np.abs(errors) ** 2, 3 if np.isrealobj(errors) else 2
    ratio = np.mean(squares**2) / (np.mean(squares) ** 2 + TINY) / gaussian
    advice = (
        "the errors have heavy tails, as blows, beats or bursts give, so a forecast's band holds "
        "only on average"
    )
    return Check.of("tails", ratio, ratio > _TAILS + 8 / np.sqrt(len(errors)), advice)


def growth_check(rates: Array, span: float) -> Check:
    """Whether a forecast over another ``span`` rests on exponential growth."""
    factor = np.exp(min(rates.real.max(initial=0) * span, 700))
    advice = (
        f"forecasts extrapolate growth: a mode would grow {factor:.3g}-fold over another record's "
        "length, and real growth mostly levels off"
    )
    return Check.of("growth", factor, factor > _GROWTH, advice)


def _listed(evidence: Evidence) -> Modes | None:
    """With one half of each pair."""
    if (modes := evidence.modes) is None or not len(modes.rates):
        return None
    return modes.part(modes.rates.imag >= 0) if np.isrealobj(evidence.values) else modes


def confirmed_share(evidence: Evidence | None) -> float:
    """See `sharp_share`."""
    if not (evidence and (modes := _listed(evidence))):
        return 1.0
    bands = Bands(evidence.times, evidence.values)
    return sharp_share(modes, confirmations(modes, bands))


def confirm(
    evidence: Evidence, step: float, has_inputs: bool
) -> tuple[list[Confirmation], list[Check]]:
    """What the data's spectrum says of each mode, and of them all. Inputs may sweep a frequency."""
    if not (modes := _listed(evidence)):
        return [], []
    found = confirmations(modes, bands := Bands(evidence.times, evidence.values))
    if evidence.exact:
        return found, []
    found, moves = (found, []) if has_inputs else with_moving_peak(modes, found, bands, step)
    crowded = crowding(modes, found, bands, step)
    return found, [*moves, crowded, confirmation(modes, found, evidence.white)]


def diagnose(evidence: Evidence, rates: Array, step: float) -> list[Check]:
    """All the checks that the record allows, for a model with these (r,) rates for each step.

    The ``step`` is in the user's unit of time.
    """
    if evidence.exact:
        return evidence.checks
    kept = slice(-(_CHECKED_VALUES // evidence.errors.shape[1]), None), slice(CHECKED_SERIES)
    times, values, errors = evidence.times[kept[0]], evidence.values[kept], evidence.errors[kept]
    variances, axes = np.linalg.eigh(_covariance(np.nan_to_num(errors)))
    if variances[0] < _NO_ERROR * variances[-1] and not np.isnan(errors).any():
        axes = axes[:, variances >= _NO_ERROR * variances[-1]]
        values, errors = values @ axes, errors @ axes
    sizes = np.sqrt(
        np.nansum(np.abs(errors) ** 2, axis=0) / np.maximum((errors == errors).sum(0), 1)
    )
    moving = (sizes > 0) & (np.fmax.reduce(values) != np.fmin.reduce(values))
    if not moving.any():
        return evidence.checks
    values, errors, checks = (
        values[:, moving] / sizes[moving],
        errors[:, moving] / sizes[moving],
        [],
    )
    tails = [] if evidence.struck else [_tails(errors[errors == errors])]
    if even := fill_their_steps(times):
        values, errors = on_steps(times, values), on_steps(times, errors)
        checks += _prediction(values, errors, evidence.white)
    errors = np.nan_to_num(errors)
    errors = errors @ adjoint(np.linalg.inv(np.linalg.cholesky(regularised(_covariance(errors)))))
    checks += _whiteness(errors, evidence.white)
    return [*checks, *(_peaks(errors, rates, step) if even else []), *tails, *evidence.checks]
