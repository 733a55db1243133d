"""The backward pass of the drift filter (Bryson and Frazier's smoother)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, chunks
from enkf_dmd.core.belief import Belief
from enkf_dmd.models.drifting.filter import DriftModel, Observations


class Stretch(NamedTuple):
    """Consecutive forward steps, stacked, and what the later snapshots add to them.

    The smoothed mean of step j is ``means[j] + covariances[j] @ pulls[j + 1]``, and its
    covariance is less by ``covariances[j] @ stiffnesses[j + 1] @ covariances[j]``. Entry 0
    of those two belongs to the state before the stretch.
    """

    span: slice
    means: Array
    covariances: Array
    elapsed: Array
    gains: Array
    innovations: Array
    precisions: Array
    pulls: Array
    stiffnesses: Array


def look_back(model: DriftModel, start: Belief, observations: Observations) -> Iterator[Stretch]:
    """Filter forwards, then yield the record's stretches from last to first.

    A long record is filtered twice, so that only one stretch of covariances is held at once.
    """
    parts = chunks(len(observations.times), 8 * model.size**2 + 200, budget=2**24)
    starts = [start]
    for part in parts[:-1]:
        starts.append(model.run(starts[-1], observations.part(part))[-1].belief)
    pull, stiffness = np.zeros(model.size), np.zeros((model.size, model.size))
    for belief, part in zip(starts[::-1], parts[::-1], strict=True):
        beliefs, *fields = zip(*model.run(belief, observations.part(part)), strict=True)
        _, means, covariances = map(np.array, zip(*beliefs, strict=True))
        transitions, elapsed, sensing, gains, innovations, precisions = map(np.array, fields)
        seen = sensing @ transitions
        kept = transitions - gains @ seen
        weighted = precisions @ seen
        news, weights = (innovations[:, None] @ weighted)[:, 0], adjoint(seen) @ weighted
        pulls, stiffnesses = [pull], [stiffness]
        for carry, new, weight in zip(kept[::-1], news[::-1], weights[::-1], strict=True):
            pull, stiffness = pull.dot(carry) + new, carry.T.dot(stiffness).dot(carry) + weight
            pulls.append(pull)
            stiffnesses.append(stiffness)
        yield Stretch(
            span=part,
            means=means,
            covariances=covariances,
            elapsed=elapsed,
            gains=gains,
            innovations=innovations,
            precisions=precisions,
            pulls=np.array(pulls[::-1]),
            stiffnesses=np.array(stiffnesses[::-1]),
        )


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
    shapes = (model.size,), (model.spectrum.size,), (width, width)
    filtered, smoothed = (Track(*(np.empty((count, *shape)) for shape in shapes)) for _ in range(2))
    innovations, last = np.empty((count, width)), start
    for found in look_back(model, start, observations):
        index, wide = found.span, found.covariances
        if index.stop == count:
            last = Belief(float(observations.times[-1]), found.means[-1].copy(), wide[-1].copy())
        moved = found.means + (wide @ found.pulls[1:, :, None])[..., 0]
        narrow = wide - wide @ found.stiffnesses[1:] @ wide
        for track, means, spread in ((filtered, found.means, wide), (smoothed, moved, narrow)):
            track.means[index] = means
            track.rate_variances[index] = np.abs(spread.diagonal(0, 1, 2)[:, model.slices[1]])
            track.signal_covariances[index] = model.readout @ spread @ model.readout.T
        values, vectors = np.linalg.eigh(found.precisions)
        whiten = (vectors * np.sqrt(np.abs(values))[:, None]) @ adjoint(vectors)
        innovations[index] = (whiten @ found.innovations[..., None])[..., 0]
    return Smoothing(filtered, smoothed, innovations.T, last)
