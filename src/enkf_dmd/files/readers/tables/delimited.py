"""Delimited text: pandas parses the lines that `dialect` has found to be data."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.tables import numbers
from enkf_dmd.files.readers.tables.dialect import COMMENT, UNGROUPED, Dialect, find_dialect
from enkf_dmd.files.readers.tables.fixed_width import Filler
from enkf_dmd.files.readers.tables.sheet import Sheet, named_columns, sample_of
from enkf_dmd.files.readers.tables.text import Text
from enkf_dmd.files.readers.times.dates import INTERVAL, is_interval
from enkf_dmd.memory import require_memory

_SMALL = 4e6  # bytes: up to here, exact rounding costs no time to speak of
_PIECE = 2**16  # characters: pandas copies again and again what it did not ask for
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


class _Body(io.TextIOBase):
    """The data lines as a stream, without comments, blank lines and repeated headers."""

    def __init__(
        self, text: Text, dialect: Dialect, fill: Callable[[int, str], str] | None
    ) -> None:
        self._text, self._dialect, self._fill = text, dialect, fill
        self._blank = rf'[ \t"{re.escape(dialect.delimiter)}]*'
        self.dropped: list[int] = []
        self.blanks: list[tuple[int, int]] = []
        # Spare columns catch rows that are too long, which pandas may else cut in silence.
        self.width = max(len(dialect.names), *map(len, dialect.rows)) + 1
        self._pieces = (
            block[start : start + _PIECE]
            for block in self._clean()
            for start in range(0, len(block), _PIECE)
        )

    def read(self, size: int | None = -1) -> str:
        return next(self._pieces, "")

    def line(self, row: int) -> int:
        """The number of the line that holds a row."""
        before = np.array(self.dropped) - self._dialect.first - np.arange(len(self.dropped))
        return self._dialect.first + row + int(np.searchsorted(before, row, "right"))

    def _clean(self) -> Iterator[str]:
        dialect, start = self._dialect, 1
        yield dialect.delimiter.join(map(str, range(self.width))) + "\n"
        starts = [re.escape(line[:40]) for line in dialect.preamble if not COMMENT.match(line)]
        suspect = re.compile(rf"\n(?:{'|'.join(['[#%]', self._blank + chr(10), *starts[:20]])})")
        for block in self._text.blocks():
            count = block.count("\n") + (not block.endswith("\n"))
            inside = dialect.first <= start and start + count <= dialect.last
            if not inside or self._fill or suspect.search("\n" + block):
                block = "".join(self._kept(block.removesuffix("\n").split("\n"), start))
            yield block.translate(UNGROUPED) if dialect.grouped else block
            start += count

    def _kept(self, lines: list[str], start: int) -> Iterator[str]:
        dialect, is_blank = self._dialect, re.compile(self._blank).fullmatch
        for number, line in enumerate(lines, start):
            if not dialect.first <= number <= dialect.last:
                continue
            if blank := is_blank(line):
                self.blanks.append((number, number - dialect.first - len(self.dropped)))
            if blank or COMMENT.match(line.lstrip()) or line in dialect.preamble:
                self.dropped.append(number)
            else:
                yield (self._fill(number, line) if self._fill else line) + "\n"


def _parse(body: _Body, dialect: Dialect, **settings: Any) -> list[pd.Series]:
    too_long = (
        f"line {{0}} has more than {len(dialect.names)} cells; if it names the columns give "
        "--header-row {0}, and otherwise see --delimiter"
    )
    separator = r"\s+" if dialect.delimiter == " " else dialect.delimiter
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of mixed types, which are read again as text
            frame = pd.read_csv(
                body, sep=separator, skipinitialspace=True, keep_default_na=False, **settings
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise DataError(too_long.format(body.line(int(found[1]) - 2))) from error
        raise DataError(f"it is truncated, or a quotation mark is left open ({error})") from error
    columns = [frame[name] for name in frame]
    for spare in columns[len(dialect.names) :]:
        for row in np.flatnonzero(spare.notna())[:1]:
            raise DataError(too_long.format(body.line(row)))
    return columns[: len(dialect.names)]


def _tidied(cells: pd.Series, codes: list[str]) -> pd.Series:
    """Text without padding or what spreadsheets put around it; of an interval, its start."""
    if cells.dtype.kind in "iuf":
        return cells
    cells = cells.str.strip()
    if any(cell[0] in "='" for cell in sample_of(cells)):
        cells = cells.str.replace(r"""^="(.*)"$|^'(\d.*)$""", r"\1\2", regex=True)
    if (sample := sample_of(cells)) and all(map(is_interval, sample)):
        cells = cells.str.replace(INTERVAL, r"\1", regex=True)
    return cells.mask(cells.isin(["", *codes]))


def _decimal(columns: list[list[str]], dialect: Dialect, account: Account) -> str | None:
    numeric = [c for c in columns if 2 * sum(map(numbers.looks_like_number, c)) > sum(map(bool, c))]
    try:
        # Times such as 1958.250 say nothing of how the measurements are written.
        return account.flag("decimal") or numbers.decimal_mark(numeric[::-1], dialect.delimiter)
    except DataError:
        if "decimal" not in account.earlier:
            raise
        return account.earlier["decimal"]


def read_delimited(path: Path, account: Account) -> Sheet:
    """The table in a text file."""
    require_memory(4.0 * path.stat().st_size, "reading this text file")
    text = Text(path, account)
    dialect = find_dialect(text, account)
    rows = [row[:50] for row in dialect.rows]
    decimal = _decimal(list(map(list, zip_longest(*rows, fillvalue=""))), dialect, account)
    codes = [code for code in account.codes() if not numbers.looks_like_number(code)]
    exact = path.stat().st_size < _SMALL or any("00000000" in cell for cell in rows[-1])
    missing = {"na_values": numbers.MISSING_WORDS + codes}
    fast = missing | {"float_precision": "round_trip" if exact else None}
    # A mark that is also the delimiter stands only in quotes, which the slow parser then reads.
    fast |= {"decimal": "x" if decimal == dialect.delimiter else decimal or "."}
    fill = None
    cells = _parse(body := _Body(text, dialect, fill), dialect, **fast)
    if dialect.delimiter == " " and not dialect.grouped and cells[-1].isna().any():
        fill = Filler(text, dialect)
        cells = _parse(body := _Body(text, dialect, fill), dialect, **fast)
    mixed = [
        place
        for place, c in enumerate(cells)
        if c.dtype.kind not in "iuf" and pd.api.types.infer_dtype(c) != "string"
    ]
    if mixed:
        texts = _parse(_Body(text, dialect, fill), dialect, usecols=mixed, dtype=str, **missing)
        cells = list((dict(enumerate(cells)) | dict(zip(mixed, texts, strict=True))).values())
    columns = named_columns(dialect.names, [_tidied(column, codes) for column in cells])
    for column, unit in zip(columns, dialect.units, strict=True):
        column.unit = unit.strip("[]()")
    if decimal is None:  # the first and last lines held only whole numbers
        unread = [sample_of(c.cells) for c in columns if c.cells.dtype.kind not in "iuf"]
        decimal = _decimal(unread, dialect, account)
    account.decisions |= {"decimal": decimal} if decimal else {}
    account.form = account.form or (
        f"text split by {_DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))}"
        + ", with decimal commas" * (decimal == ",")
    )
    columns = [column for column in columns if column.named or column.kind != "empty"]
    if not columns:
        raise DataError("it has no rows of numbers")
    return Sheet(
        columns, lambda row: f"line {body.line(row)}", decimal or ".", body.blanks, dialect.above
    )
