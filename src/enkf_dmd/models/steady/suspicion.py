"""Signs that constant rates under white noise only imitate a record."""

import numpy as np

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.estimates.bursts import find_bursts
from enkf_dmd.core.estimates.growth import lives_too_briefly
from enkf_dmd.core.sensors.noise import noise_floor
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.steady.residuals import chance_gain
from enkf_dmd.models.steady.varpro import Fit

_SLOW = 4 * np.pi  # radians or e-foldings over the record: a trend or a drift can pass for less
_STILL = 0.1  # of those: a mode that changes less is an offset
_MERGED = 0.5  # of those between two rates, which then stand for a straight line
_RISING = 2  # e-foldings over the record, as a last swing of a driven mode shows
_SNAPSHOTS_FOR_EACH_MODE = 25  # with fewer, enough modes make any record white
_CLEAR = 4  # times the gain that chance could give
_RINGS_DOWN = 4  # times more energy in the first half than in the second
_CANCELLING = 1.2  # the modes' own energies, over that of their sum
_LEADING = 4  # rows, which show any blow
_PARTS = 12  # of the record, each long enough to average over beats
_LATER_GAINS = 0.5  # of the last gain, on average: the strongest modes come first


class KeptGoing(Exception):  # noqa: N818  no error, but the end of a search
    """No rank within reach would leave white noise; ``spectrum`` is the best so far."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum


def rings_down(rows: Array) -> bool:
    """Whether they fade once and for all. A structure that is struck again does not."""
    squares = energy(rows, axis=0)
    half, parts = len(squares) // 2, np.array_split(squares, min(_PARTS, len(squares)))
    levels = np.array([part.mean() for part in parts])
    revives = len(parts[-1]) > _PARTS and np.any(
        levels > _RINGS_DOWN * np.minimum.accumulate(levels)
    )
    return bool(squares[:half].sum() > _RINGS_DOWN * squares[half:].sum() and not revives)


def _floor(fit: Fit) -> float:
    """The summed noise variance. Uneven times spread peaks over all frequencies."""
    rows, seen, times = fit.residual, fit.problem.observed, fit.problem.times
    floor = noise_floor(rows).sum()
    if seen is None and not are_whole_steps(times):  # close snapshots differ by little but noise
        close = np.argsort(np.diff(times))[: len(times) // 4 + 1]
        return float(min(floor, energy(np.diff(rows)[:, close]) / (2 * len(close))))
    return float(floor)


def excess(fit: Fit) -> float:
    """The cost beyond the residual's noise floor; none if the residual rings down."""
    return 0.0 if rings_down(fit.residual) else fit.cost - _floor(fit) * fit.residual.shape[1]


def is_out_of_reach(before: Fit, fit: Fit, top: int) -> bool:
    """Whether the ranks up to ``top`` could not bring the cost down to the noise floor."""
    pace = (before.cost - fit.cost) / (fit.spectrum.rank - before.spectrum.rank)
    return excess(fit) > _LATER_GAINS * pace * (top - fit.spectrum.rank)


def runs_away(fit: Fit) -> bool:
    """Whether some mode grows on the evidence of the last few snapshots."""
    spectrum = fit.spectrum
    sizes = np.bincount(spectrum.maps.column_owner, energy(fit.coefficients, axis=0))
    pairs = zip(spectrum.rates.real, np.sqrt(sizes / fit.variance), strict=True)
    return any(lives_too_briefly(growth, size, fit.problem.times) for growth, size in pairs)


def has_straight_line(fit: Fit) -> bool:
    """Whether two rates nearly cancel, near zero."""
    rates = fit.spectrum.full(fit.spectrum.rates) * np.ptp(fit.problem.times)
    return bool(np.sum(np.abs(rates) < _MERGED) > 1)


def hides_a_blow(fit: Fit) -> bool:
    """Enough ring-downs that cancel each other can make a quiet start."""
    parts = np.sum(np.abs(fit.coefficients) ** 2 * fit.courses.gram.diagonal(0, 1, 2).real)
    if parts < _CANCELLING * energy(fit.problem.rows):
        return False
    values = (fit.courses.combined(fit.coefficients[:_LEADING]) + fit.residual[:_LEADING]).T
    return bool(len(find_bursts(values, np.zeros(len(values)), 1)))


def may_imitate(fit: Fit, gains: Array) -> bool:
    """Whether a trend, a season, a blow or driven modes could explain what these (n,) modes do."""
    spectrum, problem = fit.spectrum, fit.problem
    if fit.exact:
        return False
    rates = spectrum.rates * np.ptp(problem.times)
    waves = np.sort(rates.imag[np.abs(rates.imag) >= _SLOW])
    crowded = spectrum.rank * _SNAPSHOTS_FOR_EACH_MODE > problem.length
    weak = gains < _CLEAR * chance_gain(fit, 2 if problem.real else 1, problem.sensors, False)
    return bool(
        not len(waves)
        or np.any((np.abs(rates) > _STILL) & (np.abs(rates) < _SLOW))
        or np.any(np.diff(waves) < _SLOW)
        or np.any(weak & ((rates.real > _RISING) | crowded))
        or hides_a_blow(fit)
    )
