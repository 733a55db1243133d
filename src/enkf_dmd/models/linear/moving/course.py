"""Between the curves of some modes and the terms of a model."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.components.drift import Drift
from enkf_dmd.models.linear.components.mode import SLOWEST_DECAY, Mode
from enkf_dmd.models.linear.moving.scores import FREQUENCY, GROWTH, PARTS, STRENGTH
from enkf_dmd.models.linear.statespace.structure import Structure

_LEAST_DAMPING = 0.02  # of a mode's largest: below it, the filter could not follow a recovery
_WIDEST = 12  # logarithm of a factor on the process noise; beyond it there is only rounding


def _columns(structure: Structure, modes: list[Mode]) -> list[int]:
    every = [id(mode) for mode in structure.of(Mode)]
    return [*(every.index(id(mode)) for mode in modes), -1]


def values_at(structure: Structure, modes: list[Mode], times: Array) -> Array:
    """The (n, j + 1, 3) quantities of `Readings` that a model has at some times."""
    rates = np.tile([*(mode.rate for mode in modes), 0j], (len(times), 1))
    values = np.zeros((*rates.shape, len(PARTS)))
    for drift in structure.of(Drift):
        epochs, columns = np.searchsorted(drift.edges, times, "right"), _columns(structure, modes)
        rates += drift.shifts[epochs][:, columns]
        values[..., STRENGTH] = drift.strengths[epochs][:, columns]
    values[..., GROWTH], values[..., FREQUENCY] = rates.real, rates.imag
    return values


def with_values(
    structure: Structure, modes: list[Mode], edges: Array, values: Array, span: float, stable: bool
) -> Structure:
    """Undo `values_at`, for epochs with those edges. Driven or ``stable`` modes keep a decay."""
    growth, count = values[:, :-1, GROWTH], len(structure.of(Mode)) + 1
    decays = [stable or any(x.stationary for x in m.amplitudes(True, 1)) for m in modes]
    frequencies = values[:, :-1, FREQUENCY]
    frequencies = np.clip(frequencies, 0, np.pi) if structure.real else frequencies
    least = np.maximum(SLOWEST_DECAY / span, -_LEAST_DAMPING * growth.min(axis=0, initial=0))
    rates = np.minimum(growth, np.where(decays, -least, np.inf)) + 1j * frequencies
    columns, shifts = _columns(structure, modes), np.zeros((len(values), count), complex)
    strengths = values[:, -1:, STRENGTH].repeat(count, axis=1)
    shifts[:, columns[:-1]], strengths[:, columns] = rates - rates[-1], values[..., STRENGTH]
    drift = Drift(edges, shifts, np.clip(strengths, -_WIDEST, _WIDEST))
    moved = (mode.but(rate=complex(rate)) for mode, rate in zip(modes, rates[-1], strict=True))
    structure = structure.replacing(modes, moved)
    return (
        structure.replacing(old, [drift])
        if (old := structure.of(Drift))
        else structure.adding(drift)
    )
