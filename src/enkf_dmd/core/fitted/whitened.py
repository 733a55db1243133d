"""The part of the model protocol that all of `KalmanDMD`'s models meet in the same way."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.events import Event
from enkf_dmd.core.fitted.history import Step
from enkf_dmd.core.fitted.model import Model, rows_of
from enkf_dmd.core.judging.diagnostics import Evidence
from enkf_dmd.core.numerics.draws import white_noise
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.core.sensors.noise import IMPRECISE
from enkf_dmd.core.sensors.whitening import Sensors, Surprise
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.core.state_space import StateSpace, of_modes
from enkf_dmd.errors import DataError

Screen = Callable[[int], Array]  # from a snapshot's place to its (d,) values, with outliers as NaN

SUSPECT = 5.0  # standard deviations: chance seldom costs a second look
BRIEF_GAP = 32  # steps: no rate that stands out from the noise goes far wrong in a shorter gap
UNWEIGHED = (
    "this model cannot weigh values by their errors, so it leaves out those with large ones; "
    "if they are many, fit again with all the data"
)
_BLOCK = 512  # snapshots: spreads the cost of a call, and wastes little if a model stops early


class Later(NamedTuple):
    """Snapshots (d, n) at (n,) steps, with their errors over each sensor's typical one, if any."""

    values: Array
    steps: Array
    errors: Array | None = None

    def part(self, start: int, stop: int) -> "Later":
        """Some of them."""
        errors = None if self.errors is None else self.errors[:, start:stop]
        return Later(self.values[:, start:stop], self.steps[start:stop], errors)

    def followed_by(self, more: "Later") -> "Later":
        """With more of them."""
        errors = None if self.errors is None or more.errors is None else [self.errors, more.errors]
        values, steps = np.hstack([self.values, more.values]), np.append(self.steps, more.steps)
        return Later(values, steps, None if errors is None else np.hstack(errors))


def calm_run(scaled: Array, limit: float) -> int:
    """How many snapshots come before the first whose (n, c) innovations pass the ``limit``."""
    outlying = (np.abs(scaled) > limit).any(axis=1)
    return int(outlying.argmax()) if outlying.any() else len(scaled)


class WhitenedModel(Model, ABC):
    """A model of the sensors that have data, each scaled by its noise."""

    sensors: Sensors
    surprise: Surprise
    #: All the inputs so far, or without history the latest; None if none has an effect.
    inputs: HeldInputs | None = None
    #: Whether the fit itself has shown that no value is an outlier, which saves a look at the data.
    is_calm: bool = False
    #: Whether an update may give it a term for an onset or a level shift.
    takes_events: ClassVar[bool] = True
    #: What a new fit is checked by. The estimator takes it away, so it is never stored.
    evidence: Evidence | None = None
    #: How a new fit was chosen. The estimator keeps them.
    steps: Sequence[Step] = ()

    @abstractmethod
    def absorb(self, values: Array, times: Array, limit: float) -> tuple[int, list[str]]:
        """Take in the first of (d, n) snapshots, in the data's units; give how many, and warnings.

        It stops before any that may lie ``limit`` standard deviations off. With an infinite
        limit it takes one at least.
        """

    @abstractmethod
    def signal(self, times: Array, rows: slice) -> Array:
        """The whitened signal (rows of the active sensors, n)."""

    @abstractmethod
    def signal_variance(self, times: Array, rows: slice) -> Array:
        """The variance of `signal`."""

    @abstractmethod
    def noise_variances(self) -> Array:
        """What a measurement adds (active sensors,) to the whitened signal's variance."""

    @abstractmethod
    def forget_history(self) -> None:
        """Keep only what the future needs, from now on."""

    @property
    def weighs_errors(self) -> bool:
        """Whether it uses values with large errors too."""
        return False

    def take_evidence(self) -> Evidence:
        """That of a new fit, which it then no longer holds."""
        evidence, self.evidence = self.evidence, None
        assert evidence is not None
        return evidence

    def recent_evidence(self, later: Later, count: int, step: float) -> Evidence | None:
        """Of about ``count`` last snapshots, which end with the ``later`` ones, if it has any.

        The ``step`` is in the user's unit of time.
        """
        return None

    def trusted_signal(self, times: Array, rows: slice) -> Array:
        """`signal`, without any part that one outlier could have made."""
        return self.signal(times, rows)

    def under(self, plan: HeldInputs) -> Self:
        """A shallow copy that knows these later inputs too, if it responds to any."""
        twin = copy.copy(self)
        twin.inputs = self.inputs and self.inputs.followed_by(plan)
        return twin

    def stand_for(self, joint: "WhitenedModel") -> None:
        """Take over what the ``joint`` fit of several records says of them all."""
        self.evidence, self.steps = joint.evidence, joint.steps

    def absorb_later(self, later: Later, limit: float) -> tuple[int, list[str]]:
        """`absorb`. A model that cannot weigh values by their errors leaves out the imprecise."""
        if later.errors is None:
            return self.absorb(later.values, later.steps, limit)
        imprecise = later.errors > IMPRECISE
        count, warnings = self.absorb(np.where(imprecise, np.nan, later.values), later.steps, limit)
        return count, warnings + [UNWEIGHED] * bool(imprecise[:, :count].any())

    def update(self, values: Array, steps: Array) -> list[str]:
        """See `Model`."""
        return self.take_in(Later(values, steps), None)

    def take_in(self, later: Later, screen: Screen | None) -> list[str]:
        """`update`. The ``screen`` sees each snapshot that may hold an outlier."""
        done, warnings = 0, []
        while done < len(later.steps):
            progress.report("updating", done, len(later.steps))
            part = later.part(done, done + _BLOCK)
            count, more = self.absorb_later(part, SUSPECT if screen else np.inf)
            if screen and not count:
                screened = part.part(0, 1)._replace(values=screen(done)[:, None])
                count, more = self.absorb_later(screened, np.inf)
            done += count
            warnings += more
        return warnings

    def misfits(self, one: Later, quick: bool = False) -> tuple[Array, Array]:
        """How many standard deviations (d,) a snapshot is off its forecast, and those (d,)."""
        errors = 1.0 if one.errors is None else one.errors[self.sensors.active]
        noise = self.noise_at(one.steps, slice(None)) * errors**2
        own = (
            self.next_variance(one.steps) if quick else self.signal_variance(one.steps, slice(None))
        )
        variance = np.asarray(own) + noise
        spreads = self.sensors.unwhiten(np.sqrt(variance))[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(one.values - np.asarray(self.predict(one.steps)))[:, 0] / spreads, spreads

    def next_variance(self, time: Array) -> Array:
        """`signal_variance` at the (1,) time of the next snapshot, which may be far cheaper."""
        return self.signal_variance(time, slice(None))

    def noise_at(self, times: Array, rows: slice) -> Array:
        """`noise_variances` as (rows, 1), or as (rows, n) if they change in time."""
        return self.noise_variances()[rows, None]

    def events(self, since: float = -np.inf) -> list[Event]:
        """Those that it has a term for, from that time on."""
        return []

    def _rows(self, sensor: int | None) -> slice:
        return rows_of(None if sensor is None else int(self.sensors.active[:sensor].sum()))

    def _in_units(self, values: Array, sensor: int | None) -> Array:
        if sensor is None:
            return self.sensors.unwhiten(values)
        return values * self.sensors.units[self._rows(sensor)]

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        return self._in_units(self.signal(steps, self._rows(sensor)), sensor)

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """See `Model`."""
        variance = self.signal_variance(steps, self._rows(sensor))
        variance += include_noise * self.noise_at(steps, self._rows(sensor))
        return self._in_units(np.sqrt(variance), sensor)

    def random_noise(self, steps: Array, rng: np.random.Generator, like: Array) -> Array:
        """See `Model`."""
        shape = len(self.sensors.units), len(steps)
        noise = np.sqrt(self.noise_at(steps, slice(None))) * white_noise(rng, shape, like.dtype)
        return self.sensors.unwhiten(noise)

    def random_density(self, frequencies: Array, rows: slice) -> Array | float:
        """What random terms add (rows, n) to the whitened `background`."""
        return 0.0

    def background(self, frequencies: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        rows = self._rows(sensor)
        white = self.noise_variances()[rows, None] * np.ones(len(frequencies))
        return self._in_units(np.sqrt(white + self.random_density(frequencies, rows)), sensor) ** 2

    def state_spaces(
        self, now: float, real: bool, rng: np.random.Generator
    ) -> Iterator[StateSpace]:
        """See `Model`."""
        return of_modes(self.decompose(), now, self.noise_std(), real, rng)

    def noise_std(self) -> Array:
        """Standard deviation (d,) of each sensor's noise."""
        return self.sensors.unwhiten(np.sqrt(self.noise_variances())[:, None])[:, 0]

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array]:
        """See `Model`. Rates that are constant, and tuned in batches, are the present ones."""
        result = self.decompose()
        assert result.rates_std is not None
        return np.tile(result.rates, (len(steps), 1)), np.tile(result.rates_std, (len(steps), 1, 1))

    def seasonal_frequencies(self) -> Array:
        """Angular frequencies (j,) at which the model ties overtones, or lets a shape wander."""
        return np.zeros(0)

    def drift_std(self) -> Array:
        """How fast (r, 2) the slope of each growth rate and frequency wanders."""
        return np.zeros((len(self.decompose().rates), 2))

    def filtered(self, steps: Array) -> Array:
        """Each snapshot (d, m) as it was estimated on arrival."""
        raise DataError("filtered_data needs time_varying=True; see reconstructed_data")


def full_spreads(spectrum: Spectrum, variances: Array) -> Array:
    """Standard errors (..., r, 2) of every rate's parts, from packed (..., p) variances."""
    spreads = spectrum.unpack(np.sqrt(variances))[..., spectrum.maps.owner]
    return np.stack([spreads.real, spreads.imag], axis=-1)


def history_at(
    steps: Array, spectrum: Spectrum, track: tuple[Array, Array, Array], smoothed: bool
) -> tuple[Array, Array]:
    """A `Model.history` from a ``track`` of times (j,), rates (j, n) and variances (j, p)."""
    times, rates, variances = track
    # An empty snapshot takes the last estimate before it or, smoothed, one in between.
    place = np.interp(steps + 1e-9, times, np.arange(len(times)))
    before = place.astype(int)
    after, share = np.minimum(before + 1, len(times) - 1), (place - before)[:, None] * smoothed
    rates, variances = (v[before] + share * (v[after] - v[before]) for v in (rates, variances))
    return spectrum.full(rates), full_spreads(spectrum, variances)
