"""EnKF-DMD, the paper's Algorithm 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from enkf_dmd import progress
from enkf_dmd.data.time_axis import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator, even_snapshots, require_even
from enkf_dmd.estimators.result import Decomposition, normalise, share_errors, steady_shares
from enkf_dmd.estimators.settings import choice, levels, rank_setting, seed_setting, whole_number
from enkf_dmd.numerics.arrays import Array, adjoint, bounded_exp, chunks, energy
from enkf_dmd.numerics.blocks import SensorBlocks, spread
from enkf_dmd.numerics.dmd import choose_delay, compression_matrix, exact_dmd
from enkf_dmd.numerics.ensemble import (
    add_process_noise,
    enkf_analysis,
    etkf_analysis,
    sample_ensemble,
)
from enkf_dmd.numerics.koopman_state import KoopmanState
from enkf_dmd.numerics.spectrum import Spectrum, from_eigenvalues, log_eigenvalues

_DEFAULT_DRIFT = (1e-4, 1e-4, 1e-4)


@dataclass
class EnsembleState:
    """The filter, in compressed coordinates and with a snapshot's norm about one."""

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
    means: list[Array]  # the estimate after each snapshot
    eig_spreads: list[Array]
    expectations: list[Array]  # (k,) each snapshot as the ensemble expected it


def _real_parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], -1) if np.iscomplexobj(values) else values


def _covariance(members: Array) -> Array:
    """Covariance (..., 2, 2) of the real and imaginary parts of (N, ...) complex members."""
    anomalies = members - members.mean(axis=0)
    parts = np.stack([anomalies.real, anomalies.imag], axis=-1)
    return np.einsum("n...i,n...j->...ij", parts, parts) / (len(members) - 1)


class EnKFDMD(Estimator[EnsembleState]):
    """EnKF-DMD as published. Its error bars are far too narrow; `KalmanDMD`'s are not.

    Parameters
    ----------
    rank : int, optional
        By default as in `ExactDMD`, which gives the start.
    noise : float, optional
        The noise's standard deviation. The paper takes it as known; by default it is
        estimated from the one-step residual of DMD.
    time_varying : bool
        Let the state take a random walk. Implied by a ``process_std`` that is not zero.
    delay : int, optional
        Past snapshots in each window; by default chosen by the paper's rule.
    delay_threshold, max_delay : float, int
        The rule's tolerance, and the delay at which it gives up.
    ensemble_size : int
    prior_std, process_std : (3,) floats
        Spread at the start, and of each random step, of a unit-norm mode, of an eigenvalue,
        and of an amplitude relative to the typical norm of a snapshot.
    analysis : {"etkf", "enkf"}
        The transform filter, or perturbed observations.
    compression : {"svd", "gaussian", None}
    compressed_size : int
        Rows that are kept, if there are more sensors than that.
    seed : int, optional
    svd_rank : int, optional
        PyDMD's name for ``rank``.
    """

    has_uncertainty = True

    def __init__(
        self,
        rank: int | None = None,
        noise: float | None = None,
        time_varying: bool = False,
        *,
        delay: int | None = None,
        delay_threshold: float = 0.05,
        max_delay: int = 20,
        ensemble_size: int = 100,
        prior_std: Sequence[float] = (0.03, 0.03, 0.03),
        process_std: Sequence[float] | None = None,
        analysis: str = "etkf",
        compression: str | None = "svd",
        compressed_size: int = 20,
        seed: int | None = 0,
        svd_rank: int | None = None,
    ) -> None:
        self.rank = rank_setting(rank, svd_rank)
        self.noise = None if noise is None else float(levels(noise, "noise", 1, zero=False)[0])
        if process_std is None:
            process_std = _DEFAULT_DRIFT if time_varying else (0.0, 0.0, 0.0)
        self.process_std = tuple(levels(process_std, "process_std", 3).tolist())
        self.time_varying = bool(time_varying) or any(self.process_std)
        self.delay = None if delay is None else whole_number(delay, "delay", 0)
        self.delay_threshold = float(levels(delay_threshold, "delay_threshold", 1)[0])
        self.max_delay = whole_number(max_delay, "max_delay", 1)
        self.ensemble_size = whole_number(ensemble_size, "ensemble_size", 2)
        self.prior_std = tuple(levels(prior_std, "prior_std", 3, zero=False).tolist())
        self.analysis = choice(analysis, "analysis", ("etkf", "enkf"))
        self.compression = choice(compression, "compression", ("svd", "gaussian", None))
        self.compressed_size = whole_number(compressed_size, "compressed_size", 1)
        self.seed = seed_setting(seed)

    def _fit(self, blocks: SensorBlocks, clock: Clock) -> tuple[EnsembleState, list[str]]:
        full = snapshots = even_snapshots(blocks, "EnKFDMD")
        rank, compress, lift = self.rank, None, None
        size = max(self.compressed_size, rank or 0)
        if self.compression and len(full) > size:
            if rank is None and self.compression == "svd":  # the threshold needs the noise bulk
                rank = min(len(exact_dmd(full, None).eigs), size)
            compress = compression_matrix(full, self.compression, size, self.seed)
            snapshots = compress @ full
        scale = blocks.scale * np.sqrt(energy(snapshots / blocks.scale) / snapshots.shape[1])
        snapshots = snapshots / scale

        # Each random draw of the first ensemble must meet the same number on any machine.
        pairs = exact_dmd(snapshots, rank).standardised(snapshots)
        rank, modes = len(pairs.eigs), pairs.modes(snapshots).astype(complex)
        if compress is not None:
            shapes, singular, series = np.linalg.svd(snapshots, full_matrices=False)
            inverse = adjoint(series[:rank]) / singular[:rank] @ adjoint(shapes[:, :rank])
            lift = adjoint(compress) if self.compression == "svd" else full / scale @ inverse
        weights = np.linalg.lstsq(modes, snapshots, rcond=None)[0]
        if self.noise is None:  # a one-step residual holds the noise of two snapshots
            misfit = snapshots[:, 1:] - (modes * pairs.eigs) @ weights[:, :-1]
            noise = max(np.sqrt(energy(misfit) / (misfit.size + rank * misfit.shape[1])), 1e-9)
        else:
            noise = self.noise / scale

        pattern, stored = from_eigenvalues(pairs.eigs, blocks.real)
        form = KoopmanState(pattern, len(snapshots))
        start = form.pack(modes[:, stored], pairs.eigs[stored], weights[stored, 0])
        rng = np.random.default_rng([self.seed, 0])
        members = sample_ensemble(start, self._std(form, self.prior_std), self.ensemble_size, rng)
        delay, residuals = choose_delay(snapshots, rank, self.delay_threshold, self.max_delay)
        delay = delay if self.delay is None else self.delay
        state = EnsembleState(
            blocks.active, form, compress, lift, scale, noise, delay, residuals, members,
            snapshots[:, :0], [], [], [],
        )  # fmt: skip
        return state, self._assimilate(state, snapshots)

    @staticmethod
    def _std(form: KoopmanState, parts: Sequence[float]) -> Array:
        return form.by_part(parts[0] / np.sqrt(form.sensors), parts[1], parts[2])

    def _assimilate(self, state: EnsembleState, snapshots: Array) -> list[str]:
        """Run the filter over (k, n) snapshots, or raise with ``state`` unchanged."""
        form, members, window = state.form, state.members, state.window
        process = self._std(form, self.process_std)
        noise = state.noise / (1 if form.pattern.real else np.sqrt(2))
        means, spreads, expectations = [], [], []
        for step, snapshot in enumerate(
            progress.track(snapshots.T, "filtering", snapshots.shape[1]), len(state.means)
        ):
            rng = np.random.default_rng([self.seed, step + 1])
            if step and process.any():
                if self.analysis == "etkf":
                    members = add_process_noise(members, process)
                else:
                    members = members + process * rng.standard_normal(members.shape)

            window = np.column_stack([window, snapshot])[:, -state.delay - 1 :]
            expected = form.observe(members, np.arange(step + 1 - window.shape[1], step + 1))
            if not np.abs(expected).max() < 1e50:
                raise DataError(
                    f"the ensemble diverged at snapshot {step}; lower the eigenvalues' "
                    "prior_std or process_std, or use KalmanDMD"
                )
            arguments = _real_parts(expected.reshape(len(members), -1)), _real_parts(window.ravel())
            if self.analysis == "etkf":
                members = etkf_analysis(members, *arguments, noise)
            else:
                members = enkf_analysis(members, *arguments, noise, rng)

            means.append(members.mean(axis=0))
            spreads.append(_covariance(form.unpack(members)[1]))
            expectations.append(expected[..., -1].mean(axis=0))
        state.members, state.window = members, window
        state.means += means
        state.eig_spreads += spreads
        state.expectations += expectations
        return []

    def _update(self, values: Array, steps: Array) -> list[str]:
        state = self._state
        values = values[state.active] / state.scale
        require_even(steps, len(state.means) - 1, bool(np.isnan(values).any()), "EnKFDMD")
        return self._assimilate(
            state, values if state.compress is None else state.compress @ values
        )

    def _lifted(self, values: Array) -> Array:
        return values if self._state.lift is None else self._state.lift @ values

    def _on_sensors(self, values: Array) -> Array:
        return spread(self._lifted(values) * self._state.scale, self._state.active)

    def _rate_covariance(self, eigs: Array, covariance: Array) -> Array:
        """First-order covariance (..., r, 2, 2) of the logarithms of stored eigenvalues."""
        pattern, slope = self._state.form.pattern, bounded_exp(-log_eigenvalues(eigs))
        jacobian = np.stack([slope.real, -slope.imag, slope.imag, slope.real], axis=-1)
        jacobian = jacobian.reshape(covariance.shape)
        return _both_halves(pattern, jacobian @ covariance @ jacobian.swapaxes(-1, -2))

    def _decompose(self) -> Decomposition:
        state = self._state
        pattern, last = state.form.pattern, len(state.means) - 1
        shapes, eigs, amplitudes = state.form.unpack(state.means[-1])
        rates = pattern.full(log_eigenvalues(eigs))
        modes, sizes = normalise(self._full_modes(shapes))
        amplitudes = pattern.full(amplitudes) * sizes * state.scale
        share = steady_shares(rates, np.abs(amplitudes), np.zeros(1), last)
        reference = last if self.time_varying else 0
        variances = self.modes_cov.diagonal(axis1=-2, axis2=-1).sum(axis=-1)
        each_shape, _, each_amplitude = state.form.unpack(state.members)
        each_size = pattern.full(np.linalg.norm(each_shape, axis=1) * np.abs(each_amplitude))
        return Decomposition(
            rates,
            spread(modes, state.active),
            amplitudes * bounded_exp(rates * reference),
            reference,
            share,
            self._rate_covariance(eigs, state.eig_spreads[-1]),
            np.sqrt(variances),
            share_errors(rates, share, each_size.var(axis=0) / each_size.mean(axis=0) ** 2),
        )

    def _full_modes(self, shapes: Array) -> Array:
        return self._state.form.pattern.full(self._lifted(shapes))

    def _running(self, steps: Array) -> Array:
        """Each time evaluated with the estimate of the nearest step."""
        state = self._state
        nearest = np.clip(np.round(steps).astype(int), 0, len(state.means) - 1)
        means = np.array(state.means)[nearest]
        return self._on_sensors(state.form.observe(means, steps[:, None])[..., 0].T)

    def _predict(self, steps: Array) -> Array:
        if self.time_varying:
            return self._running(steps)
        return self._on_sensors(self._state.form.observe(self._state.means[-1], steps))

    def _predict_std(self, steps: Array, include_noise: bool) -> Array:
        state = self._state
        variance = np.empty((int(state.active.sum()), len(steps)))
        for part in chunks(len(steps), len(variance) * len(state.members)):
            variance[:, part] = self._lifted(state.form.observe(state.members, steps[part])).var(
                0, ddof=1
            )
        return spread(
            np.sqrt(variance + include_noise * state.noise**2) * state.scale, state.active
        )

    def _history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        state = self._state
        final = smoothed and not self.time_varying  # the algorithm has no smoother
        index = np.full(len(steps), -1) if final else np.arange(len(steps))
        eigs = state.form.unpack(np.array(state.means)[index])[1]
        covariance = self._rate_covariance(eigs, np.array(state.eig_spreads)[index])
        spreads = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
        return state.form.pattern.full(log_eigenvalues(eigs)), spreads

    def _state_type(self) -> type[EnsembleState]:
        return EnsembleState

    def koopman_eigs(self, smoothed: bool = True) -> Array:
        """The paper's ``lambda(k) ** k`` (m, r): its eigenvalue is a k-th root, not a local one."""
        steps = np.arange(len(self._state.means))
        return bounded_exp(self._history(steps, smoothed)[0] * steps[:, None])

    @property
    def filtered_data(self) -> Any:
        """Each snapshot (d, m) as estimated just after it was analysed."""
        values = self._running(self._past_steps())
        return self._layout.wrap_snapshots(values, np.array(self._record.times))

    @property
    def expected_data(self) -> Any:
        """The ensemble's mean prediction (d, m) of each snapshot, just before its analysis."""
        values = self._on_sensors(np.array(self._state.expectations).T)
        return self._layout.wrap_snapshots(values, np.array(self._record.times))

    @property
    def chosen_delay(self) -> int:
        """The delay number in use."""
        return self._state.delay

    @property
    def delay_residuals(self) -> Array:
        """The delay rule's residual (max_delay + 1,) for each stencil length; NaN if too short."""
        return self._state.delay_residuals

    @property
    def eigs_cov(self) -> Array:
        """Posterior covariance (r, 2, 2) of each eigenvalue's real and imaginary part."""
        return _both_halves(self._state.form.pattern, self._state.eig_spreads[-1])

    @property
    def modes_cov(self) -> Array:
        """Posterior covariance (d, r, 2, 2) of the real and imaginary part of each mode entry."""
        state = self._state
        shapes = state.form.unpack(state.members)[0]
        shapes = shapes / np.linalg.norm(self._lifted(shapes.mean(axis=0)), axis=0)
        by_mode = [_covariance(self._lifted(shapes[..., j].T).T) for j in range(shapes.shape[-1])]
        return spread(_both_halves(state.form.pattern, np.stack(by_mode, axis=1)), state.active)

    def posterior_members(self) -> tuple[Array, Array, Array]:
        """The ensemble, whose sample mean and covariance are the joint Gaussian posterior.

        Returns
        -------
        modes : (N, sensors with data, r)
        eigs, amplitudes : (N, r)
        """
        state = self._state
        shapes, eigs, amplitudes = state.form.unpack(state.members)
        full = state.form.pattern.full
        return self._full_modes(shapes), full(eigs), full(amplitudes) * state.scale


def _both_halves(pattern: Spectrum, covariance: Array) -> Array:
    """Turn stored (..., n, 2, 2) covariances into (..., r, 2, 2); a conjugate's is mirrored."""
    mirror = np.ones((pattern.rank, 2))
    mirror[:, 1] = pattern.full(np.full(len(pattern.rates), 1j)).imag
    return covariance[..., pattern.maps.owner, :, :] * mirror[:, :, None] * mirror[:, None, :]
