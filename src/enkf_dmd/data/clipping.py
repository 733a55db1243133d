"""Values at the limit of a saturated sensor. Each says only "at least this", and becomes a gap.

A limit shows as more equal values at a sensor's extreme than chance would give. They stay gaps only
if the model that is fitted without them goes beyond the limit at those times.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.sensors.blocks import SensorBlocks

CLIPPED = " clipped at "
_NEXT_LEVELS = 6  # beside the extreme, which show how often values are equal anyway
_PILED = 3  # times as many: the crest of a rounded sine holds up to that many more than they do
_CHANCE = 1e-3
_LARGE = 2**17  # values, beyond which the widest sensor stands for all at first


def _is_limit(values: Array) -> bool:
    """Whether more of the (m,) values equal the highest than chance would make equal."""
    values = values[values == values]
    if (piled := int(np.sum(values == values.max()))) < 2:
        return False
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= _NEXT_LEVELS + 1:
        return False
    # A repeat by chance is as likely as the finest spacing is, beside the spacing up here.
    spacing = (levels[-1] - levels[-1 - _NEXT_LEVELS]) / _NEXT_LEVELS
    usual = counts[-1 - _NEXT_LEVELS : -1].mean() - 1 + np.diff(levels).min() / spacing
    return bool(special.pdtrc(piled - 2, _PILED * usual) < _CHANCE)


def _limits(block: Array) -> Array:
    """The lowest and highest (d, 2) reading of each sensor that saturates; else infinite."""
    ends = np.column_stack([np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)])
    found = np.array([[_is_limit(-row), _is_limit(row)] for row in block])
    # Channels often share one range, about zero, so that even a single value can be told.
    sizes = np.abs(block).ravel()
    if np.unique(ends[np.abs(ends) == np.nanmax(sizes)]).size > 1 and _is_limit(sizes):
        found |= np.abs(ends) == np.nanmax(sizes)
    found |= np.isin(ends, ends[found])
    found[:, 0] &= (ends[:, 0] != 0) | found[:, 1]  # rain or sunshine simply stops at zero
    found[:, 1] &= (ends[:, 1] != 0) | found[:, 0]
    return np.where(found & (ends[:, :1] < ends[:, 1:]), ends, [-np.inf, np.inf])


@dataclass
class Clipping:
    """The (d, 2) lowest and highest reading of each sensor, and how many values lay there."""

    limits: Array
    count: int = 0

    @classmethod
    def of(cls, blocks: SensorBlocks) -> "Clipping | None":
        """None if no sensor seems to saturate."""
        glance = blocks.real and blocks.counts.sum() > _LARGE
        if not blocks.real or (
            glance and np.isinf(_limits(blocks.widest_values[None] * 1.0)).all()
        ):
            return None
        limits = np.tile([-np.inf, np.inf], (len(blocks.active), 1))
        limits[blocks.active] = np.vstack(blocks.total(lambda block: [_limits(block)]))
        return cls(limits) if np.isfinite(limits).any() else None

    @property
    def note(self) -> str:
        """It counts them."""
        number = "1 value was" if self.count == 1 else f"{self.count} values were"
        return f"{number}{CLIPPED}a sensor's limit, and taken as gaps"

    def mask(self, values: Array, sensors: Array | slice = slice(None)) -> Array:
        """Which (d, n) values of some sensors lie at a limit."""
        return (values == self.limits[sensors, :1]) | (values == self.limits[sensors, 1:])

    def taken_from(self, values: Array) -> Array:
        """The (d, n) values with gaps in those places, which are counted."""
        clipped = self.mask(values)
        self.count += int(clipped.sum())
        return np.where(clipped, np.nan, values)

    def places(self, blocks: SensorBlocks) -> tuple[Array, ...]:
        """The sensor (n,) and snapshot (n,) of each, among all of them, and its value (n,)."""
        sensors, snapshots = np.flatnonzero(blocks.active), blocks.columns
        found = []
        for rows, block in blocks:
            row, column = np.nonzero(self.mask(block * blocks.scale, sensors[rows]))
            found.append((sensors[rows][row], snapshots[column], block[row, column] * blocks.scale))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {"clipping_limits": self.limits, "clipping_count": self.count}

    @classmethod
    def restore(cls, stored: Stored) -> "Clipping | None":
        """Undo `store`; None for a fit with no clipped values."""
        if "clipping_limits" not in stored:
            return None
        return cls(stored["clipping_limits"], int(stored["clipping_count"]))
