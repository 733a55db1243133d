"""Whether residuals look like noise, and what stands out from them."""

import numpy as np
from scipy import special

from enkf_dmd.numerics.arrays import TINY, Array, adjoint, energy, invert_gram
from enkf_dmd.numerics.spectrum import Spectrum
from enkf_dmd.numerics.varpro import Fit

FALSE_ALARM = 1e-3  # of each test that a fit's warnings rest on
_FALSE_MODE = 0.01  # chance that a search finds a mode in noise
_NEGLIGIBLE_CORRELATION = 0.03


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
    unlikely = special.chdtrc(parts * lags, statistic) < FALSE_ALARM / 2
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


def chance_gain(fit: Fit, columns: int, sensors: float, oscillates: bool = True) -> float:
    """The drop in cost that the best spurious mode of ``columns`` basis columns could give."""
    count = len(fit.problem.times)
    trials = 3.0 * count if oscillates else 4 * np.log(count)
    trials *= max(1.0, np.log(sensors))  # peaks narrow as sensors are added
    parts = sensors * (1 if fit.problem.real else 2)
    ratio = special.fdtri(columns * parts, fit.freedom * parts, 1 - _FALSE_MODE / trials)
    return float(columns * ratio * fit.variance * fit.problem.sensors)


def _innovation_share(fit: Fit) -> float:
    """The share of the cost that first-order autoregressive noise does not explain."""
    if fit.exact:
        return 1.0
    correlation = autocorrelation(fit.residual, 1, fit.basis)[0].real
    correlation *= 1 - fit.problem.remainder / fit.cost
    if fit.problem.observed is not None:
        seen = fit.problem.observed
        correlation *= seen[:, 1:].sum() / max(np.sum(seen[:, 1:] * seen[:, :-1]), 1)
    return max(1 - correlation**2, 1 / fit.problem.length)


def improves(simple: Fit, rich: Fit, coloured: bool) -> bool:
    """Whether the extra modes of ``rich`` gain more than chance would.

    With ``coloured`` the noise may be correlated in time and between sensors.
    """
    sensors = independent_sensors(rich) if coloured else float(rich.problem.sensors)
    extra = rich.spectrum.rank - simple.spectrum.rank
    if rich.problem.real:
        pairs, singles = divmod(extra, 2)
        needed = pairs * chance_gain(rich, 2, sensors)
        needed += singles * chance_gain(rich, 1, sensors, oscillates=False)
    else:
        needed = extra * chance_gain(rich, 1, sensors)
    gain = simple.cost - rich.cost
    if coloured:
        colour = _innovation_share(simple) / _innovation_share(rich)
        gain = min(gain, simple.cost * colour - rich.cost)
    return gain > needed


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
    sensors = fit.problem.sensors
    single = chance_gain(fit, 1, sensors, oscillates=False)
    wave = chance_gain(fit, 2 if fit.problem.real else 1, sensors)
    return gains > np.where(fit.spectrum.oscillates, wave, single)


def noise_along_modes(fit: Fit, whole_band: bool) -> Array:
    """Residual power (n,) along each mode's shape, over the mean power of the residual.

    It is taken at all frequencies, or only beside the mode's own.
    """
    spectrum, times = fit.spectrum, fit.problem.times
    first = np.unique(spectrum.maps.owner, return_index=True)[1]
    shapes = (fit.coefficients @ spectrum.maps.to_modal.T)[:, first]
    series = adjoint(shapes / (np.linalg.norm(shapes, axis=0) + TINY)) @ fit.residual
    if whole_band:
        return energy(series, axis=1) / (fit.freedom * fit.variance)
    series = series * np.exp(-1j * np.outer(spectrum.rates.imag, times))
    # The nearest bins are left out, because the fit has emptied them.
    bins = np.array([-5, -4, -3, -2, 2, 3, 4, 5]) * 2 * np.pi / (times[-1] - times[0])
    power = np.abs(series @ np.exp(-1j * np.outer(times, bins))) ** 2
    return power.mean(axis=1) / (fit.problem.length * fit.variance)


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
