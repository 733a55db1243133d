"""One series that is written along the lines of a file, several values to each."""

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.tables.preamble import stated_counts
from enkf_dmd.files.readers.tables.sheet import Column, Sheet

_FEWEST = 20  # rows, for their steps to be evidence
_ALIKE = 2  # the ratio of two mean squares that chance does not reach with that many


def _table(sheet: Sheet) -> Array:
    return np.column_stack([sheet.values(column) for column in sheet.of_kind("number")])


def _in_order(table: Array) -> Array:
    """The values as they are read, without the empty end of the last line."""
    values = table.ravel()
    return values[: len(values) - int(np.argmax(values[::-1] == values[::-1]))]


def _runs_along_the_lines(table: Array) -> bool:
    """Whether a line's end leads to the next one's start as smoothly as its values follow."""
    table = table[:-1]
    along, down = (np.diff(table, axis=axis) for axis in (1, 0))
    within, between, seams = (
        energy(x) / x.size for x in (along, down, table[1:, 0] - table[:-1, -1])
    )
    return bool(_ALIKE * max(within, seams) < between and seams < _ALIKE * within)


def is_wrapped(sheet: Sheet) -> bool:
    """By the count in its header. If only its values suggest it, the user is asked."""
    if len(sheet.columns) < 2 or sheet.of_kind("number") != sheet.columns:
        return False
    if any(column.cells.dtype.kind not in "iuf" for column in sheet.columns):
        return False
    if (counts := stated_counts(sheet.preamble)) or not sheet.columns[0].named:
        table = _table(sheet)
        if len(sheet) in counts:
            return False
        if {len(_in_order(table)), np.sum(table == table)} & counts:
            return True
        if len(sheet) >= _FEWEST and _runs_along_the_lines(table):
            raise DataError(
                "each line goes on where the last ended, as one series would; give --layout "
                "wrapped if it is one, or --layout wide if the columns are sensors"
            )
    return False


def unwrapped(sheet: Sheet, account: Account) -> Sheet:
    """As one column."""
    if not (width := len(sheet.of_kind("number"))):
        raise DataError("it has no column of numbers")
    values = _in_order(_table(sheet))
    account.form += f", wrapped over {width} columns"
    column = Column("value", True, pd.Series(values))
    return Sheet([column], lambda row: sheet.where(row // width), preamble=sheet.preamble)
