"""The values that a fit has seen, for its residuals."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.sensors.blocks import RemoteSlabs, Slabs

MOST_KEPT = 2**18  # values that a fit copies and saves: 2 MB, which nobody will miss
_MOST_ADDED = 2**22  # values of updates; beyond that a stream must not fill the memory
_OVERHEAD = 16  # values that would fit in the header of an array


@dataclass
class Observed:
    """A copy of a small record, or else the means to read a large one again.

    Attributes
    ----------
    source : Slabs or None
        Of a large first record. A copy of the fit, in a file or a pickle, goes without.
    pieces : list of (d, n) arrays
        What follows that.
    count : int
        Of the values in the pieces.
    is_whole : bool
        Whether these still make all of the record.
    """

    source: Slabs | None = None
    pieces: list[Array] = field(default_factory=list)
    count: int = 0
    is_whole: bool = False

    @classmethod
    def of(cls, slabs: Slabs, size: int) -> Self:
        """Of a record with that many values."""
        if size > MOST_KEPT or isinstance(slabs, RemoteSlabs):
            return cls(slabs, is_whole=True)
        return cls(None, [np.concatenate(list(slabs()))], size, is_whole=True)

    def add(self, values: Array) -> None:
        """Keep (d, n) later ones."""
        self.count += values.size
        if self.is_whole and self.count + _OVERHEAD * len(self.pieces) <= _MOST_ADDED:
            self.pieces.append(values.copy())
        else:
            self.source, self.pieces, self.is_whole = None, [], False

    def values(self) -> Array | None:
        """All (d, m) of them, if they are at hand."""
        first = [np.concatenate(list(self.source()))] if self.source else []
        return np.hstack(first + self.pieces) if self.is_whole else None

    def __deepcopy__(self, _: Any) -> "Observed":
        return Observed(self.source, list(self.pieces), self.count, self.is_whole)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self if self.source is None else Observed())

    @property
    def is_small(self) -> bool:
        """Whether a saved fit holds the values."""
        return self.is_whole and self.source is None and self.count <= MOST_KEPT

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        values = self.values() if self.is_small else None
        return {"values": None if values is None else values * 1.0}

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        if "values" not in stored:
            return cls()
        return cls(None, [stored["values"]], stored["values"].size, is_whole=True)
