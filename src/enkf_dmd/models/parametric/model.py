"""A sum of exponentials whose errors include those of interpolation."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, bounded_exp, energy
from enkf_dmd.core.fitted.model import Model, rows_of
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.result import SIGNIFICANT, Decomposition, free_kind, share_errors, steady_shares
from enkf_dmd.errors import DataError


@dataclass(kw_only=True)
class InterpolatedModel(Model):
    """Mode j adds ``shapes[:, j] * exp(logarithms[j] + rates[j] * (t - centres[j]))``.

    Of real data it is the real part that counts, so a pair is listed once.

    Attributes
    ----------
    rate_variances, logarithm_variances : (r, 2)
        Of the real and the imaginary part.
    centres : (r,)
        NaN for a mode that noise keeps going. Its phase is unknown, so it adds only to the band.
    level, unlisted, noise : (d,)
        The offset; the variance of that, and of all that has no mode here; and the noise's.
    """

    name = "interpolated"

    real: bool
    span: float
    rates: Array
    rate_variances: Array
    shapes: Array
    shape_variances: Array
    centres: Array
    logarithms: Array
    logarithm_variances: Array
    level: Array
    unlisted: Array
    noise: Array

    def update(self, values: Array, steps: Array) -> list[str]:
        """It has no record of its own."""
        raise DataError("an interpolated model has no record to go on with; update a run's fit")

    def _curves(self, steps: Array) -> tuple[Array, Array]:
        """The (r, n) amplitudes as if all ran by themselves, and the times from their centres."""
        leads = np.nan_to_num(steps - self.centres[:, None])
        return bounded_exp(self.logarithms[:, None] + self.rates[:, None] * leads), leads

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        rows, curves = rows_of(sensor), self._curves(steps)[0] * np.isfinite(self.centres)[:, None]
        values = self.shapes[rows] @ curves + self.level[rows, None]
        return values.real if self.real else values

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """See `Model`. An error of phase can at most turn a mode round."""
        rows, (curves, leads) = rows_of(sensor), self._curves(steps)
        size, phase = (
            self.logarithm_variances[:, [part]] + self.rate_variances[:, [part]] * leads**2
            for part in range(2)
        )
        relative = np.where(np.isnan(self.centres)[:, None], 1, size - 2 * np.expm1(-phase / 2))
        powers = np.abs(curves) ** 2 / (1 + (self.real & (self.rates.imag != 0)))[:, None]
        variance = np.abs(self.shapes[rows]) ** 2 @ (powers * relative)
        variance += self.shape_variances[rows] @ powers
        return np.sqrt(variance + (self.unlisted + include_noise * self.noise)[rows, None])

    def decompose(self) -> Decomposition:
        """See `Model`."""
        paired = np.flatnonzero(self.real & (self.rates.imag != 0))
        own = np.sort(np.r_[np.arange(len(self.rates)), paired])
        lower = np.diff(own, prepend=-1) == 0

        def listed(values: Array) -> Array:
            return np.where(lower, values[..., own].conj(), values[..., own])

        rates, driven = listed(self.rates), np.isnan(self.centres)[own]
        starts = listed(self._curves(np.zeros(1))[0][:, 0]) / (1 + np.isin(own, paired))
        lasting = np.where(driven, 2j * np.pi / self.span, rates)  # its size stays as it is
        share = steady_shares(lasting, np.abs(starts), np.zeros(len(own)), self.span)
        changes = np.abs(rates.real) > SIGNIFICANT * np.sqrt(self.rate_variances[own, 0])
        kinds = [
            ("driven" if rate.imag else "red noise") if kept_going else free_kind(rate, change)
            for rate, change, kept_going in zip(rates, changes, driven, strict=True)
        ]
        height, gaps = np.sqrt(energy(np.nan_to_num(self.level))), 0 * self.level[:, None].real
        return Decomposition(
            rates=np.append(rates, 0),
            modes=np.column_stack([listed(self.shapes), self.level / (height + TINY**2)]) + gaps,
            amplitudes=np.append(starts * ~driven, height),
            reference_time=0.0,
            share=np.append(share, 0),
            rates_cov=np.vstack([self.rate_variances[own], [0, 0]])[..., None] * np.eye(2),
            modes_std=np.sqrt(
                np.column_stack(
                    [self.shape_variances[:, own], self.unlisted / (height + TINY) ** 2]
                )
            ),
            share_std=np.append(share_errors(rates, share, self.logarithm_variances[own, 0]), 0),
            named_kinds=(*kinds, "offset"),
        )

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array | None]:
        """See `Model`."""
        result = self.decompose()
        assert result.rates_std is not None
        return np.tile(result.rates, (len(steps), 1)), np.tile(result.rates_std, (len(steps), 1, 1))

    def store(self) -> Arrays:
        """See `Model`."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`."""
        values: dict[str, Any] = {field.name: stored[field.name] for field in fields(cls)}
        values.update(real=bool(stored["real"]), span=float(stored["span"]))
        return cls(**values)
