"""Find the names of the columns among the rows above the data."""

import re
from collections import Counter

import numpy as np

from enkf_dmd.data.units import seconds_in
from enkf_dmd.files.readers.tables.numbers import looks_like_number
from enkf_dmd.files.readers.times.dates import is_interval, looks_like_date
from enkf_dmd.files.readers.times.names import calendar_part, mentions_time, names_only_time

Cells = list[str]

_NEARBY = 4  # rows: names, units, and how each was sampled
_LEAST_ACROSS = 4  # times in a header


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return looks_like_number(cell) or looks_like_date(cell) or is_interval(cell)


def trimmed_width(row: Cells) -> int:
    """The number of cells, without empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def times_across(row: Cells) -> list[int]:
    """The places of the cells, if most of a row is dates or a run of years."""
    least = max(_LEAST_ACROSS, len(row) // 2)
    if (
        sum(map(looks_like_date, row[-9:]))
        and len(dates := [place for place, cell in enumerate(row) if looks_like_date(cell)])
        >= least
    ):
        return dates
    years = [p for p, cell in enumerate(row) if cell.isdecimal() and 1700 <= float(cell) <= 2200]
    steps = np.diff([int(row[place]) for place in years])
    return years if len(years) >= least and 0 < steps.min() <= steps.max() <= 10 else []


def is_header_of_values(row: Cells, data: list[Cells], above: list[Cells]) -> bool:
    """Whether a first row of numbers or dates names the columns."""
    if times_across(row) and not times_across(data[-1]):
        return True
    if names_only_time(row[0]) and not any(mentions_time(other[0]) for other in data):
        return True
    if any(trimmed_width(earlier) > 1 for earlier in above):
        return False
    counting = [[str(start + index) for index in range(len(row))] for start in (0, 1)]
    whole = all(cell.isdigit() for other in data for cell in other)
    indexed = not row[0] and all(other[0].isdigit() or looks_like_date(other[0]) for other in data)
    return indexed or (row in counting and len(row) > 1 and not whole)  # pandas' own names


def _bare(row: Cells, width: int) -> Cells:
    """A row without its comment mark."""
    first = row[0].lstrip("#% ")
    lone_name = len(row) == 2 and (width > 2 or names_only_time(row[1]))
    lone_mark = row[0] and not first and (len(row) > width or lone_name)
    return row[1:] if lone_mark else [first, *row[1:]]


def _timed(row: Cells) -> Cells:
    return [cell for cell in row[:20] if mentions_time(cell) or calendar_part(cell) == "year"]


def _choose(rows: list[Cells]) -> int:
    """The last row that names the time, unless it only gives the units of the one before."""
    named = [index for index, row in enumerate(rows) if _timed(row)]
    if not named:
        units = len(rows) > 1 and all(cell[:1] in "[(-" for cell in rows[-1])
        return len(rows) - 1 - units
    only_units = all(seconds_in(cell.strip("[]()")) for cell in _timed(rows[named[-1]]))
    return named[-1] - (only_units and named[-2:-1] == [named[-1] - 1])


def fitted_to(row: Cells, width: int) -> Cells:
    """One name for each column."""
    row = _bare(row or [""], width)
    row = ["", *row] if len(row) == width - 1 > 0 else row  # R leaves its row names unnamed
    return (row + [""] * width)[:width]


def tecplot_names(preamble: str) -> Cells:
    """Those that Tecplot's keyword lists, in quotes or on the rest of its line."""
    found = re.search(r'(?i)\bVARIABLES\s*=\s*((?:"[^"]*"[\s,]*)+|.*)', preamble)
    names = re.findall(r'"([^"]*)"|([^\s,]+)', found[1]) if found else []
    return [quoted or bare for quoted, bare in names]


def find_header(above: list[Cells], width: int) -> tuple[Cells, Cells]:
    """The names, and the row under them that may hold units; empty strings if there are none."""
    marks = Counter(row[0] for row in above if row and re.fullmatch(r"[^\w\s#%\[(-]", row[0]))
    directives = [place for place, row in enumerate(above) if row and marks[row[0]] > 1]
    above = above[max(directives, default=-1) + 1 :]  # names stand right over their values
    rows = [_bare(row, width) for row in above if set(row) - {"", "-"}][-_NEARBY:]
    first = ""
    if rows and trimmed_width(rows[-1]) == 1 < width and names_only_time(rows[-1][0]):
        first, rows = rows[-1][0], [row for row in rows[-3:-1] if len(row) == width]
    full = [r for r in rows if max(width - 1, min(width, 2)) <= trimmed_width(r) <= width + 1]
    exact = [row for row in full if len(row) == width]
    full = [fitted_to(row, width) for row in (exact if any(map(_timed, exact)) else full)]
    index = _choose(full) if full else 0
    names, units = [*full, [""] * width, [""] * width][index : index + 2]
    if len({*filter(None, names)}) < sum(map(bool, names)) and len(full) > 1:
        pair = zip(*full[max(index - 1, 0) :][:2], strict=True)  # names over two rows
        names = [f"{upper} {lower}".strip() for upper, lower in pair]
    return [first or names[0], *names[1:]], units
