"""What an estimator asks of a model. Models see only arrays, and count time in steps."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.fitted.events import RateChange
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.numerics.draws import white_noise
from enkf_dmd.core.result import Decomposition
from enkf_dmd.core.state_space import StateSpace, of_modes

#: From the places (j,) of some modes, and a sensor or None, to what they add (1 or d, n).
#: Of real data only the real part counts.
Split = Callable[[Array, int | None], Array]


#: From what a saved fit holds of a model, and its estimator, to that model.
Restore = Callable[[Stored, Any], "Model"]


class Draw(NamedTuple):
    """A simulated record: the signal (d, n), the sensors' noise (d, n), and the signal by modes."""

    signal: Array
    noise: Array
    split: Split


def as_exponentials(result: Decomposition, steps: Array) -> Split:
    """The `Split` at (n,) steps of modes that each follow their rate from the reference time."""

    def part(modes: Array, sensor: int | None) -> Array:
        curves = bounded_exp(np.outer(result.rates[modes], steps - result.reference_time))
        return (result.modes[rows_of(sensor)][:, modes] * result.amplitudes[modes]) @ curves

    return part


class Model(Protocol):
    """A fitted model. Values are in the data's units, on all the sensors."""

    @property
    def name(self) -> str:
        """In a saved fit."""

    @property
    def errors_include_size(self) -> bool:
        """Whether the errors of its modes allow for their size too, and not only their shape."""
        return False

    @property
    def is_held(self) -> bool:
        """Whether it is an unstable plant, which cannot run without its controller."""
        return False

    def state_spaces(
        self, now: float, real: bool, rng: np.random.Generator
    ) -> Iterator[StateSpace]:
        """Its matrices after the last snapshot, at the step ``now``, and then endless draws."""
        result = self.decompose()
        return of_modes(result, now, np.zeros(result.modes.shape[0]), real, rng)

    def update(self, values: Array, steps: Array) -> list[str]:
        """Take in (d, n) values, and return any warnings. It must write to no array that it has."""

    def estimates(self) -> tuple[ArrayLike, ...]:
        """The numbers that an update moves, which must stay finite."""
        return ()

    def decompose(self) -> Decomposition:
        """The present result."""

    def present_rates(self) -> Array:
        """The rates (r,) alone, which may be far cheaper."""
        return self.decompose().rates

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """The signal (d, n), or (1, n) on one sensor that has data."""

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """The standard deviation of `predict`, or of a measurement about it."""

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array | None]:
        """Rates (m, r) at the snapshots, and their (m, r, 2) standard errors if there are any."""

    def history_times(self) -> Array | None:
        """The (n,) steps that show all of the `history`, if they are fewer than the snapshots."""
        return None

    def rate_changes(self) -> list[RateChange]:
        """Those that it has noticed."""
        return []

    def split(self, steps: Array) -> Split:
        """`predict` by modes. They add up to it, but for any `remainder`."""
        return as_exponentials(self.decompose(), steps)

    def remainder(self) -> str:
        """The name of any part of the signal that belongs to no mode."""
        return ""

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """A random course at rising (n,) steps, with the parameters held at their estimates.

        It starts from the state at the first of them, or at the last snapshot if that is earlier.
        """
        signal = self.predict(steps)
        return Draw(signal, self.random_noise(steps, rng, signal), self.split(steps))

    def random_noise(self, steps: Array, rng: np.random.Generator, like: Array) -> Array:
        """Sensor noise (d, n), real or complex ``like`` that signal."""
        total, own = (self.predict_std(steps, noisy) for noisy in (True, False))
        return np.sqrt(np.abs(total**2 - own**2)) * white_noise(rng, like.shape, like.dtype)

    def foreseen(self, steps: Array, sensor: int | None) -> Array | None:
        """The past (d or 1, m), each a step ahead, if random terms make `predict` follow it."""
        return None

    def regular(self, steps: Array, sensor: int | None = None) -> Array:
        """The part of `predict` that is not random."""
        return self.predict(steps, sensor)

    def background(self, frequencies: Array, sensor: int | None = None) -> Array | float:
        """Two-sided spectral density (d or 1, n) of the rest, at (n,) cycles a step."""
        return 0.0

    def store(self) -> Arrays:
        """All that is needed to go on. The names are part of the file format."""

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """Undo `store`; ``settings`` has the estimator's arguments as attributes."""


def rows_of(sensor: int | None) -> slice:
    """The rows that a `Model.predict` returns."""
    return slice(None) if sensor is None else slice(sensor, sensor + 1)
