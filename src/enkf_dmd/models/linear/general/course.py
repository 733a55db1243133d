"""What a system says of the coordinates at any times, given a record."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint, bounded_exp, energy, invert_gram
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.whole_steps import STEP_SLACK
from enkf_dmd.memory import require_memory
from enkf_dmd.models.linear.general.filter import Filter, first_covariance
from enkf_dmd.models.linear.general.grid import Stretch, inputs_at
from enkf_dmd.models.linear.general.system import System, recursion

CLEARLY_WORSE = 1.1  # times a `simulation_error`
_USUAL = 4.5  # median sizes, which are three standard deviations


def whole_steps(times: Array) -> tuple[Array, Array]:
    """The step (n,) at or before each time, and the fraction (n,) of a step beyond it."""
    nearest = np.round(times)
    times = np.where(np.abs(times - nearest) < STEP_SLACK, nearest, times)
    return np.floor(times), times - np.floor(times)


def bend(system: System, before: Array, after: Array, fractions: Array) -> Array:
    """How far the modal amplitudes (h, n) are from the straight line between two (h, n) states."""
    rates, to_modes, part = system.lasting_rates, system.modal[2], fractions[:, None]
    early = (1 - part) * (before @ to_modes.T) * (bounded_exp(part * rates) - 1)
    return early + part * (after @ to_modes.T) * (bounded_exp((part - 1) * rates) - 1)


def ahead(
    system: System, state: Array, start: int, steps: Array, inputs: HeldInputs | None
) -> Array:
    """The states (h, n) at later whole ``steps``, from the ``state`` at the step ``start``."""
    if inputs is None:
        return system.free(state, steps - start)
    count = int(steps.max(initial=start)) - start
    require_memory(32.0 * count * system.order, f"a forecast over {count} steps")
    pushes = inputs_at(inputs, start + np.arange(count)) @ system.input_gain.T
    return recursion(system.transition, state, pushes)[(steps - start).astype(int)]


class Past:
    """One stretch of the record, filtered, and smoothed on demand."""

    def __init__(self, system: System, stretch: Stretch) -> None:
        self.system, self.stretch, self.filter = system, stretch, Filter(system, stretch.seen)
        self.states, self.innovations = self.filter.forward(stretch)

    @cached_property
    def filled(self) -> Stretch:
        """With the likeliest values in the gaps."""
        if self.stretch.seen.all():
            return self.stretch
        return self.stretch._replace(values=self.signal(0 * self.system.offset.real))

    def signal(self, noise: Array) -> Array:
        """The values (m, k) without white noise of that (k,) variance."""
        values, scores = self.filter.smooth(self.stretch, self.states, self.innovations)
        return values - noise * scores

    def trusted(self, noise: Array) -> Array:
        """The `signal`, but close to any value that came as no surprise.

        The smoother would blame such values for a blow that follows them.
        """
        values, signal = self.stretch.values, self.signal(noise)
        misfits, surprises = np.nan_to_num(values - signal), np.abs(self.innovations)
        usual = surprises < _USUAL * np.median(surprises, axis=0)
        most = _USUAL * np.median(np.abs(misfits), axis=0) + TINY
        return signal + usual * misfits * (1 - most / np.maximum(np.abs(misfits), most))

    def variance(self, noise: Array) -> Array:
        """Of the `signal`."""
        of_values, of_scores = self.filter.smoothed_variances()
        return np.maximum(
            np.where(self.stretch.seen, noise - noise**2 * of_scores, of_values - noise), 0
        )


def step_columns(past: Past, start: int) -> Array:
    """The whitened innovations (m k, k) of a unit jump of each coordinate at a step."""
    stretch, own = past.stretch, past.filter
    errors, begun = own.whitened(past.innovations).ravel(), stretch.steps[:, None] >= start
    shifted = (
        stretch._replace(values=stretch.values - begun * row)
        for row in np.eye(stretch.values.shape[1])
    )
    return np.array([errors - own.whitened(own.forward(each)[1]).ravel() for each in shifted]).T


def offset_shift(past: Past, start: int) -> tuple[Array, float, Array]:
    """The likeliest (k,) jump of the values at a step, the squares that it saves, its variances."""
    columns, errors = step_columns(past, start), past.filter.whitened(past.innovations).ravel()
    covariance = invert_gram(adjoint(columns) @ columns)
    shift = covariance @ (adjoint(columns) @ errors)
    return shift, energy(columns @ shift), covariance.diagonal().real


def unseen_variance(system: System) -> Array:
    """Of the values (k,) at a time that no snapshot is near."""
    spread = system.sensing @ first_covariance(system) @ system.sensing.conj().T
    return (spread + system.covariance).diagonal().real


def simulation_error(system: System, stretches: list[Stretch]) -> float:
    """The sum of squares of what the inputs alone do not explain, in stretches without gaps."""
    total = 0.0
    for _, values, inputs in stretches:
        states = recursion(system.transition, system.centre, inputs @ system.input_gain.T)[:-1]
        total += energy(values - states @ system.sensing.T - system.direct(inputs))
    return total
