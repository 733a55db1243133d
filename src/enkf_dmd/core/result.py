"""The result type that all estimators share."""

from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, energy


@dataclass(frozen=True)
class Decomposition:
    """``x(t) = modes @ (amplitudes * exp(rates * (t - reference_time)))``, in plain arrays.

    Attributes
    ----------
    rates : (r,) complex
        Growth rate + i * angular frequency.
    modes : (d, r) complex
        Unit norm; NaN for sensors without data.
    amplitudes : (r,) complex
    reference_time : float
        The first snapshot's time, or the last one's for a time-varying model.
    share : (r,)
        Each mode's part of the fitted signal's variance in time; they sum to one.
    rates_cov : (r, 2, 2) or None
        Covariance of each rate's real and imaginary part.
    modes_std : (d, r) or None
        Standard error of each complex entry, given the mode's phase and scale.
    share_std : (r,) or None
        Standard error of each share, with the modes' sizes taken as independent.
    """

    rates: Array
    modes: Array
    amplitudes: Array
    reference_time: float
    share: Array
    rates_cov: Array | None = None
    modes_std: Array | None = None
    share_std: Array | None = None

    @property
    def rates_std(self) -> Array | None:
        """Standard errors (r, 2) of the growth rates and the angular frequencies."""
        if self.rates_cov is None:
            return None
        return np.sqrt(np.abs(self.rates_cov.diagonal(axis1=1, axis2=2)))

    @property
    def period(self) -> Array:
        """Periods (r,); infinite for a mode that does not oscillate."""
        with np.errstate(divide="ignore"):
            return 2 * np.pi / np.abs(self.rates.imag)

    @property
    def period_std(self) -> Array | None:
        """Standard errors (r,) of the periods, to first order; NaN where there is no period."""
        if self.rates_std is None:
            return None
        return (
            np.where(self.rates.imag == 0, np.nan, self.period) ** 2
            * self.rates_std[:, 1]
            / (2 * np.pi)
        )


def share_errors(rates: Array, share: Array, size_variance: Array) -> Array:
    """Standard errors (r,) of the shares, from the relative variance (r,) of each mode's size."""
    # The halves of a pair move together.
    together = (rates[:, None] == rates.conj()) | np.eye(len(rates), dtype=bool)
    count = together.sum(axis=0)
    lever = share[:, None] * (together - share * count)
    return np.minimum(2 * np.sqrt(lever**2 @ (np.minimum(size_variance, 1e6) / count)), 0.5)


def normalise(contributions: Array) -> tuple[Array, Array]:
    """Scale (d, r) contributions, in place, to unit-norm modes; return them and their norms."""
    peak = np.array([np.abs(column).max() for column in contributions.T])
    peak[peak < TINY**2] = 0  # dividing by a subnormal number overflows
    contributions /= np.where(peak > 0, peak, 1)
    norms = np.sqrt(energy(contributions, axis=0))
    contributions /= np.where(peak > 0, norms, 1)
    return contributions, peak * norms


def as_shares(variances: Array) -> Array:
    """Scale (r,) variances to sum to one."""
    return variances / max(variances.sum(), TINY**2)


def steady_shares(rates: Array, sizes: Array, anchors: Array, span: float) -> Array:
    """Shares of modes with constant ``rates`` (r,) and ``sizes`` at ``anchors``, over ``span``."""
    growth = np.abs(rates.real) * span + 1e-300
    peak = sizes / max(sizes.max(initial=0), 1e-300)
    peak = peak * bounded_exp(rates.real * (np.where(rates.real > 0, span, 0) - anchors)).real
    exponent = -growth + 1j * rates.imag * span
    variance = -np.expm1(-2 * growth) / (2 * growth) - np.abs(np.expm1(exponent) / exponent) ** 2
    return as_shares(peak**2 * np.maximum(variance, 1e-30))
