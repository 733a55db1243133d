"""Spectral POD of a fitted model: the eigenvectors of its cross-spectral density."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enkf_dmd.core.arrays import Array, adjoint, chunks, standard_phases
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.core.sensors.coordinates import MOST_SENSORS
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory
from enkf_dmd.spectra.power import even_steps, segment_length

SHOWN_RANKS = 3
_ROUNDING = 1e-13  # of the leading energy: a weaker mode is none
_SCANNED = 129  # frequencies, beside those of the model's own modes
_WITHOUT_HISTORY = 1024  # steps of the forecast, which then stand for the record
_MOST_PEAKS = 4
_PROMINENT = np.log(1.5)  # of a peak's energy, over that at its higher foot
_RANDOM = ("driven", "red noise", BACKGROUND)


class CrossSpectrum:
    """Of the signal, without the sensors' noise. Frequencies are in cycles a step.

    Attributes
    ----------
    basis : (d, r)
        The density between the sensors is ``basis @ density @ adjoint(basis)``.
    gram : (r, r)
        The basis' inner products, under the sensors' weights.
    """

    def __init__(self, fit: Fitted[Any]) -> None:
        require_memory(64.0 * fit.layout.space.size * len(fit.result.rates), "this spectrum")
        ahead = fit.steps_at(np.array(fit.times[-1:])) + np.arange(_WITHOUT_HISTORY)
        self._fit, self._field = (
            fit,
            fit.model.field(even_steps(fit) if fit.keep_history else ahead),
        )
        self.has_data = ~np.isnan(self._field.basis).any(axis=1)
        self.basis = np.nan_to_num(self._field.basis)
        weights = 1.0 if fit.weights is None else np.nan_to_num(fit.weights)[:, None]
        self.gram = adjoint(self.basis) @ (self.basis * weights)

    @cached_property
    def _segments(self) -> Array:
        """The (j, r, length) tapered pieces of the regular part, as in Welch's method."""
        regular = self._field.regular
        length = segment_length(regular.shape[1])
        pieces = sliding_window_view(regular, length, axis=1)[:, :: length - length // 2]
        taper = np.hanning(length + 1)[:-1]
        pieces = (pieces - pieces.mean(axis=2, keepdims=True)) * taper
        return pieces.swapaxes(0, 1) / np.sqrt(pieces.shape[1] * taper @ taper)

    def density(self, cycles: Array) -> Array:
        """Two-sided (n, r, r), at (n,) frequencies."""
        waves = np.exp(-2j * np.pi * np.outer(range(self._segments.shape[2]), cycles))
        lines = (self._segments @ (waves * (np.abs(cycles) <= 0.5))).T
        return lines @ adjoint(lines) + self._field.density(cycles)

    def scanned(self) -> Array:
        """Rising frequencies (n,) that miss no peak."""
        fit = self._fit
        own = fit.result.rates.imag * fit.clock.step / (2 * np.pi)
        grid = 0.5 * np.linspace(0, 1, _SCANNED) ** 2  # most flows are sampled far above their peak
        grid = grid if fit.real else np.append(-grid, grid)
        return np.union1d(grid, own[(own > grid.min()) & (own < 0.5)])

    def leading(self, cycles: Array, count: int) -> tuple[Array, Array]:
        """Energies (n, count) for each unit of the user's frequency, and their (n, r, count) mixes.

        The shapes are the ``basis`` times those.
        """
        sizes, turn = np.linalg.eigh(self.gram)
        root, rank = turn * np.sqrt(np.maximum(sizes, 0)), min(count, len(sizes))
        energies = np.zeros((len(cycles), count))
        mixes = np.zeros((len(cycles), len(sizes), count), complex)
        for part in chunks(len(cycles), 8 * len(sizes) ** 2 + self._segments.shape[2]):
            half = self.density(cycles[part]) @ root
            own, vectors = (x[..., ::-1][..., :rank] for x in np.linalg.eigh(adjoint(root) @ half))
            own = np.where(own > _ROUNDING * np.abs(own[:, :1]), own, np.inf)
            # This form also holds on sensors whose weight is zero.
            mixes[part, :, :rank] = half @ vectors / own[:, None]
            energies[part, :rank] = np.where(own < np.inf, own, 0)
        return energies * self._fit.clock.step * (1 + self._fit.real), mixes

    def shapes(self, mixes: Array) -> Array:
        """Those (d, n, count) of some `leading` mixes."""
        size, (n, _, count) = len(self.basis), mixes.shape
        require_memory(48.0 * size * n * count, f"spectral modes at {n} frequencies")
        shapes = self.basis @ np.hstack([np.zeros((mixes.shape[1], 0)), *mixes])
        shapes *= standard_phases(shapes)
        shapes[~self.has_data] = np.nan
        return shapes.reshape(size, n, count)


def spectral_modes(fit: Fitted[Any], frequencies: Array, count: int) -> tuple[Array, Array]:
    """See `KalmanDMD.spectral_modes`."""
    spectrum = CrossSpectrum(fit)
    energies, mixes = spectrum.leading(frequencies * fit.clock.step, count)
    return energies, spectrum.shapes(mixes)


class Peaks(NamedTuple):
    """The leading ``energies`` (n, 3) at (n,) frequencies, and (d, j, 3) shapes at j of them."""

    frequencies: Array
    energies: Array
    places: Array
    shapes: Array


def broadband_peaks(fit: Fitted[Any]) -> Peaks | None:
    """None unless it is a field whose signal is mostly random."""
    from scipy.signal import find_peaks  # slow to import

    is_field = fit.layout.space.size > MOST_SENSORS and hasattr(fit.model, "field")
    random = fit.result.share[np.isin(fit.result.kinds, _RANDOM)].sum()
    if not is_field or fit.time_varying or random < 0.5:
        return None
    cycles = (spectrum := CrossSpectrum(fit)).scanned()
    energies, mixes = spectrum.leading(cycles, SHOWN_RANKS)
    logs = np.log(energies[:, 0] + 1e-300)
    found = find_peaks(np.pad(logs, 1, constant_values=logs.min()), prominence=_PROMINENT)[0] - 1
    places = np.union1d(found[np.argsort(-logs[found])][:_MOST_PEAKS], logs.argmax())
    return Peaks(cycles / fit.clock.step, energies, places, spectrum.shapes(mixes[places]))
