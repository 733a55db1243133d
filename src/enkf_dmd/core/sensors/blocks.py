"""Snapshots that are read a few sensors at a time, so that they need not fit in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import CACHED, Array, chunks
from enkf_dmd.core.numerics.rows import add_up, cut, map_rows, select, stacked, sum_rows
from enkf_dmd.core.numerics.threads import in_parallel
from enkf_dmd.errors import DataError

Slabs = Callable[[], Iterable[Array]]

_EVEN_SLACK = 0.2  # steps: months and rounded times count as even


@dataclass(frozen=True)
class RemoteSlabs:
    """`Slabs` of a (d, m) dask array that is cut only between sensors."""

    array: Any

    def __call__(self) -> Iterator[Array]:
        """Fetch them one by one, for work that the workers cannot do."""
        return (slab.compute() for slab in self.array.to_delayed().ravel())


@dataclass
class _Survey:
    """What a first look at some sensors shows. Surveys of consecutive sensors add up."""

    counts: list[Array]
    ranges: list[Array]
    seen: Array
    largest: float
    real: bool
    widest: tuple[float, int, Array]  # its merit, its place and its values

    @classmethod
    def of(cls, block: Array) -> "_Survey":
        real, count = not np.iscomplexobj(block), block.shape[1]
        parts = [block[part] for part in chunks(len(block), count, CACHED)]
        high, low = np.hstack([(part.max(axis=1), part.min(axis=1)) for part in parts])
        counts, seen = np.full(len(block), count), np.ones(count, bool)
        if np.isnan(high).any():
            high, low = np.fmax.reduce(block, axis=1), np.fmin.reduce(block, axis=1)
            present = block == block
            counts, seen = present.sum(axis=1), present.any(axis=0)
        size = np.abs(np.concatenate([high, low]) * 1.0 if real else block)
        with np.errstate(invalid="ignore"):
            ranges = np.abs(high * 1.0 - low)
            merits = np.nan_to_num(ranges * (counts / count))
        row, largest = int(merits.argmax()), float(np.fmax.reduce(size, axis=None, initial=0))
        return cls([counts], [ranges], seen, largest, real, (merits[row], row, block[row].copy()))

    def __add__(self, later: "_Survey") -> "_Survey":
        merit, row, values = later.widest
        better = merit > self.widest[0]
        return _Survey(
            self.counts + later.counts,
            self.ranges + later.ranges,
            self.seen | later.seen,
            max(self.largest, later.largest),
            self.real and later.real,
            (merit, row + sum(map(len, self.counts)), values) if better else self.widest,
        )


def _on_kept(
    function: Callable[..., Any], kept: Array, dtype: type, block: Array, *beside: Array
) -> Any:
    return function((block if kept.all() else block[:, kept]).astype(dtype, copy=False), *beside)


def _scaled(function: Callable[..., Any], scale: float, block: Array, *beside: Array) -> Any:
    return function(block * (1 / scale), *beside)


def _with_gaps(sensors: Array, snapshots: Array, block: Array, rows: Array) -> Array:
    here = (sensors >= rows[0]) & (sensors <= rows[-1])
    block = block.astype(np.result_type(block, np.float32))
    block[sensors[here] - rows[0], snapshots[here]] = np.nan
    return block


class SensorBlocks:
    """A (d, m) matrix without its empty sensors and snapshots, scaled to about one.

    Parameters
    ----------
    slabs : callable
        Yields consecutive groups of rows, anew at each call; NaN marks a gap.
    sensors : int
    times : (m,)
        Increasing times of the columns.
    errors : (d, m), optional
        The standard deviation of each value's noise, over that of its sensor.

    Attributes
    ----------
    active : (d,) bool
        Sensors with at least one value.
    counts, stuck : (active sensors,)
        Number of values of each, and whether they are all equal.
    ranges : (d,)
        From each sensor's lowest value to its highest; NaN without any.
    times, all_times : (snapshots with a value,), (m,)
    widest_sensor, widest_values : int, (m,)
        The sensor with the largest range and few gaps, and its values, for plots.
    scale : float
        The power of two that the values are divided by.
    """

    def __init__(
        self, slabs: Slabs, sensors: int, times: Array, errors: Array | None = None
    ) -> None:
        self.errors = errors
        self._slabs, self._sensors, self.all_times = slabs, sensors, times
        self._remote = slabs.array if isinstance(slabs, RemoteSlabs) else None
        if self._remote is None:
            blocks = (block for _, block in self._raw())
            survey = add_up(in_parallel(_Survey.of, blocks, sensors * len(times)))
        else:
            survey = sum_rows(_Survey.of, self._remote)
        self._kept, self.real, largest = survey.seen, survey.real, survey.largest
        _, self.widest_sensor, self.widest_values = survey.widest
        if np.isinf(largest):
            raise DataError("the data contain infinite values; mark missing values as NaN")
        if not self._kept.any():
            raise DataError("every value in the data is missing")
        self.active = np.concatenate(survey.counts) > 0
        self.counts = np.concatenate(survey.counts)[self.active]
        self.ranges = np.concatenate(survey.ranges)
        self.stuck = self.ranges[self.active] == 0
        self.times = times[self._kept]
        self.scale = float(2.0 ** min(np.frexp(largest)[1], 1023))
        self.shape = (len(self.counts), len(self.times))
        self.has_gaps = bool(self.counts.min() < self.shape[1])

    @property
    def columns(self) -> Array:
        """The places of `times` among `all_times`."""
        return np.flatnonzero(self._kept)

    @property
    def active_errors(self) -> Array | None:
        """Any ``errors``, for the sensors and the snapshots that the blocks have."""
        return None if self.errors is None else self.errors[np.ix_(self.active, self._kept)]

    def _raw(self) -> Iterator[tuple[int, Array]]:
        start = 0
        for slab in self._slabs():
            for part in chunks(len(slab), slab.shape[1]):
                progress.report("reading sensors", start + part.start, self._sensors)
                yield start + part.start, slab[part]
            start += len(slab)

    def _active(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for raw_start, block in self._raw():
            active = self.active[raw_start : raw_start + len(block)]
            if len(block := block if active.all() else block[active]):
                yield slice(start, start := start + len(block)), block

    def _prepared(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return partial(_on_kept, function, self._kept, float if self.real else complex)

    def _each(self, function: Callable[..., Any], beside: tuple[Array, ...]) -> Iterator[Any]:
        work = self._prepared(function)
        pieces = ((block, *cut(beside, rows)) for rows, block in self._active())
        return in_parallel(lambda piece: work(*piece), pieces, self.shape[0] * self.shape[1])

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Yield (rows, values): a slice of the active sensors and a double-precision copy."""
        scaled = self._prepared(lambda block: block * (1 / self.scale))
        return ((rows, scaled(block)) for rows, block in self._active())

    def total(self, function: Callable[..., Any], *beside: Array) -> Any:
        """Add up ``function`` of each block and its rows of the arrays ``beside``.

        It runs where the data lie. It gets them in their own units, and must not change them.
        """
        if self._remote is None:
            return add_up(self._each(function, beside))
        return sum_rows(self._prepared(function), select(self._remote, self.active), *beside)

    def stack(self, function: Callable[..., Array], *beside: Array) -> Any:
        """As `total`, but the results have a row for each sensor, and stay where the data lie."""
        if self._remote is None:
            return stacked(self._each(function, beside), self.shape[0])
        return map_rows(self._prepared(function), select(self._remote, self.active), *beside)

    def each(self, function: Callable[..., Any], *beside: Array) -> Iterable[Any]:
        """As `total`, but of the scaled blocks, and with each one's result apart and in order."""
        if self._remote is None:
            return (function(block, *cut(beside, rows)) for rows, block in self)
        return self.scaled_total(lambda *parts: [function(*parts)], *beside)

    def scaled_total(self, function: Callable[..., Any], *beside: Array) -> Any:
        """As `total`, but of the scaled blocks."""
        return self.total(partial(_scaled, function, self.scale), *beside)

    def first(self) -> Array:
        """The scaled block of the first active sensors, which may stand for the rest."""
        if self._remote is None:
            return next(iter(self))[1]
        rows = select(self._remote, self.active)[chunks(*self.shape)[0]]
        return self._prepared(lambda block: block * (1 / self.scale))(rows.compute())

    def without(self, sensors: Array, snapshots: Array) -> "SensorBlocks":
        """The same data with gaps at (n,) places, which count all sensors and all snapshots."""
        punch = partial(_with_gaps, sensors, snapshots)
        if self._remote is not None:
            rest = RemoteSlabs(map_rows(punch, self._remote, np.arange(self._sensors)))
            return SensorBlocks(rest, self._sensors, self.all_times, self.errors)

        def slabs() -> Iterator[Array]:
            for start, block in self._raw():
                yield punch(block, np.arange(start, start + len(block)))

        return SensorBlocks(slabs, self._sensors, self.all_times, self.errors)

    def divided(self, sizes: Array) -> "SensorBlocks":
        """The same data, with each of the sensors in units of its entry of ``sizes`` (d,)."""
        if self._remote is not None:
            scaled = map_rows(np.divide, self._remote, sizes[:, None])
            return SensorBlocks(RemoteSlabs(scaled), self._sensors, self.all_times, self.errors)

        def slabs() -> Iterator[Array]:
            for start, block in self._raw():
                yield block / sizes[start : start + len(block), None]

        return SensorBlocks(slabs, self._sensors, self.all_times, self.errors)

    def last(self, count: int) -> "SensorBlocks":
        """The same sensors, in so many of the last snapshots that have values."""
        own = slice(int(self.columns[-count:][0]), None)
        rest = (
            self._sensors,
            self.all_times[own],
            None if self.errors is None else self.errors[:, own],
        )
        if self._remote is not None:
            return SensorBlocks(RemoteSlabs(self._remote[:, own]), *rest)
        return SensorBlocks(lambda: (slab[:, own] for slab in self._slabs()), *rest)

    def in_full(self) -> Array:
        """The (all sensors, all snapshots) values, in their own units."""
        return np.concatenate([block for _, block in self._raw()])

    def dense(self) -> Array:
        """All blocks as one array."""
        return np.concatenate([block for _, block in self])


def even_snapshots(blocks: SensorBlocks, method: str) -> Array:
    """The (active sensors, m) data in their own units, for methods that allow no gap."""
    require_even(blocks.times, -1, blocks.has_gaps, method)
    return blocks.dense() * blocks.scale


def require_even(steps: Array, last: int, gaps: bool, method: str) -> None:
    """Raise unless ``steps`` follow ``last`` one by one, with no value missing."""
    if gaps or np.abs(steps - last - 1 - np.arange(len(steps))).max() > _EVEN_SLACK:
        raise DataError(
            f"{method} needs evenly spaced snapshots with no missing values; "
            "KalmanDMD (--method kalman) does not"
        )
