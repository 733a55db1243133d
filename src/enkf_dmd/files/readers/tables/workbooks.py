"""Tables in binary formats: Excel's xlsx, and Parquet."""

import csv
import datetime as dt
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from enkf_dmd import optional
from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.limits import ARRAY_RATIO, require_plausible
from enkf_dmd.files.readers.options import choose, listing
from enkf_dmd.files.readers.tables.delimited import read_delimited
from enkf_dmd.files.readers.tables.sheet import Sheet, named_columns
from enkf_dmd.memory import require_memory

_GLANCE = 100  # rows in which a sheet of data shows several numbers


def _as_text(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        return str(pd.Timedelta(value))
    return "" if value is None else " ".join(str(value).split())


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_GLANCE, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows) > 2


def _worksheet(book: Any, account: Account) -> Any:
    names, wanted = [sheet.title for sheet in book.worksheets], account.flag("sheet")
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
    if wanted and wanted not in names:
        raise DataError(f"there is no sheet {wanted!r}; --sheet takes {listing(names)}")
    filled = [name for name in names if wanted is None and _holds_numbers(book[name])]
    return book[wanted or choose(filled or names[:1], "sheet with numbers", "--sheet")]


def read_xlsx(path: Path, account: Account) -> Sheet:
    """A worksheet, which is searched for its table just as text is."""
    openpyxl = optional.require("openpyxl", "reading xlsx", "formats")
    with tempfile.TemporaryDirectory() as folder, path.open("rb") as file:
        copy = Path(folder, "sheet.tsv")
        try:
            with warnings.catch_warnings(), copy.open("w", encoding="utf-8", newline="") as out:
                warnings.simplefilter("ignore")  # of styles and extensions
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheet = _worksheet(book, account)
                out_rows = csv.writer(out, delimiter="\t")
                for row in sheet.iter_rows(values_only=True):
                    out_rows.writerow(map(_as_text, row))
                    require_plausible(out.tell(), path.stat().st_size, ARRAY_RATIO)
        except DataError:
            raise
        except Exception as error:  # the library lets its XML parser's errors through
            raise DataError(f"this spreadsheet is damaged, or is not xlsx ({error})") from error
        account.form = f"sheet {sheet.title!r} of a workbook"
        options = replace(account.options, delimiter="tab", encoding="utf-8")
        inner = replace(account, options=options, used=set())
        found = read_delimited(copy, inner)
    account.used |= inner.used - {"delimiter", "encoding"}
    return found


def _plain(cells: pd.Series) -> pd.Series:
    """A column in one of the types that a `Sheet` holds."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        return cells.dt.to_timestamp()
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    return cells if cells.dtype.kind in "Mm" else cells.astype(str).where(cells.notna())


def read_parquet(path: Path, account: Account) -> Sheet:
    """A Parquet file's columns, with its index first if it has one."""
    parquet = optional.require("pyarrow.parquet", "reading Parquet", "formats")
    try:
        with parquet.ParquetFile(path) as file:
            size = 8.0 * file.metadata.num_rows * file.metadata.num_columns
            require_plausible(size, path.stat().st_size, ARRAY_RATIO)
            require_memory(3 * size, "loading it")
            frame = file.read().to_pandas()
    except DataError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:
        raise DataError(f"this Parquet file is truncated or damaged ({error})") from error
    if frame.empty:
        raise DataError("it has no rows of numbers")
    labelled = frame.index.dtype.kind != "i" or any(frame.index.names)
    frame = frame.rename_axis([name or "" for name in frame.index.names])
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    account.form = "Parquet"
    cells = [_plain(column) for _, column in frame.items()]
    return Sheet(named_columns(map(str, frame.columns), cells), lambda row: f"row {row + 1}")
