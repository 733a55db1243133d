"""Tables that do not have a row for each time and a column for each sensor."""

import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.tables.header import is_value, times_across
from enkf_dmd.files.readers.tables.row_times import RowTimes
from enkf_dmd.files.readers.tables.sheet import Column, Sheet, named_columns
from enkf_dmd.files.readers.tables.time_columns import is_time_by_name
from enkf_dmd.files.readers.times import names
from enkf_dmd.files.readers.times.dates import month_number
from enkf_dmd.memory import require_memory

_LABELS = {"station", "sensor", "site", "id", "channel", "variable", "series", "probe", "location"}
_FEW_ROWS, _FAR_WIDER = 20, 4
_REPEATED = 0.75  # distinct times for each row: with more, a repeat is a fault and no layout


def _month_columns(sheet: Sheet) -> list[Column]:
    """Twelve columns in a row that are named as the months, by word or by number."""
    for month_of in (month_number, lambda name: name.isdecimal() and int(name)):
        months = [month_of(column.name) for column in sheet.columns[:30]]
        for start in range(len(months) - 11):
            twelve = dict(zip(months[start : start + 12], sheet.columns[start:], strict=False))
            if {*twelve} == {*range(1, 13)} and months[start + 12 :][:1] != [13]:
                return [twelve[month] for month in range(1, 13)]
    return []


def _year_column(sheet: Sheet) -> Column | None:
    numeric = sheet.of_kind("number")
    named = [column for column in numeric[3:30] if names.calendar_part(column.name) == "year"]
    for column in filter(sheet.holds_only_numbers, numeric[:3] + named):
        years = sheet.values(column).real
        if 1000 <= years.min() <= years.max() <= 2300 and not np.any(years % 1):
            return column
    return None


def _times_across(sheet: Sheet) -> list[Column]:
    first, titles = sheet.columns[0], [column.name for column in sheet.columns]
    if (
        first.kind == "text"
        and names.names_only_time(first.name)
        and all(map(is_value, titles[1:]))
    ):
        return sheet.columns[1:]
    return [sheet.columns[place] for place in times_across(titles)]


def evident_layout(sheet: Sheet) -> str | None:
    """ "transposed" or "year-month" if the header shows it; an error if only the shape hints."""
    across, year = _times_across(sheet), _year_column(sheet)
    down = [c for c in sheet.columns if c not in across]
    if across and not any(c.kind in ("date", "clock") or is_time_by_name(sheet, c) for c in down):
        return "transposed"
    if year and (months := _month_columns(sheet)) and not months[0].name.isdecimal():
        return "year-month"
    unnamed, width = not any(column.named for column in sheet.columns), len(sheet.columns)
    if year and (
        (unnamed and width in (13, 14) and year is sheet.columns[0]) or _month_columns(sheet)
    ):
        raise DataError("its columns may be months or sensors; give --layout year-month or wide")
    if (
        unnamed
        and len(sheet) < _FEW_ROWS
        and width >= max(_FAR_WIDER * len(sheet), _FEW_ROWS)
        and not sheet.of_kind("date")
    ):
        raise DataError(
            f"its {len(sheet)} rows of {width} values may be sensors or snapshots; give "
            "--layout transposed or --layout wide"
        )
    return None


def transposed(sheet: Sheet, account: Account) -> Sheet:
    """Turn a table that has a row for each sensor."""
    across = _times_across(sheet)
    others = [column for column in sheet.columns if column not in across]
    if not across:
        across = [column for column in others if column.kind in ("number", "empty")]
        if any(column.named for column in across):
            across = [column for column in across if is_value(column.name)] or across
        others = [column for column in others if column not in across]
    if not across:
        raise DataError("it has no column of numbers; see --delimiter")
    telling = [column for column in others if column.cells.is_unique][:1] or others
    account.left_out |= {column.name: "a label" for column in others if column not in telling}
    labels = _labels(telling) if telling else [""] * len(sheet)
    rows = np.column_stack([sheet.values(column) for column in across])
    columns = named_columns(labels, map(pd.Series, rows), "row")
    if all(column.named and is_value(column.name) for column in across):
        columns.insert(0, Column("time", True, pd.Series([column.name for column in across])))
    return Sheet(columns, lambda row: f"column {across[row].name!r}", sheet.decimal)


def by_month(sheet: Sheet, account: Account) -> Sheet:
    """Unroll a table that has a row for each year."""
    year = _year_column(sheet)
    start = sheet.columns.index(year) + 1 if year else 0
    months = _month_columns(sheet) or sheet.columns[start : start + 12]
    if year is None or len(months) < 12:
        raise DataError("--layout year-month needs a column of years, and twelve for the months")
    others = [column for column in sheet.columns if column not in (year, *months)]
    labels = [column for column in others if column.kind == "text" and not year.cells.is_unique]
    account.left_out |= {column.name: "not a month" for column in others if column not in labels}
    values = np.column_stack([sheet.values(column) for column in months]).ravel()
    count = len(values) - int(np.argmax(values[::-1] == values[::-1]))  # the last year may be open
    cells = {
        "year": np.repeat(sheet.values(year), 12),
        "month": np.tile(np.arange(1.0, 13), len(sheet)),
        **{column.name: np.repeat(column.cells.to_numpy(), 12) for column in labels},
        "value": values,
    }
    columns = named_columns(cells, [pd.Series(column[:count]) for column in cells.values()])
    return Sheet(columns, lambda row: sheet.where(row // 12))


def _labels(columns: list[Column]) -> pd.Series:
    texts = [column.cells.astype(str).fillna("NA").str.removesuffix(".0") for column in columns]
    return texts[0].str.cat(texts[1:], sep=" ") if texts[1:] else texts[0]


def label_columns(
    sheet: Sheet, taken: list[Column], times: RowTimes, layout: str | None
) -> list[Column]:
    """The columns that say which sensor a row is of; none unless the table is long."""
    free = [c for c in sheet.columns if c not in taken and c.kind in ("text", "number")]
    named = [column for column in free if {*names.words(column.name)} & _LABELS]
    if layout == "wide" or (not layout and not named and pd.Index(times.values).is_unique):
        return []
    repeats = len(pd.unique(times.values)) <= _REPEATED * len(sheet)
    if times.wraps and not named:  # a clock repeats each day
        repeats = bool(np.any(np.diff(times.values) == 0))
    texts = [column for column in free if column.kind == "text"]
    ranked = [*dict.fromkeys([*named, *texts, *free[:-1]])][:8]
    ranked = [
        c
        for c in ranked
        if 1 < c.cells.nunique() <= len(sheet) / 2 or (layout and c in texts + named)
    ]
    if repeats or layout:
        for group in (list(g) for size in (1, 2, 3) for g in combinations(ranked, size)):
            keys = pd.DataFrame({column.name: column.cells for column in group})
            sensors, twice = len(keys.drop_duplicates()), keys.assign(_=times.values).duplicated()
            # The hour that summer time repeats must not hide the layout.
            full = (
                layout
                or group[0].kind == "text"
                or sensors * len(pd.unique(times.values)) < 2 * len(sheet)
            )
            if twice.mean() < 0.01 and full:
                return group
    if layout:
        raise DataError("--layout long needs a column that names the sensor of each row")
    for column in named:
        if column.kind == "text" and 1 < column.cells.nunique() <= len(sheet) / 3 and not repeats:
            raise DataError(
                f"column {column.name!r} may tell sensors apart; give --layout long or wide"
            )
    return []


def groups_of(labels: list[Column]) -> dict[str, Array]:
    """The rows of each sensor of a long table, in the order of first appearance."""
    texts = _labels(labels)
    groups = {str(name): rows for name, rows in texts.groupby(texts, sort=False).indices.items()}
    spellings: dict[str, str] = {}
    for name in sorted(groups, key=lambda name: -len(groups[name])):
        usual = spellings.setdefault(
            unicodedata.normalize("NFKC", name).casefold().strip(" ."), name
        )
        if 2 * len(groups[name]) < len(groups[usual]):
            raise DataError(
                f"the labels {name!r} and {usual!r} may be one sensor; spell them alike"
            )
    return groups


def widened(values: dict[str, Array], groups: dict[str, Array], times: Array) -> pd.DataFrame:
    """A column for each sensor and quantity, from the (m,) values and times of a long table."""
    distinct, places = np.unique(times, return_inverse=True)
    require_memory(16.0 * len(distinct) * len(groups) * len(values), "widening this long table")
    columns = {}
    for label, rows in groups.items():
        for row in rows[pd.Index(places[rows]).duplicated()][:1]:
            raise DataError(f"duplicate time {times[row]} of {label!r}: each value needs its own")
        for name, column in values.items():
            wide = np.full(len(distinct), np.nan, column.dtype)
            wide[places[rows]] = column[rows]
            columns[label if len(values) == 1 else f"{label} {name}"] = wide
    return pd.DataFrame(columns, distinct)
