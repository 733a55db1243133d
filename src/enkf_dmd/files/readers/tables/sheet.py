"""A table of typed columns, whichever format it came from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.options import listing
from enkf_dmd.files.readers.tables import numbers
from enkf_dmd.files.readers.times.clocks import Where, looks_like_clock
from enkf_dmd.files.readers.times.dates import looks_like_date

_TESTS: dict[str, Callable[[str], bool]] = {
    "number": numbers.looks_like_number,
    "clock": looks_like_clock,
    "date": looks_like_date,
}
_SAMPLED = 200  # cells


def sample_of(cells: pd.Series) -> list[str]:
    """Some cells that are not missing, from all along a column of text."""
    filled = cells.dropna().array
    # A slice with a step would first copy all of a long column's pieces into one.
    some = [filled[row] for row in range(0, len(filled), len(filled) // _SAMPLED + 1)]
    return [cell for cell in some if not numbers.is_missing(cell)]


@dataclass(eq=False)
class Column:
    """``cells`` are numbers, dates, durations or text; ``named`` is false for a made-up name."""

    name: str
    named: bool
    cells: pd.Series
    unit: str = ""
    objection: str = ""  # why its file says that it is no measurement

    @cached_property
    def kind(self) -> str:
        """One of "number", "date", "clock", "text" and "empty"."""
        if self.cells.isna().all():
            return "empty"
        if self.cells.dtype.kind in "iufcMm":
            return {"M": "date", "m": "clock"}.get(self.cells.dtype.kind, "number")
        sample = sample_of(self.cells)
        kinds = [kind for kind, test in _TESTS.items() if 2 * sum(map(test, sample)) > len(sample)]
        return kinds[0] if kinds else "text" if sample else "empty"


@dataclass
class Sheet:
    """Columns of equal length.

    Attributes
    ----------
    where : callable
        Names a row's place in the file.
    blanks : list of (int, int)
        For each blank line among the data, its number and how many rows come before it.
    preamble : list of list of str
        The cells of the lines above the data.
    """

    columns: list[Column]
    where: Where
    decimal: str = "."
    blanks: list[tuple[int, int]] = field(default_factory=list)
    preamble: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def of_kind(self, kind: str) -> list[Column]:
        """The columns of one kind."""
        return [column for column in self.columns if column.kind == kind]

    def values(self, column: Column, advice: str = "") -> Array:
        """The (m,) numbers of a column, with NaN in gaps. ``advice`` ends any refusal of a cell."""
        if column.cells.dtype.kind in "Mm":
            raise DataError(f"column {column.name!r} holds times, not numbers")
        if column.cells.dtype.kind not in "iufc":
            try:
                parsed = numbers.parse_numbers(column.cells, self.decimal, column.name, self.where)
            except DataError as error:
                raise DataError(f"{error}{advice}") from error
            column.cells = pd.Series(parsed)
        values = column.cells.to_numpy(np.result_type(column.cells.dtype, float))
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise DataError(f"{self.where(row)}, column {column.name!r}: the value is infinite")
        return values

    def holds_only_numbers(self, column: Column) -> bool:
        """Whether `values` would succeed. A search must not fail on a column that is not used."""
        try:
            self.values(column)
        except DataError:
            return False
        return True

    def find(self, wanted: str, flag: str) -> Column:
        """A column by its name, which may lack its unit, or, failing that, by its place from 1."""
        for form in (str, str.casefold, lambda name: name.partition(" [")[0].casefold()):
            if found := [column for column in self.columns if form(column.name) == form(wanted)]:
                return found[0]
        for column in self.columns:  # its made-up name has its place, whatever was dropped before
            if not column.named and column.name == f"column {wanted}":
                return column
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        names = listing(column.name for column in self.columns)
        raise DataError(f"there is no column {wanted!r}; {flag} takes {names}")


def named_columns(
    names: Iterable[str], cells: Iterable[pd.Series], word: str = "column"
) -> list[Column]:
    """Columns with distinct names."""
    columns: dict[str, Column] = {}
    for place, (name, values) in enumerate(zip(names, cells, strict=True), 1):
        label = " ".join(name.split()) or f"{word} {place}"
        label = f"{label} ({place})" if label in columns else label
        columns[label] = Column(label, bool(name), values)
    return list(columns.values())
