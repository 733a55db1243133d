"""What each epoch of a record says of each mode's rate, and of the noise that drives it."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System
from enkf_dmd.models.linear.statespace.term import Course, Role

GROWTH, FREQUENCY, STRENGTH = PARTS = range(3)
_NUDGE = 1e-4  # of a half-width or of a logarithm: far above rounding, and far below curvature
_RIDGE = 1e-3  # of the information, for quantities that the data can hardly tell apart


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
        return system._replace(
            course=Course(edges, shifts, strengths * np.exp(_NUDGE * moved))
        ), _NUDGE
    nudge = -_NUDGE * (abs(system.rates.real @ moved) + 1 / span)
    shifts = shifts + nudge * moved * (1j if part == FREQUENCY else 1)
    return system._replace(course=Course(edges, shifts, strengths)), nudge


class _Sums(NamedTuple):
    """Over each of n stretches, for P quantities."""

    gradients: Array  # (n, P) of the log-likelihood
    curvatures: Array  # (n, P, P)
    levels: Array  # (n,) the mean squared innovation


def _sums(run: Run, channels: Array, nudged: list[tuple[System, float]], bounds: Array) -> _Sums:
    """By differences of the innovations and of the logarithms of their weights."""
    series, plain, schedule = run.series, run.filter, Schedule.of(run.system, run.series)
    innovations = plain.whiten((channels - response(run.system, series))[None])[0]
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


def _information_alone(run: Run, channels: Array) -> Array:
    """What each (h,) driven amplitude would say of its rate, if it were measured by itself."""
    system, times = run.system, run.series.times
    assert system.course is not None
    epochs, each = system.course.epochs(times), np.arange(len(system.course.shifts))
    variances = system.stationary_in(each).diagonal(0, 1, 2) @ np.abs(system.packing.to_complex.T)
    noises = variances * np.abs(system.rates_in(each).real) + TINY
    powers = np.abs(run.amplitudes(run.track(channels).predicted)) ** 2
    return np.sum(powers / noises[epochs], axis=0) * np.median(np.diff(times))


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
    sums = _sums(run := Run(system, series), channels, nudged, np.r_[0, starts, len(channels)])
    values, information = np.zeros((2, len(starts) + 1, len(followed) + 1, len(PARTS)))
    if np.isfinite(sums.curvatures).all():
        directions, own = (
            _apart(sums.curvatures.sum(axis=0)),
            (slice(None), *np.array([*changes]).T),
        )
        information[own] = np.sum(sums.curvatures @ directions * directions, axis=1)
        values[own] = sums.gradients @ directions / (information[own] + TINY)
        # In an epoch that is louder than the model expects, the readings scatter more too.
        information /= np.maximum(sums.levels, 1)[:, None, None]
    if not structure.input_count:
        # One force on several modes seems to say more, but only if its share in each never changes.
        rates, most = information[:, :-1, :STRENGTH], _information_alone(run, channels)[followed]
        rates /= np.fmax(rates.sum(axis=0) / (most[:, None] + TINY), 1)
    return Readings(values[1:], information[1:])
