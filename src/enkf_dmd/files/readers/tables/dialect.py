"""Find the delimiter, the header and the extent of a table, from its first and last lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.tables import header
from enkf_dmd.files.readers.tables.header import Cells, is_value, trimmed_width
from enkf_dmd.files.readers.tables.numbers import is_missing
from enkf_dmd.files.readers.tables.text import Line, Text
from enkf_dmd.files.readers.times.names import mentions_time

COMMENT = re.compile(r"(?!#N/?[AV])[#%]", re.IGNORECASE)
UNGROUPED = str.maketrans("()", "  ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_VECTOR = re.compile(r"\s\(+[-+\d.e]+( [-+\d.e]+)+\)")  # as OpenFOAM writes them
_GLANCE = 20  # cells of a row

Row = tuple[int, Cells]


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a table is written.

    Attributes
    ----------
    names, units : list of str
        One for each column; empty without a header.
    first, last : int
        The lines that the data span.
    rows : list of list of str
        A sample of the data.
    preamble : set of str
        The lines above the data, which joined files repeat.
    above : list of list of str
        Their cells.
    grouped : bool
        Whether the components of vectors stand in parentheses.
    """

    delimiter: str
    names: Cells
    units: Cells
    first: int
    last: int
    rows: list[Cells]
    preamble: set[str]
    above: list[Cells]
    grouped: bool


def _tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # how spreadsheets protect text
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and cell[1:2].isdigit() else cell


def _split(lines: list[Line], delimiter: str) -> list[Row]:
    texts = [text for _, text in lines]
    if delimiter == " ":
        texts = [re.sub(r'^\((".*")\)$', r"\1", text.strip()).replace("\t", " ") for text in texts]
    reader = csv.reader((t + "\n" for t in texts), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for row in reader:
            rows.append((lines[start][0], [_tidy(cell) for cell in row]))
            start = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {lines[start][0]} cannot be split: {error}") from error
    return rows


def _delimiter(sample: list[Line], decimal: str | None) -> str:
    """The delimiter that leaves the most rows, and then the most cells, readable."""
    sample = [(n, text[:2000]) for n, text in sample if text.strip() and not COMMENT.match(text)]

    def merit(delimiter: str) -> tuple[float, bool]:
        rows = [row[:_GLANCE] for _, row in _split(sample[len(sample) // 2 :][:100], delimiter)]
        shares = [sum(is_value(c) or is_missing(c) for c in r) / len(r) for r in rows if r[1:]]
        return sum(shares) / max(len(rows), 1), delimiter != " "

    lines = [text.strip() for _, text in sample]
    # A comma inside fields of another delimiter is a decimal comma, so it comes late.
    merits = {mark: merit(mark) for mark in "\t;|, " if any(mark in line for line in lines)}
    strong = [mark for mark in "\t;|" if merits.get(mark, (0,))[0] >= 0.25]
    best = strong[0] if strong else max(merits, key=merits.__getitem__, default=",")
    if best == " " and merits[best][0] < 0.25:
        return ","
    pairs = [line.split(",") for line in lines if _DECIMAL_COMMA.fullmatch(line)]
    rest = [line for line in lines if "," in line and not _DECIMAL_COMMA.fullmatch(line)]
    if best == "," and pairs and not rest:  # one column of decimal commas, or two of integers
        firsts = [int(pair[0]) for pair in pairs]
        if decimal == "," or not is_value(lines[0]):
            return ";"
        if decimal is None and sorted(set(firsts)) not in (firsts, firsts[::-1]):
            raise DataError(
                f"{lines[0]!r} may be one number or two; give --decimal , or --delimiter ,"
            )
    return best


def _is_only_text(row: Cells) -> bool:
    return not is_missing(row[0]) and not is_value(row[0]) and not any(row[1:])


def _data_span(rows: list[Row], spaced: bool) -> tuple[int, int]:
    """Indices of the first data row, and of the one after the last."""
    valued = [r for _, r in rows if any(map(is_value, r[:_GLANCE])) and not COMMENT.match(r[0])]
    if not (valued := valued[-400:]):
        raise DataError("it has no rows of numbers")
    counts = Counter(i for row in valued for i, cell in enumerate(row[:_GLANCE]) if is_value(cell))
    key = min(index for index, count in counts.items() if 2 * count >= max(counts.values()))
    width = Counter(len(row) for row in valued).most_common(1)[0][0]

    def is_data(row: Cells) -> bool:
        if len(row) <= key or (len(row) == 1 < width) or COMMENT.match(row[0]):
            return False
        if is_missing(row[key]):
            dashes = len(row) > 1 and set(row) <= {"", "-"}  # a row of units that has none
            return any(row) and not dashes and all(is_value(c) or is_missing(c) for c in row[key:])
        return is_value(row[key])

    found = [index for index, (_, row) in enumerate(rows) if is_data(row)]
    # A title may pass for a label whose values are all missing.
    found = list(dropwhile(lambda index: _is_only_text(rows[index][1]), found))
    if not found:
        raise DataError("it has no rows of numbers")
    # A line of a few counts may stand above a wide table.
    first = next((i for i in found if not spaced or 3 * len(rows[i][1]) > width), found[0])
    return first, found[-1] + 1


def _require_whole(rows: list[Row], width: int, text: Text) -> None:
    line, row = next((line, row) for line, row in reversed(rows) if any(row))
    if len(row) < width and re.match(r"[-+]?\d", row[0]) and not text.ends_whole:
        raise DataError(f"it is truncated: line {line} has {len(row)} of {width} cells")


def _width(body: list[Cells], above: list[Cells]) -> int:
    width = Counter(map(len, body)).most_common(1)[0][0]
    named = [trimmed_width(row) for row in above if any(row)][-1:]
    longest = max(map(len, body))
    return longest if named == [longest] else width  # most rows may leave out empty last cells


def _used_width(body: list[Cells], above: list[Cells], width: int) -> int:
    """Without the empty columns that a separator at the end of each row makes."""
    filled = min(max(map(trimmed_width, body)), width)
    named = (trimmed_width(row) - (row[:1] in (["#"], ["%"]) and len(row) > width) for row in above)
    return max([filled, *(count for count in named if count <= width)])


def _header(above: list[Cells], preamble: str, width: int) -> tuple[Cells, Cells]:
    """The names and the units."""
    if len(listed := header.tecplot_names(preamble)) == width:
        return listed, [""] * width
    names, units = header.find_header(above, width)
    if not any(names) and above and trimmed_width(above[-1]) == 1 and COMMENT.match(above[-1][0]):
        words = above[-1][0].lstrip("#% ").split()  # a comment may name them with spaces
        names = words if len(words) == width else names
    return names, units


def _note_doubts(rows: list[Row], first: int, names: Cells, account: Account) -> None:
    for line, row in rows[max(first - 1, 0) : first]:
        numeric = len(row) == len(names) and any(map(is_value, row[1:]))
        if any(names) and numeric and row[1:] != names[1:]:
            account.notes.append(
                f"line {line} holds numbers but starts with {row[0]!r}, and was left out"
            )
        elif row == names and not mentions_time(row[0]) and numeric and "." in row[-1]:
            account.notes.append(f"line {line} was taken as names, as it starts with {row[0]!r}")
    if not any(names) and not account.earlier:
        line = rows[first][0]
        account.notes.append(
            f"there is no header, so line {line} is data; --header-row {line} takes it as names"
        )


def find_dialect(text: Text, account: Account) -> Dialect:
    """Decide how the table in a text is written."""
    given, sample = account.flag("delimiter"), text.sample
    delimiter = _DELIMITER_NAMES.get(given or "", given)
    if hint := re.fullmatch(r'"?sep=(.)"?', sample[0][1]):
        delimiter = delimiter or hint[1]
    ending = [line for _, line in sample if line.strip() and not COMMENT.match(line)][-1:]
    if grouped := any(map(_VECTOR.search, ending)):
        sample, delimiter = [(n, line.translate(UNGROUPED)) for n, line in sample], " "
    delimiter = delimiter or _delimiter(sample, account.options.decimal)
    if len(delimiter) != 1:
        raise DataError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}")
    rows, stated = _split(sample, delimiter), account.flag("header_row")
    skipped = sum(line <= (stated or 0) for line, _ in rows)
    first, end = (skipped + index for index in _data_span(rows[skipped:], delimiter == " "))
    body = [row for _, row in rows[first:end] if any(row) and not COMMENT.match(row[0])]
    above = [row for _, row in rows[:first]]
    if (
        stated is None
        and len(body) > 1
        and header.is_header_of_values(body[0], body[1:][-2:], above)
    ):
        first, above, body = first + 1, [*above, body[0]], body[1:]
    width = _width(body, above)
    _require_whole(rows, width, text)
    preamble = [line for number, line in text.sample if number < rows[first][0] and line.strip()]
    heads = above if stated is None else [dict(rows).get(stated, [])]
    used = _used_width(body, heads, width)
    heads = [row[: max(trimmed_width(row), used)] for row in heads]
    if stated is None:
        names, units = _header(heads, "\n".join(preamble), used)
    else:
        names, units = header.fitted_to(heads[0], used), header.find_header(above, used)[1]
    names, units = ([*each, *[""] * (width - used)] for each in (names, units))
    if stated is None:
        _note_doubts(rows, first, names, account)
    if footer := [line for line, row in rows[end:] if any(row)]:
        account.notes.append(f"the text from line {footer[0]} on is not data, and was left out")
    return Dialect(
        delimiter=delimiter,
        names=names,
        units=units,
        first=rows[first][0],
        last=(rows[end][0] if rows[end:] else sample[-1][0] + 1) - 1,
        rows=body,
        preamble={*preamble},
        above=above,
        grouped=grouped,
    )
