"""A frame of results as a file for other programs."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.errors import DataError
from enkf_dmd.files.forecast import as_spreadsheet_text
from enkf_dmd.files.safe import write_text


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """As CSV or as a JSON list with an object for each row, by the suffix of ``path``."""
    if (suffix := path.suffix.lower()) not in (".csv", ".json"):
        raise DataError(f"cannot write {path}: a table must end in .csv or .json")
    if suffix == ".csv":
        frame = frame.map(lambda cell: as_spreadsheet_text(cell) if isinstance(cell, str) else cell)
        return write_text(frame.to_csv(index=False, lineterminator="\n"), path)
    rows = [{name: _plain(cell) for name, cell in row.items()} for row in frame.to_dict("records")]
    write_text(json.dumps(rows, indent=1, default=_as_string) + "\n", path)


def _plain(cell: Any) -> Any:
    """JSON has no NaN and no infinity."""
    missing = cell is pd.NA or (isinstance(cell, float) and not np.isfinite(cell))
    return None if missing else cell


def _as_string(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        return cell.item()
    return cell.isoformat() if hasattr(cell, "isoformat") else str(cell)
