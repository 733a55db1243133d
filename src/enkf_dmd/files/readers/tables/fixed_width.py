"""Rows that lack cells, in a table whose columns are set apart by spaces."""

import re

import numpy as np

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.tables.dialect import COMMENT, Dialect
from enkf_dmd.files.readers.tables.header import is_value
from enkf_dmd.files.readers.tables.text import Text

_CELL = re.compile(r'"[^"]*"|\S+')


class Filler:
    """Puts each cell of a short row in the column that it stands under."""

    def __init__(self, text: Text, dialect: Dialect) -> None:
        self._width, self._last = len(dialect.names), dialect.last
        lines = [line for n, line in text.sample if dialect.first <= n <= dialect.last]
        full = [line for line in lines if len(_CELL.findall(line)) == self._width]
        full = [line for line in full if not COMMENT.match(line)]
        spans = np.array([[cell.span() for cell in _CELL.finditer(line)] for line in full])
        spans = spans.reshape(-1, self._width, 2)
        self._starts = spans[..., 0].min(axis=0, initial=10**9)
        self._ends = spans[..., 1].max(axis=0, initial=0)
        self._single = not any("  " in line or line[0] == " " for line in full)
        self._aligned = bool(full) and bool(np.all(self._ends[:-1] <= self._starts[1:]))
        self._remarks = not any(is_value(_CELL.findall(line)[-1]) for line in full)

    def __call__(self, number: int, line: str) -> str:
        """The line, with a word for each missing cell."""
        cells = list(_CELL.finditer(line))
        if len(cells) >= self._width:
            return line
        if self._single and len(parts := line.split(" ")) == self._width:
            return " ".join(part or "NA" for part in parts)
        under = [np.flatnonzero((self._starts < c.end()) & (self._ends > c.start())) for c in cells]
        placed = {int(p[0]): cell[0] for p, cell in zip(under, cells, strict=True) if len(p) == 1}
        if self._aligned and len(placed) == len(cells):
            return " ".join(placed.get(place, "NA") for place in range(self._width))
        if number == self._last or (self._remarks and len(cells) == self._width - 1):
            return line
        raise DataError(
            f"line {number} has {len(cells)} of {self._width} cells, and their places do not show "
            "which are missing; write NA there, or see --delimiter"
        )
