"""A fitted EnKF-DMD: the loop of Algorithm 2, its posterior, and what it stores."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array, bounded_exp, chunks
from enkf_dmd.core.fitted.model import Model, Split, rows_of
from enkf_dmd.core.fitted.stored import Arrays, Stored, as_list
from enkf_dmd.core.numerics.rows import spread
from enkf_dmd.core.result import Decomposition, normalise, share_errors, steady_shares
from enkf_dmd.core.sensors.blocks import require_even
from enkf_dmd.core.spectrum import Spectrum, log_eigenvalues
from enkf_dmd.models.enkf.analysis import inflate
from enkf_dmd.models.enkf.filter import Settings, analyse, forecast
from enkf_dmd.models.enkf.state import KoopmanState


def _covariance(members: Array) -> Array:
    """Covariance (..., 2, 2) of the real and imaginary parts of (N, ...) complex members."""
    anomalies = members - members.mean(axis=0)
    parts = np.stack([anomalies.real, anomalies.imag], axis=-1)
    return np.einsum("n...i,n...j->...ij", parts, parts) / (len(members) - 1)


def _both_halves(pattern: Spectrum, covariance: Array) -> Array:
    """Turn stored (..., n, 2, 2) covariances into (..., r, 2, 2); a conjugate's is mirrored."""
    mirror = np.ones((pattern.rank, 2))
    mirror[:, 1] = pattern.full(np.full(len(pattern.rates), 1j)).imag
    return covariance[..., pattern.maps.owner, :, :] * mirror[:, :, None] * mirror[:, None, :]


@dataclass(kw_only=True)
class EnsembleModel(Model):
    """The filter, in compressed coordinates and with a snapshot's norm about one."""

    name = "ensemble"

    settings: Settings
    active: Array
    form: KoopmanState
    compress: Array | None  # (k, d)
    lift: Array | None  # (d, k)
    scale: float
    noise: float
    delay: int
    delay_residuals: Array
    members: Array  # (N, size)
    window: Array  # (k, <= delay + 1) the latest snapshots
    means: list[Array] = field(default_factory=list)  # the estimate after each snapshot
    eig_spreads: list[Array] = field(default_factory=list)
    expectations: list[Array] = field(default_factory=list)  # (k,) of each snapshot, before it

    def assimilate(self, snapshots: Array) -> None:
        """Algorithm 2 on (k, n) snapshots."""
        form, members, window, settings = self.form, self.members, self.window, self.settings
        process = form.spreads(settings.process_std)
        tracked = progress.track(snapshots.T, "filtering", snapshots.shape[1])
        for step, snapshot in enumerate(tracked, len(self.means)):
            rng = np.random.default_rng([settings.seed, step + 1])
            if step:
                members = inflate(members, settings.inflation)
                members = forecast(members, process, settings.analysis, rng)
            window = np.column_stack([window, snapshot])[:, -self.delay - 1 :]
            members, expected = analyse(
                form, members, window, step, self.noise, settings.analysis, rng
            )
            self.means.append(members.mean(axis=0))
            self.eig_spreads.append(_covariance(form.unpack(members)[1]))
            self.expectations.append(expected)
        self.members, self.window = members, window

    def update(self, values: Array, steps: Array) -> list[str]:
        """See `Model`."""
        values = values[self.active] / self.scale
        require_even(steps, len(self.means) - 1, bool(np.isnan(values).any()), "EnKFDMD")
        self.assimilate(values if self.compress is None else self.compress @ values)
        return []

    def estimates(self) -> tuple[ArrayLike, ...]:
        """See `Model`."""
        return (self.members,)

    def _lifted(self, values: Array) -> Array:
        return values if self.lift is None else self.lift @ values

    def _on_sensors(self, values: Array) -> Array:
        return spread(self._lifted(values) * self.scale, self.active)

    def _rate_covariance(self, eigs: Array, covariance: Array) -> Array:
        """First-order covariance (..., r, 2, 2) of the logarithms of stored eigenvalues."""
        pattern, slope = self.form.pattern, bounded_exp(-log_eigenvalues(eigs))
        jacobian = np.stack([slope.real, -slope.imag, slope.imag, slope.real], axis=-1)
        jacobian = jacobian.reshape(covariance.shape)
        return _both_halves(pattern, jacobian @ covariance @ jacobian.swapaxes(-1, -2))

    def decompose(self) -> Decomposition:
        """See `Model`."""
        pattern, last = self.form.pattern, len(self.means) - 1
        shapes, eigs, amplitudes = self.form.unpack(self.means[-1])
        rates = pattern.full(log_eigenvalues(eigs))
        modes, sizes = normalise(self._full_modes(shapes))
        amplitudes = pattern.full(amplitudes) * sizes * self.scale
        share = steady_shares(rates, np.abs(amplitudes), np.zeros(1), last)
        reference = last if self.settings.time_varying else 0
        variances = self.modes_cov().diagonal(axis1=-2, axis2=-1).sum(axis=-1)
        each_shape, _, each_amplitude = self.form.unpack(self.members)
        each_size = pattern.full(np.linalg.norm(each_shape, axis=1) * np.abs(each_amplitude))
        return Decomposition(
            rates,
            spread(modes, self.active),
            amplitudes * bounded_exp(rates * reference),
            reference,
            share,
            self._rate_covariance(eigs, self.eig_spreads[-1]),
            np.sqrt(variances),
            share_errors(rates, share, each_size.var(axis=0) / each_size.mean(axis=0) ** 2),
        )

    def _full_modes(self, shapes: Array) -> Array:
        return self.form.pattern.full(self._lifted(shapes))

    def running(self, steps: Array, kept: Array | bool = True) -> Array:
        """Each time evaluated with the estimate of the nearest step, for the (n,) kept modes."""
        nearest = np.clip(np.round(steps).astype(int), 0, len(self.means) - 1)
        means = np.array(self.means)[nearest]
        return self._on_sensors(self.form.observe(means, steps[:, None], kept)[..., 0].T)

    def expected(self) -> Array:
        """The ensemble's mean prediction (d, m) of each snapshot, just before its analysis."""
        return self._on_sensors(np.array(self.expectations).T)

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        if self.settings.time_varying:
            return self.running(steps)[rows_of(sensor)]
        return self._on_sensors(self.form.observe(self.means[-1], steps))[rows_of(sensor)]

    def split(self, steps: Array) -> Split:
        """See `Model`. If the modes drift, either half of a pair stands for both."""
        if not self.settings.time_varying:
            return super().split(steps)
        stored, owner = np.arange(len(self.form.pattern.rates)), self.form.pattern.maps.owner
        return lambda modes, row: self.running(steps, np.isin(stored, owner[modes]))[rows_of(row)]

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """See `Model`."""
        variance = np.empty((int(self.active.sum()), len(steps)))
        for part in chunks(len(steps), len(variance) * len(self.members)):
            each = self._lifted(self.form.observe(self.members, steps[part]))
            variance[:, part] = each.var(0, ddof=1)
        spreads = np.sqrt(variance + include_noise * self.noise**2) * self.scale
        return spread(spreads, self.active)[rows_of(sensor)]

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """See `Model`."""
        final = smoothed and not self.settings.time_varying  # the algorithm has no smoother
        index = np.full(len(steps), -1) if final else np.arange(len(steps))
        eigs = self.form.unpack(np.array(self.means)[index])[1]
        covariance = self._rate_covariance(eigs, np.array(self.eig_spreads)[index])
        spreads = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
        return self.form.pattern.full(log_eigenvalues(eigs)), spreads

    def eigs_cov(self) -> Array:
        """See `EnKFDMD.eigs_cov`."""
        return _both_halves(self.form.pattern, self.eig_spreads[-1])

    def modes_cov(self) -> Array:
        """See `EnKFDMD.modes_cov`."""
        shapes = self.form.unpack(self.members)[0]
        shapes = shapes / np.linalg.norm(self._lifted(shapes.mean(axis=0)), axis=0)
        by_mode = [_covariance(self._lifted(shapes[..., j].T).T) for j in range(shapes.shape[-1])]
        return spread(_both_halves(self.form.pattern, np.stack(by_mode, axis=1)), self.active)

    def posterior_members(self) -> tuple[Array, Array, Array]:
        """See `EnKFDMD.posterior_members`."""
        shapes, eigs, amplitudes = self.form.unpack(self.members)
        full = self.form.pattern.full
        return self._full_modes(shapes), full(eigs), full(amplitudes) * self.scale

    def store(self) -> Arrays:
        """See `Model`."""
        return {
            "active": self.active,
            **self.form.pattern.store("form_pattern"),
            "form_sensors": self.form.sensors,
            "compress": self.compress,
            "lift": self.lift,
            "scale": self.scale,
            "noise": self.noise,
            "delay": self.delay,
            "delay_residuals": self.delay_residuals,
            "members": self.members,
            "window": self.window,
            "means": self.means,
            "eig_spreads": self.eig_spreads,
            "expectations": self.expectations,
        }

    @classmethod
    def restore(cls, stored: Stored, settings: Settings) -> Self:
        """See `Model`."""
        pattern = Spectrum.restore(stored, "form_pattern")
        return cls(
            settings=settings,
            active=stored["active"],
            form=KoopmanState(pattern, int(stored["form_sensors"])),
            compress=stored.get("compress"),
            lift=stored.get("lift"),
            scale=float(stored["scale"]),
            noise=float(stored["noise"]),
            delay=int(stored["delay"]),
            delay_residuals=stored["delay_residuals"],
            members=stored["members"],
            window=stored["window"],
            means=as_list(stored["means"]),
            eig_spreads=as_list(stored["eig_spreads"]),
            expectations=as_list(stored["expectations"]),
        )
