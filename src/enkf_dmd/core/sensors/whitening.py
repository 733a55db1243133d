"""The sensors of a `KalmanDMD` fit: which have data, their noise, and whether it stays so."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array, interpolate_gaps
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.numerics.rows import cut, spread
from enkf_dmd.core.sensors.blocks import SensorBlocks

NO_MODE = "no mode stands out from the noise"
NO_RESPONSE = "the inputs have no effect that stands out from the noise; check their timing"
WRONG_NOISE = (
    "the residuals do not have the given noise level, so the error bars are unreliable; "
    "leave it out, and it will be estimated"
)
LOST = (
    "a mode has died out or been lost before the end, so its last rate means little; "
    "read rate_history, or try a lower rank"
)
ROUNDED = (
    "the values are rounded to steps that are coarse beside their noise, so modes of less than "
    "one step were not sought, and the error bars are rough"
)
LEFT_OUT = "sensors that had no data in the fit are left out; fit again to use them"
WEAK_MODES = "some modes do not stand out from the noise, so the rank may be too high; lower it"
SURPRISED = (
    "the new snapshots stray from the model by more than its noise; the dynamics may have "
    "changed, so consider fitting again"
)
MISFIT = (
    "this record strays from the model by more than its noise; it may be of another system, "
    "so fit it by itself"
)

ALARM = 8  # standard errors of `Surprise`: a warning must not come by chance in a long stream
_MEMORY = 25  # snapshots: long enough to average, short enough to warn soon
_LARGEST_PULL = 8  # standard errors, so that one outlier does not look like new dynamics
_RUINOUS = 100  # standard deviations: one such snapshot, if it is taken in, spoils the estimates
_LEAST_SCATTER = 0.08  # the noise level itself is known no better than this
_RECORD_SCATTER = 0.12  # the same, from one record to another
_WRONG_LEVEL, _WRONG_LEVEL_ERRORS = 0.4, 5  # a log ratio that spoils error bars, and its scatter


def is_misfit(squares: float, count: int) -> bool:
    """Whether ``count`` scaled innovations of another record are too large for the model."""
    return bool((squares / count - 1) / max(np.sqrt(2 / count), _RECORD_SCATTER) > ALARM)


def is_wrong_noise(measured: float, given: float, freedom: float) -> bool:
    """Whether a variance that was ``measured`` with that ``freedom`` refutes the ``given`` one."""
    return abs(np.log(measured / given)) > _WRONG_LEVEL + _WRONG_LEVEL_ERRORS / np.sqrt(freedom)


def _whiten(
    function: Callable[..., Any], block: Array, weights: Array, means: Array, *beside: Array
) -> Any:
    block = block if np.all(weights == 1) else block * weights[:, None]
    return function(block - means[:, None] if means.any() else block, *beside)


@dataclass(frozen=True)
class Whitened:
    """Blocks times (d,) ``weights``, less (d,) or (1,) ``means``."""

    blocks: SensorBlocks
    weights: Array
    means: Array

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        for rows, block in self.blocks:
            yield rows, _whiten(np.asarray, block, *cut((self.weights, self.means), rows))

    def each(self, function: Callable[..., Any], *beside: Array) -> Iterable[Any]:
        """See `SensorBlocks.each`."""
        return self.blocks.each(partial(_whiten, function), self.weights, self.means, *beside)

    def total(self, function: Callable[..., Any], *beside: Array) -> Any:
        """See `SensorBlocks.total`."""
        work = partial(_whiten, function)
        return self.blocks.scaled_total(work, self.weights, self.means, *beside)

    def filled_total(self, work: Callable[[Array], Any], fit: tuple[Array, Array] | None) -> Any:
        """Add up ``work`` of each block, with its gaps filled in.

        They are taken from the product of a (d, k) by (k, m) ``fit``, or else interpolated in time.
        """
        times = self.blocks.times
        if not self.blocks.has_gaps:
            return self.total(work)
        if fit is None:
            return self.total(lambda block: work(interpolate_gaps(block, times)))
        loadings, series = fit
        return self.total(
            lambda block, own: work(np.where(np.isnan(block), own @ series, block)), loadings
        )


@dataclass
class Sensors:
    """The map between the data and the whitened values that the filters see.

    Attributes
    ----------
    active : (all sensors,) bool
    units : (active sensors,)
        Size of one whitened unit in each sensor's own unit.
    """

    active: Array
    units: Array

    def store(self) -> Arrays:
        """What a saved fit holds of the sensors."""
        return {"sensors_active": self.active, "sensors_units": self.units}

    @classmethod
    def restore(cls, stored: Stored) -> "Sensors":
        """Undo `store`."""
        return cls(active=stored["sensors_active"], units=stored["sensors_units"])

    def whitened(self, blocks: SensorBlocks, means: Array | None = None) -> "Whitened":
        """The blocks, with equal noise in all rows, and without any whitened (active,) means."""
        return Whitened(blocks, blocks.scale / self.units, np.zeros(1) if means is None else means)

    def unwhiten(self, values: Array) -> Array:
        """Turn whitened (active, n) values, in place, into the data's units on all sensors."""
        values *= self.units[:, None]
        return spread(values, self.active)

    def known(self, values: Array) -> tuple[Array, list[str]]:
        """The active sensors' whitened part of (d, n) values, and a note if others have any."""
        others = not self.active.all() and not np.isnan(values[~self.active]).all()
        return values[self.active] / self.units[:, None], [LEFT_OUT] * others

    def admit(self, values: Array) -> Array:
        """Take on sensors whose first value is in (d,) ``values``; return which were known."""
        active = self.active | ~np.isnan(values)
        known = self.active[active]
        units = np.full(len(known), np.median(self.units))
        units[known] = self.units
        self.active, self.units = active, units
        return known


@dataclass
class Surprise:
    """A running mean of squared innovations, which is one while the model holds."""

    level: float = 1.0

    @property
    def is_high(self) -> bool:
        """Whether it is still near the least that could have raised the alarm."""
        return self.level - 1 > ALARM * _LEAST_SCATTER

    def observe(self, squares: float, count: int) -> float:
        """Add one snapshot's ``count`` scaled innovations; return the excess in standard errors."""
        if not count:
            return 0.0
        if squares > count * _RUINOUS**2:
            return math.inf
        ceiling = 1 + _LARGEST_PULL / math.sqrt(count)
        self.level += (min(squares / count, ceiling) - self.level) / _MEMORY
        return (self.level - 1) / max(math.sqrt(1 / (count * _MEMORY)), _LEAST_SCATTER)
