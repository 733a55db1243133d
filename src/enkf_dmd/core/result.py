"""The result type that all estimators share."""

from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, energy
from enkf_dmd.core.numerics.rows import sum_rows
from enkf_dmd.core.spectrum import is_sharp

BACKGROUND = "background"
FEED_THROUGH, REMAINDER = "feed-through", "remainder"  # parts of a signal that are in no mode
SIGNIFICANT = 3  # standard errors from zero, for a growth rate to name a mode's kind
_ROUNDING = 1e-9  # of the largest rate: a smaller growth rate is none, whatever its error


@dataclass(frozen=True)
class Trend:
    """The offset and all that moves it, at the last snapshot.

    Attributes
    ----------
    kind : {"offset", "straight trend", "wandering trend", "damped trend"}
    modes : (j,) int
        The modes that add up to it. The first has its share.
    level, slope, slope_std : (d,)
        The slope is per unit of time.
    mean_slope_std : float
        Standard error of the slope's mean over the sensors.
    """

    kind: str
    modes: Array
    level: Array
    slope: Array
    slope_std: Array
    mean_slope_std: float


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
        The first snapshot's time, or the last one's if the rates drift or noise drives any
        mode. The formula then gives the forecast, and not the past.
    share : (r,)
        Each mode's part of the fitted signal's variance in time; they sum to one.
    rates_cov : (r, 2, 2) or None
        Covariance of each rate's real and imaginary part.
    modes_std : (d, r) or None
        Standard error of each complex entry, given the mode's phase and scale.
    share_std : (r,) or None
        Standard error of each share, with the modes' sizes taken as independent.
    named_kinds : tuple of str or None
        `kinds`, where the model knows more than the rates tell.
    trend : Trend or None
        Only of a model that holds the offset exactly. A straight line is the limit of two
        exponentials: its rates are zero and all but zero, and their amplitudes nearly cancel.
    footprints : (d, r) or None
        How each mode's share is spread over the sensors, if not as its squared shape is.
    """

    rates: Array
    modes: Array
    amplitudes: Array
    reference_time: float
    share: Array
    rates_cov: Array | None = None
    modes_std: Array | None = None
    share_std: Array | None = None
    named_kinds: tuple[str, ...] | None = None
    trend: Trend | None = None
    footprints: Array | None = None

    def weighted(self, weights: Array) -> "Decomposition":
        """The same result, with shares of the energy in which each sensor has a (d,) weight."""
        spread = np.abs(self.modes) ** 2 if self.footprints is None else self.footprints
        sums = sum_rows(_weighted_sums, spread, weights / weights.max(), width=len(self.rates) + 1)
        share = as_shares(self.share * sums[0] / np.maximum(sums[1], TINY**2))
        return replace(self, share=share, share_std=self.errors_of_shares(share))

    def errors_of_shares(self, share: Array) -> Array | None:
        """Those (r,) of other shares, in which each mode's odds have the same relative error."""
        if self.share_std is None:
            return None
        halves = np.sum((self.rates[:, None] == self.rates.conj()) & (self.rates.imag != 0), axis=0)
        old, new = (x * np.maximum(1 - (1 + halves) * x, 0) for x in (self.share, share))
        return self.share_std * new / (old + TINY)

    def in_time_units(self, origin: float, step: float) -> "Decomposition":
        """The same result, if it counts ``step`` as one from ``origin``."""
        trend = self.trend and replace(
            self.trend,
            slope=self.trend.slope / step,
            slope_std=self.trend.slope_std / step,
            mean_slope_std=self.trend.mean_slope_std / step,
        )
        return replace(
            self,
            rates=self.rates / step,
            rates_cov=None if self.rates_cov is None else self.rates_cov / step**2,
            reference_time=origin + self.reference_time * step,
            trend=trend,
        )

    @property
    def kinds(self) -> tuple[str, ...]:
        """What each of the r modes is.

        "steady", "ring-down", "decay", "growing" or "offset" if it runs by itself; "season" and
        "overtone" if tied; "driven" or "red noise" if noise keeps it going; "forced" if only
        inputs do; "trend"; "drifting"; "background" if it only shapes the noise's spectrum, or
        lies outside the range that was asked for. `NonlinearDMD` adds "limit cycle", "transient"
        for a Floquet exponent, and "combination" for a sum of a fixed point's rates.
        """
        if self.named_kinds is not None:
            return self.named_kinds
        errors = np.zeros(len(self.rates)) if self.rates_std is None else self.rates_std[:, 0]
        floor = _ROUNDING * np.abs(self.rates).max(initial=0)
        pairs = zip(self.rates, np.maximum(SIGNIFICANT * errors, floor), strict=True)
        return tuple(free_kind(rate, abs(rate.real) > limit) for rate, limit in pairs)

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

    @property
    def frequency(self) -> Array:
        """Frequencies (r,) in cycles per unit of time, with the sign of the angular ones."""
        return self.rates.imag / (2 * np.pi)

    @property
    def frequency_std(self) -> Array | None:
        """Standard errors (r,) of the frequencies."""
        return None if self.rates_std is None else self.rates_std[:, 1] / (2 * np.pi)

    @property
    def damping_ratio(self) -> Array:
        """Fractions (r,) of critical damping; NaN for a mode that does not oscillate."""
        return -self.rates.real / np.where(self.rates.imag == 0, np.nan, np.abs(self.rates))

    @property
    def damping_ratio_std(self) -> Array | None:
        """Standard errors (r,) of the damping ratios, to first order."""
        if self.rates_cov is None:
            return None
        size = np.where(self.rates.imag == 0, np.nan, np.abs(self.rates))
        growth, frequency = self.rates.real / size, self.rates.imag / size
        lever = np.column_stack([-(frequency**2), growth * frequency])
        return np.sqrt(np.abs(np.einsum("ri,rij,rj->r", lever, self.rates_cov, lever))) / size


def _weighted_sums(rows: Array, weights: Array) -> Array:
    return np.array([weights, np.ones(len(weights))]) @ np.nan_to_num(rows)


def free_kind(rate: complex, changes: bool) -> str:
    """The kind of a mode that runs by itself, and whose size ``changes`` or stays."""
    if not changes and (not rate.imag or is_sharp(np.array(rate))):
        return "steady" if rate.imag else "offset"
    return "growing" if rate.real > 0 else "ring-down" if rate.imag else "decay"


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
    peak[peak < np.finfo(float).tiny] = 0  # dividing by a subnormal number overflows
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
    peak = sizes / (sizes.max(initial=0) or 1)
    peak = peak * bounded_exp(rates.real * (np.where(rates.real > 0, span, 0) - anchors)).real
    exponent = -growth + 1j * rates.imag * span
    variance = -np.expm1(-2 * growth) / (2 * growth) - np.abs(np.expm1(exponent) / exponent) ** 2
    return as_shares(peak**2 * np.maximum(variance, 1e-30))
