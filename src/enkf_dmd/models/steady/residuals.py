"""What stands out from the residuals of a fit, and what they say about its errors."""

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy, invert_gram
from enkf_dmd.core.judging.whiteness import TESTED_LAGS, autocorrelation, imprint_of, is_white
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady.varpro import MANY_MODES, Fit, polish

_FALSE_FIRST_MODE = 0.002  # chance that a search finds a mode in pure noise
_FALSE_MODE = 0.03  # and one too many where there are some, which is less of a surprise
_PEAKS_PER_SNAPSHOT = 3.0  # independent tries that a search over frequency and growth is worth
_ROOMY_SHARE = 1 / 8  # of the snapshots: that many modes can whiten a residual by imitating it
_MARGIN = 2.0  # on a gain that is judged under autoregressive noise, which is a rough model
_GROWTH_FACTOR = 3  # at most, on a mode that grows: a last swing of the background looks so
_BINS_BESIDE = np.array([-5, -4, -3, -2, 2, 3, 4, 5])  # the fit has emptied the nearest ones
_HELD_OUT = 0.2  # of the record: as far as the summary's forecast reaches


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
    trials = _PEAKS_PER_SNAPSHOT * count if oscillates else 4 * np.log(count)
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
    roomy = (
        sensors == rich.problem.sensors or rich.spectrum.rank < rich.problem.length * _ROOMY_SHARE
    )
    # Enough modes imitate any smooth background, and then forecast nothing. So compare the
    # likelihoods under autoregressive noise.
    ratio = simple.cost * _innovation_share(simple) / (rich.cost * _innovation_share(rich))
    span = rich.problem.times[-1] - rich.problem.times[0]
    before, after = (fit.spectrum.rates.real.max(initial=0) * span for fit in (simple, rich))
    factor = np.clip(after - before, 1, _GROWTH_FACTOR)
    beats_red_noise = rich.cost * np.log(ratio) > _MARGIN * needed * factor
    return bool(beats_red_noise or (roomy and residual_is_white(rich, sensors)))


def mode_gains(spectrum: Spectrum, gram: Array, coefficients: Array) -> Array:
    """The rise in cost (n,) if each stored mode were dropped and the other modes refitted."""
    inverse = invert_gram(gram)
    if spectrum.rank == len(spectrum.rates):  # each mode has one column
        return np.sum(
            np.abs(coefficients) ** 2 / (np.abs(inverse.diagonal(0, 1, 2)) + TINY**2), axis=0
        )
    gains = np.zeros(len(spectrum.rates))
    for mode in range(len(gains)):
        own = np.flatnonzero(spectrum.maps.column_owner == mode)
        weight = invert_gram(inverse[:, own[:, None], own])
        part = coefficients[:, own]
        rows = part.reshape(len(weight), -1, len(own))  # sensors with one Gram matrix go together
        gains[mode] = np.vdot(rows, rows @ weight.swapaxes(1, 2)).real
    return gains


def gains_of(fit: Fit) -> Array:
    """The `mode_gains` of a fit."""
    return mode_gains(fit.spectrum, fit.courses.gram, fit.coefficients)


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
    bins = _BINS_BESIDE * 2 * np.pi / (times[-1] - times[0])
    waves = np.exp(-1j * np.outer(times, bins))
    on_sensors, along = np.empty((2, len(first)))
    for mode, frequency in enumerate(spectrum.rates.imag):
        beside = (fit.residual * np.exp(-1j * frequency * times)) @ waves
        on_sensors[mode] = energy(beside) / fit.problem.sensors
        along[mode] = energy(shapes[:, mode].conj() @ beside)
    mean_power = len(bins) * fit.problem.length * fit.variance
    return on_sensors / mean_power, along / mean_power


def held_out_misfit(fit: Fit) -> float:
    """Mean squared error on the record's last fifth when refitted without it, over the noise's."""
    problem, cut = fit.problem, int((1 - _HELD_OUT) * len(fit.problem.times))
    early = polish(
        problem.first(cut), fit.spectrum, rounds=25 if fit.spectrum.rank <= MANY_MODES else 6
    )
    anchors = early.spectrum.safe_anchors(problem.times[:cut])
    error = (
        problem.rows[:, cut:]
        - early.coefficients @ early.spectrum.basis(problem.times[cut:], anchors).T
    )
    seen = np.ones(error.shape) if problem.observed is None else problem.observed[:, cut:]
    return energy(error * seen) / (seen.mean(axis=0).sum() * problem.sensors * fit.variance)


def _imprint(fit: Fit) -> Array:
    """The correlation (lags,) that the fit takes out of white noise."""
    spectrum, count = fit.spectrum, len(fit.problem.times)
    if not fit.courses.is_factored:
        return imprint_of(fit.basis)
    # A shift maps the basis on itself, but for the record's ends.
    rates, lags = spectrum.full(spectrum.rates), np.arange(1, TESTED_LAGS + 1)[:, None]
    shifted = np.exp((1j * rates.imag - np.abs(rates.real)) * lags).sum(axis=1)
    return (shifted.real if spectrum.real else shifted) / (count - spectrum.rank)


def residual_is_white(fit: Fit, sensors: float) -> bool:
    """Test the whole residual, and the part of it that lies along the modes."""
    if fit.exact:
        return True
    length, imprint = fit.problem.length, _imprint(fit)
    if not fit.problem.remainder and not is_white(fit.residual, sensors, length, imprint):
        return False
    along = adjoint(np.linalg.qr(fit.coefficients)[0]) @ fit.residual
    worth = energy(along) ** 2 / (energy(along @ adjoint(along)) + TINY**2)
    return is_white(along, worth, length, imprint)
