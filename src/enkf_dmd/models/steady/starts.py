"""Starting rates: a delay-embedded subspace estimate, and the residual's strongest peaks."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from enkf_dmd.core.arrays import Array, adjoint, densest, energy, interpolate_gaps
from enkf_dmd.core.estimates.growth import limited
from enkf_dmd.core.estimates.peaks import grid_cells, highest_peaks, on_grid
from enkf_dmd.core.spectrum import Spectrum, from_eigenvalues
from enkf_dmd.models.steady.varpro import Fit, Problem, prior_cost, project

_HANKEL_ROWS = 96  # with the columns, bounds the SVD's cost; the descent uses all the data
_HANKEL_COLUMNS = 2048
_SHARP_DROP = 2  # between singular values: those of noise fall far more gently
_ABOVE_NOISE = 1.3  # a component this much stronger than the first one left out is signal
_STEEPEST_RISE = 9  # e-foldings over the record; a steeper mode sees only its very end
_LIFETIME = 6  # e-foldings after which a mode adds nothing to its peak
_PEAK_WIDTH = 4  # radians over the record, within which two peaks are one


class DelaySubspace:
    """Shift-invariance (ESPRIT) estimates of any order, from one Hankel SVD.

    If ``lazy``, the singular vectors wait until an estimate is asked for.
    """

    def __init__(self, problem: Problem, max_rank: int, lazy: bool = False) -> None:
        self._real, self._whole_steps = problem.real, problem.whole_steps
        rows = self._leading_series(problem, max_rank)
        wanted = max(_HANKEL_ROWS, 3 * max_rank) // len(rows)
        needed = -(-max_rank // len(rows))
        delays = min(max(min(wanted, rows.shape[1] // 3), needed), rows.shape[1] - max_rank)
        windows = sliding_window_view(rows, rows.shape[1] - max(delays, 1) + 1, axis=1)
        self._hankel = windows.reshape(-1, windows.shape[-1]).T
        if lazy:
            singular = np.linalg.svd(self._hankel, compute_uv=False)
        else:
            self._series, singular, _ = np.linalg.svd(self._hankel, full_matrices=False)
        singular = np.maximum(singular[: max_rank + 1], 1e-12 * singular[0])
        #: The rank after which the singular values last drop sharply.
        self.evident_rank = (
            int(np.flatnonzero(singular[:-1] > _SHARP_DROP * singular[1:]).max(initial=-1)) + 1
        )

    @cached_property
    def _series(self) -> Array:
        return np.linalg.svd(self._hankel, full_matrices=False)[0]

    @staticmethod
    def _leading_series(problem: Problem, max_rank: int) -> Array:
        part = densest(problem.times, min(_HANKEL_COLUMNS, 2 * len(problem.times)))
        times, rows = problem.times[part], problem.rows[:, part]
        if problem.observed is not None:
            rows = interpolate_gaps(np.where(problem.observed[:, part], rows, np.nan), times)
            _, values, series = np.linalg.svd(rows, full_matrices=False)
            rows = values[:, None] * series
        strength = energy(rows, axis=1)
        if len(rows) > max_rank:  # leave out components that are no stronger than the noise
            rows = rows[: max(1, np.sum(strength[:max_rank] > _ABOVE_NOISE * strength[max_rank]))]
        grid = times[0] + np.arange(int(times[-1] - times[0] + 1e-6) + 1)
        return np.array([np.interp(grid, times, row) for row in rows])

    def estimate(self, rank: int) -> Spectrum | None:
        """Rates of the given order, or None where the embedding is too small."""
        if rank > min(self._series.shape[1], len(self._series) - 1):
            return None
        series = self._series[:, :rank]
        shift = np.linalg.lstsq(series[:-1], series[1:], rcond=None)[0]
        spectrum, _ = from_eigenvalues(np.linalg.eigvals(shift), self._real)
        if self._whole_steps:
            return spectrum
        # At uneven times nothing can change sign at every step.
        rates = np.where(spectrum.oscillates, spectrum.rates, spectrum.rates.real)
        return spectrum.with_rates(rates)


def _growth_ladder(span: float, ratio: float) -> Array:
    """Growth rates from slow to a decay within a few steps, and a few rising ones."""
    rungs = 2 / span * ratio ** np.arange(max(1, np.log(span / 2) / np.log(ratio)))
    return np.concatenate([[0.0], -rungs, rungs[rungs * span < _STEEPEST_RISE]])


def oscillation_peaks(fit: Fit, count: int) -> list[complex]:
    """Rates of the ``count`` damped oscillations that best match the residual."""
    problem, cells_per_step = fit.problem, 1 if fit.problem.whole_steps else 3
    part, cells = grid_cells(problem.times, cells_per_step)
    span, size = max(np.ptp(problem.times[part]), 1.0), np.abs(fit.residual).max() or 1.0
    # Single precision is ample for locating peaks, and halves the time.
    precision = np.float32 if problem.real else np.complex64
    gridded = on_grid(cells, fit.residual[:, part].T / size).T.astype(precision, order="C")

    peaks: list[tuple[float, complex]] = []
    for growth in np.unique(limited(_growth_ladder(span, 4.0), problem.growth).real):
        reach = gridded.shape[1] if growth >= 0 else int(cells_per_step * _LIFETIME / -growth) + 1
        window = gridded[:, :reach]
        envelope = np.exp(growth * np.arange(window.shape[1]) / cells_per_step)
        length = fft.next_fast_len(3 * window.shape[1], real=True)
        transform, grid = (fft.rfft, fft.rfftfreq) if problem.real else (fft.fft, fft.fftfreq)
        power = energy(transform(window * envelope.astype(np.float32), length), axis=0)
        power = power / energy(envelope[cells[cells < reach]])
        frequency = 2 * np.pi * cells_per_step * grid(length)
        power[np.abs(frequency) > np.pi * (1 + 1e-9)] = 0
        if problem.real:  # a pair needs two distinct halves
            frequency = np.clip(frequency, frequency[1] / 2, frequency[-1] - frequency[1] / 2)
        tops = highest_peaks(power, count)
        gains = power[tops].astype(float) * size**2 * (2 if problem.real else 1)
        gains -= prior_cost(fit, np.array(growth))
        peaks += zip(gains, growth + 1j * frequency[tops], strict=True)

    chosen: list[complex] = []
    for _, rate in sorted(peaks, key=lambda peak: -peak[0]):
        if all(
            abs(rate.imag - other.imag) > _PEAK_WIDTH / span + abs(rate.real) for other in chosen
        ):
            chosen.append(rate)
    return chosen[:count]


def best_real_rate(fit: Fit) -> complex:
    """Rate of the non-oscillating mode that would lower the cost most."""
    times = fit.problem.times
    growth = _growth_ladder(times[-1] - times[0], 2.0)
    rates = np.concatenate([growth, growth[1:2] / 4, -growth[1:2] / 4]).astype(complex)
    if fit.problem.whole_steps:
        rates = np.concatenate([rates, growth[::2] + 1j * np.pi])
    rates = limited(rates, fit.problem.growth)
    trials = Spectrum(rates, np.zeros(len(rates), bool), real=True)
    columns = trials.basis(times, trials.safe_anchors(times))
    known = np.linalg.qr(fit.basis)[0]
    novel = columns - known @ (adjoint(known) @ columns)
    size = energy(novel, axis=0) + 1e-10 * energy(columns, axis=0)
    return complex(rates[np.argmax(energy(fit.residual @ novel, axis=0) / size)])


def strongest_rates(problem: Problem) -> list[tuple[complex, bool]]:
    """The one oscillation and the one real mode that match best, each with whether it turns."""
    fit = project(problem, Spectrum.empty(problem.real))
    found = [(rate, True) for rate in oscillation_peaks(fit, 1)]
    return found + ([(best_real_rate(fit), False)] if problem.real else [])
