"""Split delimited text into a header and rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.dates import looks_like_date, names_time
from enkf_dmd.files.readers.numbers import is_missing, looks_like_number
from enkf_dmd.files.readers.options import Note, ReadOptions
from enkf_dmd.memory import require_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_SAMPLE = 400  # lines

Row = tuple[int, list[str]]


@dataclass
class Cells:
    """A rectangular table of text; a blank row between data rows has empty cells."""

    names: list[str]  # empty strings without a header
    lines: list[int]
    rows: list[list[str]]
    delimiter: str


def _decode(raw: bytes, encoding: str | None, note: Note) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"--encoding {encoding} is not a known encoding") from None
    except UnicodeDecodeError:
        if encoding:
            raise DataError(f"it is truncated, or is not {encoding} text; see --encoding") from None
        # Code pages agree on digits, so a wrong guess can only garble names.
        text = raw.decode("cp1252", errors="replace")
        note("the text is not UTF-8 and was read as Windows-1252; --encoding changes that")
    if "\0" in text.rstrip("\0"):
        raise DataError("it is not text, NetCDF, .npy or .mat")
    return unicodedata.normalize("NFC", text.rstrip("\0")).translate(_INVISIBLE)


def _tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # how spreadsheets protect text
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and cell[1:2].isdigit() else cell


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"line {reader.line_num} cannot be split: {error}") from error


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _delimiter(text: str, options: ReadOptions) -> str:
    """The delimiter that leaves the most rows, and then the most cells, readable."""
    sample = "\n".join(text.splitlines()[:_SAMPLE])

    def merit(delimiter: str) -> tuple[float, bool]:
        rows = [row for _, row in _split(sample, delimiter) if any(row)]
        rows = rows[len(rows) // 2 :]
        shares = [
            sum(_is_value(c) or is_missing(c) for c in row) / len(row)
            for row in rows
            if len(row) > 1
        ]
        return sum(shares) / max(len(rows), 1), delimiter != " "

    # A comma inside fields of another delimiter is a decimal comma, so it comes late.
    merits = {mark: merit(mark) for mark in "\t;|, " if mark in sample}
    strong = [mark for mark in "\t;|" if merits.get(mark, (0,))[0] >= 0.25]
    best = strong[0] if strong else max(merits, key=merits.__getitem__, default=",")
    if best == " " and merits[best][0] < 0.25:
        return ","
    lines = [line.strip() for line in sample.splitlines() if line.strip()]
    pairs = [line.split(",") for line in lines if _DECIMAL_COMMA.fullmatch(line)]
    rest = [line for line in lines if "," in line and not _DECIMAL_COMMA.fullmatch(line)]
    if best == "," and pairs and not rest:  # one column of decimal commas, or two of integers
        firsts = [int(pair[0]) for pair in pairs]
        if options.decimal == "," or not _is_value(lines[0]):
            return ";"
        if options.decimal is None and sorted(set(firsts)) not in (firsts, firsts[::-1]):
            raise DataError(
                f"{lines[0]!r} may be one number or two; give --decimal , or --delimiter ,"
            )
    return best


def _trimmed_width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _data_span(rows: list[Row]) -> tuple[int, int]:
    """Indices of the first data row, and of the one after the last."""
    valued = [row for _, row in rows if any(map(_is_value, row[:20]))][-_SAMPLE:]
    if not valued:
        raise DataError("it has no rows of numbers")
    counts = Counter(
        index for row in valued for index, cell in enumerate(row[:20]) if _is_value(cell)
    )
    key = min(index for index, count in counts.items() if 2 * count >= max(counts.values()))
    width = Counter(len(row) for row in valued).most_common(1)[0][0]

    def is_data(row: list[str]) -> bool:
        if len(row) <= key or (len(row) == 1 < width):
            return False
        if is_missing(row[key]):
            dashes = len(row) > 1 and set(row) <= {"", "-"}  # a row of units that has none
            return any(row) and not dashes and all(_is_value(c) or is_missing(c) for c in row[key:])
        return _is_value(row[key])

    first = next(index for index, (_, row) in enumerate(rows) if is_data(row))
    last = next(index for index in reversed(range(len(rows))) if is_data(rows[index][1]))
    if len(valued) > 2 and _is_numeric_header(rows[first][1], valued[-2:], rows[:first]):
        first += 1
    return first, last + 1


def _is_numeric_header(row: list[str], data: list[list[str]], above: list[Row]) -> bool:
    """Whether a first row names its columns by numbers, as pandas does by default."""
    if any(_trimmed_width(earlier) > 1 for _, earlier in above):
        return False
    counting = [[str(start + index) for index in range(len(row))] for start in (0, 1)]
    whole = all(cell.isdigit() for other in data for cell in other)
    indexed = not row[0] and all(other[0].isdigit() or looks_like_date(other[0]) for other in data)
    return indexed or (row in counting and len(row) > 1 and not whole)


def _header(above: list[Row], width: int) -> list[str]:
    """The names over the data: the nearest full row, unless one just above it names the time."""
    filled = [[row[0].lstrip("#% "), *row[1:]] for _, row in above if set(row) - {"", "-"}]
    full = [
        row
        for row in filled[-3:]
        if max(width - 1, min(width, 2)) <= _trimmed_width(row) <= width + 1
    ]
    full = [row[1:] if not row[0] and len(row) > width else row for row in full]
    named = [row for row in full if any(map(names_time, row))]
    names = (named or full or [[]])[-1]
    if len(names) == width - 1 > 0:  # R leaves the column of row names unnamed
        names = ["", *names]
    return (names + [""] * width)[:width]


def read_cells(path: Path, options: ReadOptions, note: Note) -> Cells:
    """Find the table in a text file."""
    require_memory(15.0 * path.stat().st_size, "reading this text file")
    text = _decode(path.read_bytes(), options.encoding, note)
    delimiter = _DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if hint := re.match(r'"?sep=(.)"?[\r\n]', text):
        delimiter = delimiter or hint[1]
    delimiter = delimiter or _delimiter(text, options)
    if len(delimiter) != 1:
        raise DataError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}")
    rows = _split(text, delimiter)
    first, end = _data_span(rows)
    body = [(line, row) for line, row in rows[first:end] if not "".join(row[:1]).startswith("#")]
    width = Counter(len(row) for _, row in body if any(row)).most_common(1)[0][0]
    above = [_trimmed_width(row) for _, row in rows[:first] if any(row)]
    if above and width < above[-1] == max(len(row) for _, row in body):
        width = above[-1]  # most rows leave out their empty last cells
    names = _header(rows[:first], width)
    for line, row in rows[max(first - 1, 0) : first]:
        if (
            any(names)
            and row[1:] != names[1:]
            and len(row) == width
            and any(map(_is_value, row[1:]))
        ):
            note(f"line {line} holds numbers but starts with {row[0]!r}, and was left out")

    last_line, last_row = next((line, row) for line, row in reversed(rows) if any(row))
    cut = (
        len(last_row) < width
        and re.match(r"[-+]?\d", last_row[0])
        and not text.endswith(("\n", "\r"))
    )
    if cut:
        raise DataError(f"it is truncated: line {last_line} has {len(last_row)} of {width} cells")
    if footer := [line for line, row in rows[end:] if any(row)]:
        note(f"the text from line {footer[0]} on is not data, and was left out")
    lines, table = [], []
    for line, row in body:
        if _trimmed_width(row) > width:
            raise DataError(f"line {line} has {len(row)} cells, not {width}; see --delimiter")
        if row != names or not any(row):  # joined files repeat their header
            lines.append(line)
            table.append((row + [""] * width)[:width])
    return Cells(names, lines, table, delimiter)
