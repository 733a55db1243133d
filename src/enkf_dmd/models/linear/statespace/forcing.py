"""The response to inputs. It is not random, so it is taken from the data before the filter."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import SAME_TIME, HeldInputs
from enkf_dmd.models.linear.statespace.filter import kernels
from enkf_dmd.models.linear.statespace.series import Series, as_channels, filter_times
from enkf_dmd.models.linear.statespace.system import System

_ALL_BUT_ZERO = 1e-30  # a rate that stands for zero in a quotient


def _exposures(system: System, gaps: Array) -> Array:
    """What an input adds (u, h) if it is held over each gap, as a share of one whole step's."""
    rates = np.where(system.rates == 0, _ALL_BUT_ZERO, system.rates)
    return np.expm1(np.maximum(gaps, 0)[:, None] * rates) / np.expm1(rates)


def _summed(system: System, series: Series, taken: Array | None = None) -> tuple[Array, Array]:
    """At the inputs' own times: the amplitudes (m, h), and what a whole step would add to them.

    At the places ``taken`` the amplitudes are left behind, and the sums begin again.
    """
    assert series.inputs is not None
    gaps, epochs, which = system.staged(*series.input_steps, series.inputs.times)
    effort.spend(10 * len(which) * len(system.rates))
    pushes = series.inputs.values @ system.gains.T
    amplitudes = _exposures(system, gaps)[which]
    amplitudes[1:] *= pushes[:-1]
    if taken is not None:
        gaps, epochs, which = np.append(gaps, -1), np.append(epochs, 0), np.append(which, 0)
        which[taken + 1] = len(gaps) - 1
    kernels().forced_pass(system.turns(gaps, epochs), which, amplitudes)
    return amplitudes, pushes


def direct_amplitudes(system: System, series: Series) -> Array:
    """The inputs (m, u) that are fed through at each snapshot."""
    if series.inputs is None or not system.direct:
        return np.zeros((len(series.times), system.direct))
    return series.inputs.values[series.inputs.places(series.times)]


def pushes(system: System, series: Series) -> Array:
    """What each step adds (m, n) to the state's mean: the inputs, or the start of a record."""
    inputs, times, to_states = series.inputs, series.times, system.packing.to_complex.conj()
    found = np.zeros((len(times), len(system.walk)))
    if inputs is not None and system.gains.size:
        edges = np.union1d(times, inputs.times)
        values = inputs.values[inputs.places(edges)] * (edges >= inputs.times[0])[:, None]
        finer, places = replace(series, inputs=HeldInputs(edges, values)), edges.searchsorted(times)
        found += (_summed(system, finer, places)[0][places] @ to_states).real
    found[np.diff(series.records(times), prepend=-1) > 0] += (system.first @ to_states).real
    return found


def forced_amplitudes(system: System, series: Series) -> Array:
    """The (m, h) amplitudes that the inputs cause, from rest at each record's first."""
    inputs = series.inputs
    if inputs is None or not system.gains.size:
        return np.zeros((len(series.times), len(system.rates)), complex)
    amplitudes, pushes = _summed(system, series)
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


def expected_amplitudes(system: System, series: Series) -> Array:
    """The same with what is left of the mean that each record begins with."""
    amplitudes = forced_amplitudes(system, series)
    if system.first.any():
        start = series.times.min() if series.inputs is None else series.inputs.times[0]
        ages = series.times - np.append(start, series.restarts)[series.records(series.times)]
        amplitudes += system.first * system.turns(ages)
    return amplitudes


def response(system: System, series: Series) -> Array | float:
    """What the `expected_amplitudes` add (m, c) to the channels."""
    if not (system.gains.size or system.first.any()):
        return 0.0
    return as_channels(expected_amplitudes(system, series) @ system.loadings.T, series.real)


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
