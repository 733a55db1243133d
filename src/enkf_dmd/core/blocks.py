"""Snapshots that are read a few sensors at a time, so that they need not fit in memory."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array, chunks
from enkf_dmd.errors import DataError

Slabs = Callable[[], Iterable[Array]]

_EVEN_SLACK = 0.2  # steps: months and rounded times count as even


class SensorBlocks:
    """A (d, m) matrix without its empty sensors and snapshots, scaled to about one.

    Parameters
    ----------
    slabs : callable
        Yields consecutive groups of rows, anew at each call; NaN marks a gap.
    sensors : int
    times : (m,)
        Increasing times of the columns.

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

    def __init__(self, slabs: Slabs, sensors: int, times: Array) -> None:
        self._slabs, self._sensors, self.all_times = slabs, sensors, times
        self._kept = np.zeros(len(times), bool)
        self.real = True
        counts, ranges, largest, widest = [], [], 0.0, -1.0
        for start, block in self._raw():
            self.real &= not np.iscomplexobj(block)
            high, low = np.fmax.reduce(block, axis=1), np.fmin.reduce(block, axis=1)
            size = np.abs(np.concatenate([high, low]) if self.real else block)
            largest = float(np.fmax.reduce(size, axis=None, initial=largest))
            seen = block == block
            whole = seen.all()
            counts.append(np.full(len(block), len(times)) if whole else seen.sum(axis=1))
            self._kept |= whole or seen.any(axis=0)
            with np.errstate(invalid="ignore"):
                ranges.append(np.abs(high * 1.0 - low))
                width = np.nan_to_num(ranges[-1] * (counts[-1] / len(times)))
            if width.max() > widest:
                widest, row = width.max(), int(width.argmax())
                self.widest_sensor, self.widest_values = start + row, block[row].copy()
        if np.isinf(largest):
            raise DataError("the data contain infinite values; mark missing values as NaN")
        if not self._kept.any():
            raise DataError("every value in the data is missing")
        self.active = np.concatenate(counts) > 0
        self.counts = np.concatenate(counts)[self.active]
        self.ranges = np.concatenate(ranges)
        self.stuck = self.ranges[self.active] == 0
        self.times = times[self._kept]
        self.scale = float(2.0 ** np.frexp(largest)[1])
        self.shape = (len(self.counts), len(self.times))
        self.has_gaps = bool(self.counts.min() < self.shape[1])

    def _raw(self) -> Iterator[tuple[int, Array]]:
        start = 0
        for slab in self._slabs():
            for part in chunks(len(slab), slab.shape[1]):
                progress.report("reading sensors", start + part.start, self._sensors)
                yield start + part.start, slab[part]
            start += len(slab)

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        """Yield (rows, values): a slice of the active sensors and a double-precision copy."""
        start = 0
        for raw_start, block in self._raw():
            active = self.active[raw_start : raw_start + len(block)]
            block = block if active.all() else block[active]
            block = block if self._kept.all() else block[:, self._kept]
            if len(block):
                values = np.multiply(block, 1 / self.scale, dtype=float if self.real else complex)
                yield slice(start, start + len(block)), values
                start += len(block)

    def without(self, sensors: Array, snapshots: Array) -> "SensorBlocks":
        """The same data with gaps at (n,) places, which count all sensors and all snapshots."""

        def slabs() -> Iterator[Array]:
            for start, block in self._raw():
                here = (sensors >= start) & (sensors < start + len(block))
                block = block.astype(np.result_type(block, np.float32))
                block[sensors[here] - start, snapshots[here]] = np.nan
                yield block

        return SensorBlocks(slabs, self._sensors, self.all_times)

    def divided(self, sizes: Array) -> "SensorBlocks":
        """The same data, with each of the sensors in units of its entry of ``sizes`` (d,)."""

        def slabs() -> Iterator[Array]:
            for start, block in self._raw():
                yield block / sizes[start : start + len(block), None]

        return SensorBlocks(slabs, self._sensors, self.all_times)

    def in_full(self) -> Array:
        """The (all sensors, all snapshots) values, in their own units."""
        return np.concatenate([block for _, block in self._raw()])

    def dense(self) -> Array:
        """All blocks as one array."""
        return np.concatenate([block for _, block in self])


def spread(values: Array, active: Array) -> Array:
    """Place the rows of ``values`` where ``active`` is true, and NaN elsewhere."""
    if active.all():
        return values
    blank = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    result = np.full((len(active), *values.shape[1:]), blank)
    result[active] = values
    return result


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
