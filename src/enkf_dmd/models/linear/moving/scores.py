"""What each epoch of a record says of each mode's rate, and of the strength of its process noise."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.models.linear.statespace.filter import Filter, Schedule
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import System
from enkf_dmd.models.linear.statespace.term import Course, Role

GROWTH, FREQUENCY, STRENGTH = PARTS = range(3)
_NUDGE = 1e-4  # of a half-width or of a logarithm: far above rounding, and far below curvature
_FLUCTUATION = 1.5  # times its usual information, which a mode that swings widely can have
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
    found = {}
    for column, j in enumerate(followed):
        exists = True, structure.amplitudes[j].width == 2, driven[j]
        found |= {(column, part): units[j] for part in PARTS if exists[part]}
    others = np.setdiff1d(structure.amplitudes_in(Role.STATE), followed)
    if driven[others].any():
        found[len(followed), STRENGTH] = units[others].sum(axis=0)
    return found


def _slopes(
    system: System, series: Series, channels: Array, nudged: list[tuple[System, float]]
) -> tuple[Array, Array, Array]:
    """The innovations (m, c), and the (P, m, c) derivatives of them and of their log weights."""
    schedule = Schedule.of(system, series)
    plain = Filter(system, schedule)
    innovations = plain.whiten((channels - response(system, series))[None])[0]
    slopes, spreads = np.empty((2, len(nudged), *channels.shape), np.float32)

    def fill_in(row: int) -> None:
        changed, nudge = nudged[row]
        moved = Filter(changed, schedule, like=plain)
        slopes[row] = (
            moved.whiten((channels - response(changed, series))[None])[0] - innovations
        ) / nudge
        spreads[row] = ((moved.log_weights() - plain.log_weights()) / nudge)[plain.rows]

    list(in_parallel(fill_in, range(len(nudged)), slopes.size))
    return innovations, slopes, spreads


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
    """
    none = np.zeros((1, len(system.rates)))
    course, nudged = system.course or Course(np.zeros(0), none + 0j, none + 1), []
    system, changes = system._replace(course=course), _changes(structure, followed)
    for (_, part), moved in changes.items():
        nudge = _NUDGE * (
            1 if part == STRENGTH else abs(system.rates.real @ moved) + 1 / series.span
        )
        shifts = course.shifts + nudge * moved * (-1, 1j, 0)[part]  # the decay stays positive
        strengths = course.strengths * np.exp(nudge * moved * (part == STRENGTH))
        changed = system._replace(course=Course(course.edges, shifts, strengths))
        nudged.append((changed, -nudge if part == GROWTH else nudge))
    innovations, slopes, spreads = _slopes(system, series, channels, nudged)

    bounds = np.r_[0, starts, len(channels)]  # what comes before the first epoch is only a lead-in
    gradients, curvatures, levels = [], [], []
    for own in map(slice, bounds[:-1], bounds[1:]):
        one, other = (x[:, own].reshape(len(x), -1).astype(float) for x in (slopes, spreads))
        gradients.append(other.sum(axis=1) - one @ innovations[own].ravel())
        curvatures.append(one @ one.T + other @ other.T)
        levels.append(energy(innovations[own]) / max(series.seen[own].sum(), 1))
    found = Readings(*np.zeros((2, len(starts), len(followed) + 1, len(PARTS))))
    if not np.isfinite(total := np.sum(curvatures, axis=0)).all():
        return found
    sizes = np.sqrt(total.diagonal()) + TINY**0.25
    apart = np.linalg.inv(total / np.outer(sizes, sizes) + _RIDGE * np.eye(len(sizes)))
    apart *= sizes / apart.diagonal() / sizes[:, None]
    information = np.sum(np.array(curvatures[1:]) @ apart * apart, axis=1)
    columns, parts = np.array(list(changes)).T
    found.values[:, columns, parts] = np.array(gradients[1:]) @ apart / (information + TINY)
    # In an epoch that is louder than the model expects, the readings scatter more too.
    found.information[:, columns, parts] = information / np.maximum(levels[1:], 1)[:, None]
    # One force on several modes seems to say more, but only if its share in each never changes.
    lengths = np.diff(bounds[1:])[:, None] * np.median(np.diff(series.times))
    decays = np.abs(system.rates_in(course.epochs(series.times[starts])).real[:, followed])
    alone = np.sum(lengths / (decays + TINY), axis=0)
    for column, j in enumerate(followed):
        if not structure.input_count and structure.amplitudes[j].stationary:
            own = found.information[:, column, :STRENGTH]
            own /= np.maximum(own.sum(axis=0) / (_FLUCTUATION * alone[column]), 1)
    return found
