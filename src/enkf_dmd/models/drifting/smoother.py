"""The backward pass of the drift filter (Bryson and Frazier's smoother)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, chunks
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.models.drifting.filter import DriftModel, Observations, Pass


class Stretch(NamedTuple):
    """Consecutive forward steps, and what the later snapshots add to them.

    The smoothed mean of step j is ``means[j] + covariances[j] @ all_r[j]``, and its covariance
    is less by ``covariances[j] @ all_N[j] @ covariances[j]``. The names r and N are those of
    Durbin and Koopman (2012, section 4.4).
    """

    span: slice
    forward: Pass
    all_r: Array
    all_N: Array
    terms: Array  # (2, size + 1) of the likelihood's gradient in each variance
    first_r: Array  # of the state before the stretch
    first_N: Array


def look_back(
    model: DriftModel, start: Belief, observations: Observations, record: bool
) -> Iterator[Stretch]:
    """Filter forwards, then yield the record's stretches from last to first.

    A long record is filtered twice, so that only one stretch of gains is held at once.
    """
    from enkf_dmd.models.drifting import kernels  # slow to import

    width = model.size * (6 * model.size * record + 2 * len(model.readout) + 6) + 20
    parts, starts = chunks(len(observations.times), width, budget=2**23), [start]
    for part in parts[:-1]:
        starts.append(model.run(starts[-1], observations.part(part)).last)
    r, N = np.zeros(model.size), np.zeros((model.size, model.size))
    for belief, part in zip(starts[::-1], parts[::-1], strict=True):
        found = model.run(belief, observations.part(part), record)
        track = np.empty(found.means.shape), np.empty(found.covariances.shape)
        terms = kernels.backward(model.structure[0], *found[:6], r, N, *track)
        yield Stretch(part, found, *track, terms, r, N)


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
    for found in look_back(model, start, observations, record=True):
        index, means, wide = found.span, found.forward.means, found.forward.covariances
        last = found.forward.last if index.stop == count else last
        moved = means + (wide @ found.all_r[..., None])[..., 0]
        narrow = wide - wide @ found.all_N @ wide
        for track, centres, spread in ((filtered, means, wide), (smoothed, moved, narrow)):
            track.means[index] = centres
            track.rate_variances[index] = np.abs(spread.diagonal(0, 1, 2)[:, model.slices[1]])
            track.signal_covariances[index] = model.readout @ spread @ model.readout.T
        innovations[index] = found.forward.scaled
    return Smoothing(filtered, smoothed, innovations.T, last)
