"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>"}
_MISSING |= {"#n/a", "#na", "#nv", "\\n", "-", "--", "---", "–", "—", ".", "..", "?"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d{1,3}(?:[ '.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
    r"|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
_SENTINELS = (
    -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, 999.9, 9999, 99999, -32768,
    1e20, 1e30, 1e36,
)  # fmt: skip

Column = Sequence[str]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a usual word for that."""
    return cell.lower() in _MISSING


def looks_like_number(cell: str) -> bool:
    """Whether a cell is a number under some convention."""
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN)) is not None


def _grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", cell) is not None


def decimal_mark(columns: list[Column], delimiter: str) -> str:
    """The decimal mark of the file, or an error if its numbers could mean two things."""
    doubtful: tuple[str, str, bool] | None = None
    for column in columns:
        for cell in column:
            marks = [character for character in cell if character in ".,"]
            if not marks or not looks_like_number(cell):
                continue
            if not _grouped(cell, marks[-1]):
                return marks[-1]
            if len(marks) > 1:
                return "," if marks[0] == "." else "."
            doubtful = doubtful or (cell, marks[0], any(map(str.isdigit, column)))
    if doubtful is None:
        return "."
    cell, mark, beside_integers = doubtful
    if (mark == "." and delimiter != ";") or (delimiter == ";" and not beside_integers):
        return mark
    raise DataError(
        f"{cell!r} may have a decimal mark or a thousands separator; "
        "give --decimal . or --decimal ,"
    )


def _convert(cell: str, decimal: str) -> float:
    if is_missing(cell):
        return np.nan
    text, other = cell.translate(_PLAIN), "," if decimal == "." else "."
    whole = text.partition(decimal)[0]
    if not looks_like_number(text) or (other in text and not _grouped(whole, other)):
        raise ValueError(cell)
    return float(re.sub(rf"[ '{other}]", "", text).replace(",", ".").lower().replace("d", "e"))


def parse_numbers(column: Column, decimal: str, name: str, lines: list[int]) -> Array:
    """The (m,) floats of a column, with NaN where a value is missing."""
    values = np.empty(len(column))
    for index, cell in enumerate(column):
        try:
            plain = cell.replace(decimal, "", 1).lstrip("-").isdecimal()
            values[index] = float(cell.replace(",", ".")) if plain else _convert(cell, decimal)
        except ValueError:
            raise DataError(
                f"line {lines[index]}, column {name!r}: {cell!r} is not a number; see --decimal, "
                "or --missing if it marks a missing value"
            ) from None
        if np.isinf(values[index]):
            raise DataError(f"line {lines[index]}, column {name!r}: {cell!r} is infinite")
    return values


def refuse_sentinels(values: Array, name: str) -> None:
    """Raise if a usual code for a missing value lies far outside the rest of a column."""
    coded = np.isin(values, _SENTINELS)
    rest = values[~coded & ~np.isnan(values)]
    if coded.any() and len(rest) > 1:
        for code in np.unique(values[coded]):
            if abs(code - np.median(rest)) > 3 * np.ptp(rest):
                raise DataError(
                    f"column {name!r} holds {code:g}, which looks like a code for a missing value; "
                    f"give --missing={code:g}, or --missing=none if it is a measurement"
                )
