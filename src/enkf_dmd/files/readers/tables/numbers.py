"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.times.clocks import Where

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>"}
_MISSING |= {"#n/a", "#na", "#nv", "\\n", "-", "--", "---", "–", "—", ".", "..", "?", ":"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d{1,3}(?:[ '.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
    r"|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
_OWED = re.compile(r"\(([\d.,' ]*[.,]\d+)\)|([\d.,' ]*[.,]\d+)-")  # as accountants write negatives
_FLAGGED = re.compile(r"([-+]?[\d.,]+|:) [a-z]{1,3}")  # as in Eurostat's tables
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_UNSIGNED} ?)?[-+]{{0,2}} ?{_UNSIGNED}[ij]\)?", re.IGNORECASE)

#: The spellings that the fast parser is told of. `is_missing` catches the rest.
MISSING_WORDS = sorted({form for w in _MISSING for form in (w, w.upper(), w.title())} | {"NaN"})


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a usual word for that."""
    return cell.lower() in _MISSING or not cell.strip("*")


def _signed(cell: str) -> str:
    owed = _OWED.fullmatch(cell)
    return f"-{owed[1] or owed[2]}" if owed else cell


def looks_like_number(cell: str) -> bool:
    """Whether a cell is a number under some convention."""
    cell = _signed(cell if cell.isascii() else cell.translate(_PLAIN))
    return bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def _grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", cell) is not None


def decimal_mark(columns: Sequence[Sequence[str]], delimiter: str) -> str | None:
    """The decimal mark if the cells show one, or an error if they could mean two things."""
    doubtful: tuple[str, str, bool] | None = None
    for column in columns:
        for cell in map(_signed, column):
            marks = [character for character in cell if character in ".,"]
            if not marks or not looks_like_number(cell):
                continue
            if not _grouped(cell, marks[-1]):
                return marks[-1]
            if len(marks) > 1:
                return "," if marks[0] == "." else "."
            doubtful = doubtful or (cell, marks[0], any(map(str.isdigit, column)))
    if doubtful is None:
        return None
    cell, mark, beside_integers = doubtful
    if (mark == "." and delimiter != ";") or (delimiter == ";" and not beside_integers):
        return mark
    raise DataError(
        f"{cell!r} may have a decimal mark or a thousands separator; "
        "give --decimal . or --decimal ,"
    )


def _convert(cell: str, decimal: str) -> complex:
    if is_missing(cell):
        return np.nan
    if _COMPLEX.fullmatch(cell):
        return complex(cell.lower().replace(" ", "").replace("+-", "-").replace("i", "j"))
    text, other = _signed(cell.translate(_PLAIN)), "," if decimal == "." else "."
    whole = text.partition(decimal)[0]
    if not looks_like_number(text) or (other in text and not _grouped(whole, other)):
        raise ValueError(cell)
    return float(re.sub(rf"[ '{other}]", "", text).replace(",", ".").lower().replace("d", "e"))


def parse_numbers(cells: pd.Series, decimal: str, name: str, where: Where) -> Array:
    """The (m,) numbers of a column of text, with NaN where a value is missing."""
    plain = cells if decimal == "." else cells.str.replace(".", "x").str.replace(",", ".")
    values = np.array(pd.to_numeric(plain, errors="coerce"), float)
    rows = np.flatnonzero(np.isnan(values) & cells.notna().to_numpy())
    places, distinct = pd.factorize(cells.iloc[rows])
    converted = []
    for place, cell in enumerate(distinct):
        try:
            converted.append(_convert(cell, decimal))
        except ValueError:
            advice = (
                "remove the flags or units after the numbers"
                if _FLAGGED.fullmatch(cell)
                else "see --decimal, or --missing if it marks a missing value"
            )
            raise DataError(
                f"{where(rows[np.argmax(places == place)])}, column {name!r}: {cell!r} is not a "
                f"number; {advice}"
            ) from None
    others = np.array(converted)
    values = values.astype(np.result_type(values, others), copy=False)
    values[rows] = others[places]
    return values
