"""Extended Kalman filter and smoother for modes whose rates drift. Times are in steps.

The state holds, all packed: each mode's present contribution in each of k coordinates, the
rates, and the rates' slopes. Slopes and contributions take random steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from enkf_dmd.numerics.arrays import Array, chunks
from enkf_dmd.numerics.spectrum import Spectrum

_WIDEST_RATE = 0.3  # standard deviation, per step, at which a rate counts as unknown
_WIDEST_SLOPE = 0.03
_GROWTH_RANGE = (-12.0, 1.0)
_LARGEST_EXPONENT = 30.0


class Observations(NamedTuple):
    """``values[t] = sensing[t] @ signal + noise``, in real numbers with equal noise."""

    times: Array  # (m,)
    values: Array  # (m, q)
    sensing: Array  # (m, q, q); its rank is the number of real measurements
    exposure: Array  # (m,) multiplies the random steps that lead up to each snapshot

    def part(self, index: slice) -> "Observations":
        """Some of the snapshots."""
        return Observations(*(field[index] for field in self))


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the state at one time."""

    time: float
    mean: Array
    covariance: Array


class Step(NamedTuple):
    """What the backward pass needs of one forward step."""

    belief: Belief
    transition: Array
    elapsed: float
    sensing: Array
    gain: Array
    innovation: Array
    precision: Array


@dataclass(frozen=True)
class DriftModel:
    """The state-space model.

    Attributes
    ----------
    spectrum : Spectrum
        Gives the pattern of pairs, and the frequencies that are fixed.
    coordinates : int
    mode_drift : (n,)
        Variance a step of each contribution's random walk.
    rate_drift : (p,)
        Variance a step of each slope's random walk.
    variance : float
        Of the measurement noise.
    """

    spectrum: Spectrum
    coordinates: int
    mode_drift: Array
    rate_drift: Array
    variance: float

    @cached_property
    def slices(self) -> tuple[slice, slice, slice]:
        """Where the contributions, the rates and the slopes lie in the state."""
        size = self.spectrum.size
        start = self.coordinates * size
        return slice(0, start), slice(start, start + size), slice(start + size, start + 2 * size)

    @cached_property
    def size(self) -> int:
        """Length of the state."""
        return self.slices[2].stop

    @cached_property
    def owner(self) -> Array:
        """The stored mode (p,) behind each packed number."""
        return self.spectrum.maps.packed_owner

    @cached_property
    def readout(self) -> Array:
        """The (q, size) matrix from the state to the signal; imaginary parts come last."""
        sums = np.zeros((self.coordinates, self.size), complex)
        sums[:, self.slices[0]] = np.kron(
            np.eye(self.coordinates), self.spectrum.maps.to_stored.sum(axis=0)
        )
        return sums.real.copy() if self.spectrum.real else np.vstack([sums.real, sums.imag])

    @cached_property
    def _process(self) -> Array:
        modes = np.tile(self.mode_drift[self.owner], self.coordinates)
        return np.diag(np.concatenate([modes, np.zeros(self.spectrum.size), self.rate_drift]))

    @cached_property
    def _products(self) -> Array:
        """``packed @ _products`` is the (p * p) matrix that multiplies by those values."""
        units = self.spectrum.maps.to_stored.T
        table = self.spectrum.pack(units[:, None] * units[None, :])
        return table.transpose(0, 2, 1).reshape(len(units), len(units) ** 2)

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array, Array]:
        contributions, rates, slopes = self.slices
        size = self.spectrum.size
        cells = np.arange(self.size**2).reshape(self.size, self.size)
        blocks = [cells[start : start + size, start : start + size] for start in np.arange(self.coordinates) * size]
        limits = np.repeat([np.inf, _WIDEST_RATE**2, _WIDEST_SLOPE**2], [contributions.stop, size, size])
        return np.array(blocks), cells[rates, slopes].diagonal(), limits, np.eye(self.size)

    @cached_property
    def _fixed_rates(self) -> Array:
        return 1j * self.spectrum.rates.imag * ~self.spectrum.oscillates

    def rates(self, mean: Array) -> Array:
        """The (..., n) complex rates in (..., size) states."""
        return self.spectrum.unpack(mean[..., self.slices[1]]) + self._fixed_rates

    def contributions(self, mean: Array) -> Array:
        """The (..., k, n) complex contributions in (..., size) states."""
        shape = (*mean.shape[:-1], self.coordinates, self.spectrum.size)
        return self.spectrum.unpack(mean[..., self.slices[0]].reshape(shape))

    def propagate(self, mean: Array, elapsed: float, bend: float) -> tuple[Array, Array]:
        """Move a state by ``elapsed``; return it and the Jacobian.

        ``bend`` is the slopes' weight in the exponent: ``elapsed**2 / 2`` if they persist.
        """
        contributions, rates, slopes = self.slices
        blocks, coupling, _, identity = self._constants
        size = self.spectrum.size
        exponent = self.spectrum.unpack(mean[rates] * elapsed + mean[slopes] * bend)
        exponent += self._fixed_rates * elapsed
        np.minimum(exponent.real, _LARGEST_EXPONENT, out=exponent.real)
        turn = (self.spectrum.pack(np.exp(exponent)) @ self._products).reshape(size, size)
        moved = mean[contributions].reshape(self.coordinates, size) @ turn.T
        pull = (moved @ self._products).reshape(contributions.stop, size)
        jacobian = identity.copy()
        cells = jacobian.reshape(-1)
        cells[blocks] = turn
        cells[coupling] = elapsed
        jacobian[contributions, rates] = elapsed * pull
        jacobian[contributions, slopes] = bend * pull
        parts = [moved.ravel(), mean[rates] + elapsed * mean[slopes], mean[slopes]]
        return np.concatenate(parts), jacobian

    def _restrain(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Keep the rates of a mode that has died out, and so is unobserved, from running away."""
        limits = self._constants[2]
        _, rates, slopes = self.slices
        count = len(self.spectrum.rates)
        growth = mean[rates][:count]
        wide = covariance.diagonal() > limits
        if wide.any():
            factor = np.ones(self.size)
            factor[wide] = np.sqrt(limits[wide] / covariance.diagonal()[wide])
            covariance = covariance * np.outer(factor, factor)
            mean = mean.copy()
            mean[slopes] *= ~wide[rates]
        if count and not _GROWTH_RANGE[0] <= min(growth) <= max(growth) <= _GROWTH_RANGE[1]:
            mean, bounded = mean.copy(), np.clip(growth, *_GROWTH_RANGE)
            mean[slopes][:count] *= bounded == growth
            mean[rates][:count] = bounded
        return mean, covariance

    def step(
        self, belief: Belief, time: float, values: Array, sensing: Array, exposure: float
    ) -> Step:
        """Forecast to ``time``, then analyse one snapshot."""
        elapsed = time - belief.time
        mean, covariance = self._restrain(
            belief.mean, belief.covariance + self._process * (elapsed * exposure)
        )
        mean, transition = self.propagate(mean, elapsed, elapsed * elapsed / 2)
        covariance = transition @ covariance @ transition.T

        sensing = sensing @ self.readout
        shared = covariance @ sensing.T
        spread = sensing @ shared
        spread.reshape(-1)[:: len(spread) + 1] += self.variance
        precision = 1 / spread if len(spread) == 1 else np.linalg.inv(spread)
        gain = shared @ precision
        innovation = values - sensing @ mean
        covariance -= gain @ shared.T
        # Zero in exact arithmetic: this is Joseph's form, which keeps the covariance valid.
        covariance -= (covariance @ sensing.T - self.variance * gain) @ gain.T
        updated = Belief(time, mean + gain @ innovation, (covariance + covariance.T) * 0.5)
        return Step(updated, transition, elapsed * exposure, sensing, gain, innovation, precision)

    def run(self, belief: Belief, observations: Observations) -> list[Step]:
        """Filter all the snapshots."""
        steps = []
        for time, values, sensing, exposure in zip(*observations, strict=True):
            steps.append(self.step(belief, time, values, sensing, exposure))
            belief = steps[-1].belief
        return steps


class Hindsight(NamedTuple):
    """A forward step, with what the later snapshots add to it."""

    step: Step
    pull: Array  # the smoothed mean is ``mean + covariance @ pull``
    stiffness: Array  # and its covariance ``covariance - covariance @ stiffness @ covariance``
    noise_pull: Array
    noise_stiffness: float
    earlier_pull: Array  # the same for the state before this step's forecast
    earlier_stiffness: Array


def look_back(model: DriftModel, start: Belief, observations: Observations) -> Iterator[Hindsight]:
    """Filter forwards, then yield the steps from last to first (Bryson-Frazier smoother).

    A long record is filtered twice, in segments, so that few covariances are held at once.
    """
    segments = chunks(len(observations.times), 2 * model.size**2 + 200, budget=2**23)
    starts = [start]
    for segment in segments[:-1]:
        starts.append(model.run(starts[-1], observations.part(segment))[-1].belief)
    identity = np.eye(model.size)
    pull, stiffness = np.zeros(model.size), np.zeros((model.size, model.size))
    for belief, segment in zip(starts[::-1], segments[::-1], strict=True):
        for step in reversed(model.run(belief, observations.part(segment))):
            noise_pull = step.precision @ step.innovation - pull @ step.gain
            noise_stiffness = step.precision.trace() + np.vdot(step.gain, stiffness @ step.gain)
            seen = step.sensing @ step.transition
            kept = (identity - step.gain @ step.sensing) @ step.transition
            earlier_pull = pull @ step.transition + noise_pull @ seen
            earlier = kept.T @ stiffness @ kept + seen.T @ step.precision @ seen
            yield Hindsight(step, pull, stiffness, noise_pull, noise_stiffness, earlier_pull, earlier)
            pull, stiffness = earlier_pull, earlier


class Track(NamedTuple):
    """Estimates at every snapshot."""

    means: Array  # (m, size)
    rate_variances: Array  # (m, p)
    signal_covariances: Array  # (m, q, q)


class Smoothing(NamedTuple):
    """Everything that one pass forwards and backwards finds."""

    filtered: Track
    smoothed: Track
    innovations: Array  # (q, m) scaled to unit variance
    last: Belief


def smooth(model: DriftModel, start: Belief, observations: Observations) -> Smoothing:
    """Filter and smooth a whole record."""
    count, width = observations.values.shape
    rates = model.slices[1]
    filtered, smoothed = (
        Track(
            np.empty((count, model.size)),
            np.empty((count, model.spectrum.size)),
            np.empty((count, width, width)),
        )
        for _ in range(2)
    )
    innovations, precisions = np.empty((count, width, 1)), np.empty((count, width, width))
    last = start
    for back, found in enumerate(look_back(model, start, observations)):
        index, belief = count - 1 - back, found.step.belief
        last = last if back else belief
        covariance = belief.covariance
        narrowed = covariance - covariance @ found.stiffness @ covariance
        for track, mean, spread in (
            (filtered, belief.mean, covariance),
            (smoothed, belief.mean + covariance @ found.pull, narrowed),
        ):
            track.means[index] = mean
            track.rate_variances[index] = np.abs(spread.diagonal()[rates])
            track.signal_covariances[index] = model.readout @ spread @ model.readout.T
        innovations[index, :, 0], precisions[index] = found.step.innovation, found.step.precision
    values, vectors = np.linalg.eigh(precisions)
    whiten = (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.swapaxes(1, 2)
    return Smoothing(filtered, smoothed, (whiten @ innovations)[..., 0].T, last)
