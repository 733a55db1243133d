"""The response to inputs. It is not random, so it is taken from the data before the filter."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import SAME_TIME
from enkf_dmd.models.linear.statespace.filter import kernels
from enkf_dmd.models.linear.statespace.series import Series, as_channels, filter_times
from enkf_dmd.models.linear.statespace.system import System

_ALL_BUT_ZERO = 1e-30  # a rate that stands for zero in a quotient


def _exposures(system: System, gaps: Array) -> Array:
    """What an input adds (u, h) if it is held over each gap, as a share of one whole step's."""
    rates = np.where(system.rates == 0, _ALL_BUT_ZERO, system.rates)
    return np.expm1(np.maximum(gaps, 0)[:, None] * rates) / np.expm1(rates)


def forced_amplitudes(system: System, series: Series) -> Array:
    """The (m, h) amplitudes that the inputs cause, from rest at each record's first."""
    inputs = series.inputs
    if inputs is None or not system.gains.size:
        return np.zeros((len(series.times), len(system.rates)), complex)
    gaps, which = series.input_steps
    effort.spend(10 * len(which) * len(system.rates))
    pushes = inputs.values @ system.gains.T
    amplitudes = _exposures(system, gaps)[which]
    amplitudes[1:] *= pushes[:-1]
    kernels().forced_pass(system.turns(gaps), which, amplitudes)
    if system.direct:
        amplitudes[:, -system.direct :] = inputs.values
    if np.array_equal(series.times, inputs.times):
        return amplitudes
    places = inputs.places(series.times)
    left = filter_times(series.times, series.whole_steps) - filter_times(
        inputs.times[places], series.whole_steps
    )
    left = np.where(left > SAME_TIME, left, 0)
    return amplitudes[places] * system.turns(left) + _exposures(system, left) * pushes[places]


def response(system: System, series: Series) -> Array | float:
    """What the inputs add (m, c) to the channels."""
    if not system.gains.size:
        return 0.0
    return as_channels(forced_amplitudes(system, series) @ system.loadings.T, series.real)


def frequency_response(system: System, shapes: Array, frequencies: Array, real: bool) -> Array:
    """From the inputs to (h, d) ``shapes``: (d, u, n) complex, at n angular frequencies."""

    def at(angles: Array) -> Array:
        # Just off the unit circle, on which an undamped mode's response is infinite.
        poles = np.exp(1j * angles + 1e-12) - np.exp(system.rates)[:, None]
        amplitudes = system.gains[:, :, None] / poles[:, None]
        if system.direct:
            amplitudes[-system.direct :] = np.eye(system.direct)[:, :, None]
        return np.tensordot(shapes, amplitudes, (0, 0))

    return (at(frequencies) + at(-frequencies).conj()) / 2 if real else at(frequencies)
