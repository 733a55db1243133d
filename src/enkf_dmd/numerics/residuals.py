"""Whether residuals look like noise, and what stands out from them."""

import numpy as np
from scipy import special

from enkf_dmd.numerics.arrays import TINY, Array, adjoint, energy, invert_gram
from enkf_dmd.numerics.spectrum import Spectrum
from enkf_dmd.numerics.varpro import Fit, polish

FALSE_ALARM = 1e-3  # of each test that a fit's warnings rest on
_FALSE_FIRST_MODE = 0.002  # chance that a search finds a mode in pure noise
_FALSE_MODE = 0.03  # and one too many where there are some, which is less of a surprise
_NEGLIGIBLE_CORRELATION = 0.03
_MARGIN = 2.0


def autocorrelation(rows: Array, lags: int, basis: Array | None = None) -> Array:
    """Autocorrelation at lags 1 to ``lags``, pooled over ``rows`` (k, m).

    Fitting a ``basis`` (m, r) correlates even white noise a little, which many sensors
    would reveal; that part is removed.
    """

    def lagged(series: Array) -> Array:
        sums = [
            np.einsum("ij,ij->", series[:, :-lag].conj(), series[:, lag:])
            for lag in range(1, lags + 1)
        ]
        return np.array(sums)

    correlation = lagged(rows) / (energy(rows) + TINY**2)
    if basis is not None and basis.size:
        correlation += lagged(np.linalg.qr(basis)[0].T) / max(len(basis) - basis.shape[1], 1)
    return correlation


def is_white(rows: Array, sensors: float, length: float, basis: Array | None = None) -> bool:
    """Portmanteau test on ``rows``, which hold ``sensors`` independent series of ``length``."""
    lags = int(min(20, length // 4))
    if lags < 1 or not rows.size:
        return True
    correlation = autocorrelation(rows, lags, basis)
    parts = 2 if np.iscomplexobj(rows) else 1
    statistic = parts * sensors * length * energy(correlation)
    first_lag = sensors * length * abs(correlation[0]) ** 2  # where red noise shows most
    chance = min(special.chdtrc(parts * lags, statistic), special.chdtrc(parts, parts * first_lag))
    unlikely = chance < FALSE_ALARM / 2
    return not (unlikely and np.abs(correlation).max() > _NEGLIGIBLE_CORRELATION)


def independent_sensors(fit: Fit) -> float:
    """How many independent sensors the residual is worth: (tr S)^2 / tr S^2, debiased."""
    sensors, count, rows = fit.problem.sensors, fit.freedom, fit.residual
    if sensors == 1 or count < 3 or fit.exact:
        return float(sensors)
    gram = rows @ adjoint(rows) if len(rows) <= rows.shape[1] else adjoint(rows) @ rows
    count *= len(fit.problem.times) / fit.problem.length
    spread = energy(gram / fit.cost) + (fit.problem.remainder / fit.cost) ** 2 / count
    excess = spread - 1 / count - 1 / sensors
    # The estimate's own scatter must not pass for correlation between sensors.
    excess -= 7 / (count * sensors) + (1 / count**2 if fit.problem.observed is not None else 0)
    return max(1.0, 1 / (1 / sensors + max(excess, 0.0)))


def chance_gain(
    fit: Fit, columns: int, sensors: float, first: bool, oscillates: bool = True
) -> float:
    """The drop in cost that the best spurious mode of ``columns`` basis columns could give."""
    count = len(fit.problem.times)
    trials = 3.0 * count if oscillates else 4 * np.log(count)
    trials *= max(1.0, np.log(sensors))  # peaks narrow as sensors are added
    parts = sensors * (1 if fit.problem.real else 2)
    chance = _FALSE_FIRST_MODE if first else _FALSE_MODE
    ratio = special.fdtri(columns * parts, fit.freedom * parts, 1 - chance / trials)
    return float(columns * ratio * fit.variance * fit.problem.sensors)


def _innovation_share(fit: Fit) -> float:
    """The share of the cost that first-order autoregressive noise does not explain."""
    if fit.exact:
        return 1.0
    correlation = autocorrelation(fit.residual, 1)[0].real * (1 - fit.problem.remainder / fit.cost)
    if fit.problem.observed is not None:
        seen = fit.problem.observed
        correlation *= seen[:, 1:].sum() / max(np.sum(seen[:, 1:] * seen[:, :-1]), 1)
    return max(1 - correlation**2, 1 / fit.problem.length)


def _needed(simple: Fit, rich: Fit, sensors: float) -> float:
    first, extra = not simple.spectrum.rank, rich.spectrum.rank - simple.spectrum.rank
    if rich.problem.real:
        pairs, singles = divmod(extra, 2)
        needed = pairs * chance_gain(rich, 2, sensors, first)
        needed += singles * chance_gain(rich, 1, sensors, first, oscillates=False)
    else:
        needed = extra * chance_gain(rich, 1, sensors, first)
    simple_prior = simple.prior_cost * rich.variance / simple.variance
    return needed + max(rich.prior_cost - simple_prior, 0)


def beats_white_noise(simple: Fit, rich: Fit) -> bool:
    """Whether the extra modes of ``rich`` gain more than they could from white noise."""
    return simple.cost - rich.cost > _needed(simple, rich, rich.problem.sensors)


def beats_background(simple: Fit, rich: Fit) -> bool:
    """The same, for noise that is correlated in time and between sensors as the residual is."""
    sensors = independent_sensors(rich)
    needed = _needed(simple, rich, sensors)
    if simple.cost - rich.cost <= needed:
        return False
    roomy = sensors == rich.problem.sensors or rich.spectrum.rank < rich.problem.length / 8
    if roomy and residual_is_white(rich, sensors):
        return True
    # Enough modes imitate any smooth background, and then forecast nothing. So compare the
    # likelihoods under autoregressive noise, with a margin because that model is rough.
    ratio = simple.cost * _innovation_share(simple) / (rich.cost * _innovation_share(rich))
    # A last swing of the background looks like a growing mode, which would wreck forecasts.
    span = rich.problem.times[-1] - rich.problem.times[0]
    before, after = (fit.spectrum.rates.real.max(initial=0) * span for fit in (simple, rich))
    return bool(rich.cost * np.log(ratio) > _MARGIN * needed * np.clip(after - before, 1, 3))


def mode_gains(spectrum: Spectrum, gram: Array, coefficients: Array) -> Array:
    """The rise in cost (n,) if each stored mode were dropped and the other modes refitted."""
    inverse = invert_gram(gram)
    gains = np.zeros(len(spectrum.rates))
    for mode in range(len(gains)):
        own = np.flatnonzero(spectrum.maps.column_owner == mode)
        weight = invert_gram(inverse[:, own[:, None], own])
        part = coefficients[:, own]
        gains[mode] = np.sum((part.conj()[:, None] @ weight)[:, 0] * part).real
    return gains


def stands_out(fit: Fit, gains: Array) -> Array:
    """Whether each stored mode's gain (n,) is more than white noise would give."""
    sensors, columns = fit.problem.sensors, 2 if fit.problem.real else 1

    def passes(first: bool) -> Array:
        single = chance_gain(fit, 1, sensors, first, oscillates=False)
        wave = chance_gain(fit, columns, sensors, first)
        return gains > np.where(fit.spectrum.oscillates, wave, single)

    return passes(first=False) & passes(first=True).any()


def noise_near_modes(fit: Fit, white: bool) -> tuple[Array, Array]:
    """Residual power beside each mode's frequency, over the residual's mean power.

    Returns
    -------
    on_sensors, along_mode : (n,)
        Averaged over the sensors, and in the direction of the mode's shape.
    """
    spectrum, times = fit.spectrum, fit.problem.times
    first = np.unique(spectrum.maps.owner, return_index=True)[1]
    shapes = (fit.coefficients @ spectrum.maps.to_modal.T)[:, first]
    shapes = shapes / (np.linalg.norm(shapes, axis=0) + TINY)
    if white:
        along = energy(adjoint(shapes) @ fit.residual, axis=1) / (fit.freedom * fit.variance)
        return np.ones(len(along)), along
    # The nearest bins are left out, because the fit has emptied them.
    bins = np.array([-5, -4, -3, -2, 2, 3, 4, 5]) * 2 * np.pi / (times[-1] - times[0])
    on_sensors, along = np.empty((2, len(first)))
    for mode, frequency in enumerate(spectrum.rates.imag):
        beside = fit.residual @ np.exp(-1j * np.outer(times, frequency + bins))
        on_sensors[mode] = energy(beside) / fit.problem.sensors
        along[mode] = energy(shapes[:, mode].conj() @ beside)
    mean_power = len(bins) * fit.problem.length * fit.variance
    return on_sensors / mean_power, along / mean_power


def held_out_misfit(fit: Fit) -> float:
    """Mean squared error on the record's last fifth when refitted without it, over the noise's."""
    problem, cut = fit.problem, int(0.8 * len(fit.problem.times))
    early = polish(problem.first(cut), fit.spectrum)
    anchors = early.spectrum.safe_anchors(problem.times[:cut])
    error = (
        problem.rows[:, cut:]
        - early.coefficients @ early.spectrum.basis(problem.times[cut:], anchors).T
    )
    seen = np.ones(error.shape) if problem.observed is None else problem.observed[:, cut:]
    return energy(error * seen) / (seen.mean(axis=0).sum() * problem.sensors * fit.variance)


def residual_is_white(fit: Fit, sensors: float) -> bool:
    """Test the whole residual, and the part of it that lies along the modes."""
    if fit.exact:
        return True
    length = fit.problem.length
    if not fit.problem.remainder and not is_white(fit.residual, sensors, length, fit.basis):
        return False
    along = adjoint(np.linalg.qr(fit.coefficients)[0]) @ fit.residual
    worth = energy(along) ** 2 / (energy(along @ adjoint(along)) + TINY**2)
    return is_white(along, worth, length, fit.basis)
