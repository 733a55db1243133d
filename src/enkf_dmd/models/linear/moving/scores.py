"""What each epoch of a record says of each mode's rate, and of the noise that drives it.

The gradient and the information allow for the other quantities being unknown too, and for small
changes of the shapes where one force drives several states.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.series import Series, as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System
from enkf_dmd.models.linear.statespace.term import Course, Role

GROWTH, FREQUENCY, STRENGTH = PARTS = range(3)
_NUDGE = 1e-4  # of a half-width or of a logarithm: far above rounding, and far below curvature
_RIDGE = 1e-5  # of the information, for quantities that the data can hardly tell apart


class Readings(NamedTuple):
    """Each (B, j + 1, 3): for B epochs, j modes and any other noise in the state, and the `PARTS`.

    A strength is a logarithm. Where the information is zero, there is no such quantity.
    """

    values: Array
    information: Array


def epoch_starts(times: Array, length: int) -> Array:
    """The first places (B,) of epochs of about that length. None spans a longer gap."""
    breaks = np.r_[0, np.flatnonzero(np.diff(times) > length) + 1, len(times)]
    runs = zip(breaks[:-1], breaks[1:], strict=True)
    starts = [np.linspace(a, b, max(round((b - a) / length), 1), False) for a, b in runs]
    return np.concatenate(starts).astype(int)


def _changes(structure: Structure, followed: Array) -> dict[tuple[int, int], Array]:
    """For each quantity that exists, by its column and part, the (h,) amplitudes that it moves."""
    units = np.eye(len(structure.amplitudes))
    driven = np.array([bool(each.stationary) for each in structure.amplitudes])
    found: dict[tuple[int, int], Array] = {}
    for column, j in enumerate(followed):
        exists = True, structure.amplitudes[j].width == 2, driven[j]
        found |= {(column, part): units[j] for part in PARTS if exists[part]}
    others = np.setdiff1d(structure.amplitudes_in(Role.STATE), followed)
    if driven[others].any():
        found[len(followed), STRENGTH] = units[others].sum(axis=0)
    return found


def _nudged(system: System, part: int, moved: Array, span: float) -> tuple[System, float]:
    """With a small change of one quantity in all epochs, and its size. A decay only rises."""
    assert system.course is not None
    edges, shifts, strengths = system.course
    if part == STRENGTH:
        stronger = Course(edges, shifts, strengths * np.exp(_NUDGE * moved))
        return system._replace(course=stronger), _NUDGE
    nudge = -_NUDGE * (abs(system.rates.real @ moved) + 1 / span)
    shifts = shifts + nudge * moved * (1j if part == FREQUENCY else 1)
    return system._replace(course=Course(edges, shifts, strengths)), nudge


class _Sums(NamedTuple):
    """Over each of n stretches, for P quantities."""

    gradients: Array  # (n, P) of the log-likelihood
    curvatures: Array  # (n, P, P)
    levels: Array  # (n,) the mean squared innovation


def _sums(
    system: System,
    series: Series,
    channels: Array,
    nudged: list[tuple[System, float]],
    bounds: Array,
) -> _Sums:
    """By differences of the innovations and of the logarithms of their weights."""
    plain = Filter(system, schedule := Schedule.of(system, series))
    innovations = plain.whiten((channels - response(system, series))[None])[0]
    slopes, spreads = np.empty((2, len(nudged), *channels.shape), np.float32)

    def fill_in(row: int) -> None:
        changed, nudge = nudged[row]
        moved = Filter(changed, schedule, like=plain)
        others = moved.whiten((channels - response(changed, series))[None])[0]
        slopes[row] = (others - innovations) / nudge
        spreads[row] = ((moved.log_weights() - plain.log_weights()) / nudge)[plain.rows]

    def of_stretch(own: slice) -> tuple[Array, Array, float]:
        one, other = (x[:, own].reshape(len(x), -1).astype(float) for x in (slopes, spreads))
        level = energy(innovations[own]) / max(series.seen[own].sum(), 1)
        return (
            other.sum(axis=1) - one @ innovations[own].ravel(),
            one @ one.T + other @ other.T,
            level,
        )

    list(in_parallel(fill_in, range(len(nudged)), slopes.size))
    stretches = map(of_stretch, map(slice, bounds[:-1], bounds[1:]))
    return _Sums(*map(np.array, zip(*stretches, strict=True)))


def _apart(curvature: Array) -> Array:
    """Directions (P, P), each of which changes one quantity by one and lets the others follow."""
    sizes = np.sqrt(curvature.diagonal()) + TINY**0.25
    inverse = np.linalg.inv(curvature / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes)))
    return inverse * sizes / inverse.diagonal() / sizes[:, None]


def _reshaped(system: System, followed: Array, real: bool) -> Iterator[tuple[System, float]]:
    """With a small change in the size, the phase or the roundness of each followed mode's shape.

    A physical mode's shape changes a little with its rate, as a velocity stays the derivative of a
    position. Where one random force moves all the states, a fixed shape would pin the rate.
    """
    for j in followed:
        own = system.loadings[:, j]
        turns = np.sum(system.packing.owner == j) == 2
        for change in (own, 1j * own, own.conj(), 1j * own.conj())[: (4 if real else 2) ** turns]:
            loadings = system.loadings.copy()
            loadings[:, j] += _NUDGE * change
            sensing = as_channels(system.packing.to_complex.T @ loadings.T, real).T.copy()
            yield system._replace(loadings=loadings, sensing=sensing), _NUDGE


def read(
    structure: Structure,
    system: System,
    series: Series,
    channels: Array,
    followed: Array,
    starts: Array,
) -> Readings:
    """By how much the ``system`` is off, in the epochs that begin at the (B,) places ``starts``.

    The (m, c) ``channels`` are without the regressors, and ``followed`` (j,) are places of
    amplitudes. Each reading is one scoring step, in which all the other quantities are free too.
    What comes before the first epoch is only a lead-in.
    """
    none, changes = np.zeros((1, len(system.rates))), _changes(structure, followed)
    system = system._replace(course=system.course or Course(np.zeros(0), none + 0j, none + 1))
    nudged = [_nudged(system, part, moved, series.span) for (_, part), moved in changes.items()]
    if np.triu(system.stationary, 1).any():
        nudged += _reshaped(system, followed[~system.gains[followed].any(axis=1)], series.real)
    sums = _sums(system, series, channels, nudged, np.r_[0, starts, len(channels)])
    values, information = np.zeros((2, len(starts), len(followed) + 1, len(PARTS)))
    if np.isfinite(sums.curvatures).all():
        gradients, curvatures, levels = (each[1:] for each in sums)
        total, own = sums.curvatures.sum(axis=0), (slice(None), *np.array([*changes]).T)
        directions = _apart(total)[:, : len(changes)]
        # A strength is read at fixed shapes, as it could not be told from their sizes.
        strengths = own[2] == STRENGTH
        plain = _apart(total[: len(changes), : len(changes)])
        plain = np.pad(plain, [(0, len(total) - len(plain)), (0, 0)])
        directions[:, strengths] = plain[:, strengths]
        information[own] = np.sum(curvatures @ directions * directions, axis=1)
        values[own] = gradients @ directions / (information[own] + TINY)
        # In an epoch that is louder than the model expects, the readings scatter more too.
        information /= np.maximum(levels, 1)[:, None, None]
    return Readings(values, information)
