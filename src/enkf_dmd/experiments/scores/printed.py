"""Statistics over seeds with their spread, and beside the paper's printed numbers.

A saved table keeps every digit, with several columns for each statistic. `side_by_side` and
`with_spreads` turn it into the one that a person reads.
"""

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Z95, Array
from enkf_dmd.experiments.scores.verdicts import STATISTICS, median_interval, spread

_PAPER, _ERROR, _RANGE = ", paper", ", standard error", ", 5–95%"
_DECIMALS = 4  # as the paper prints


def sample_cells(label: str, values: Array, paper: float = np.nan) -> dict[str, float | str]:
    """The columns of one method, from its (seeds,) values."""
    cells: dict[str, float | str] = {label: float(np.median(values)), label + _PAPER: paper}
    if len(values) > 1 and not np.isnan(values).any():
        ends = median_interval(values)
        ends = spread(values) if ends is None else ends
        cells[label + _ERROR] = float(ends[1] - ends[0]) / (2 * Z95)
        cells[label + _RANGE] = "{:.4f} to {:.4f}".format(*spread(values))
    return cells


def statistic_cells(score: str, statistic: str, values: Array) -> dict[str, float]:
    """The columns of one score: a statistic of its (seeds,) values, and their spread.

    That is the 5% and the 95% point or, for a mean of shares, its standard error.
    """
    name, count = score.replace("_", " "), len(values)
    cells = {statistic: STATISTICS[statistic](values) if count else np.nan}
    if statistic == "mean":
        cells["standard error"] = np.std(values, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    else:
        cells["5%"], cells["95%"] = spread(values) if count > 1 else (np.nan, np.nan)
    return {f"{name} ({part})": value for part, value in cells.items()}


def with_spreads(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of `statistic_cells` as one column of text for each score."""
    table = table.copy()
    for column in list(table.columns):
        name, _, statistic = str(column).removesuffix(")").rpartition(" (")
        pattern, parts = "({:.3g} to {:.3g})", [f"{name} (5%)", f"{name} (95%)"]
        if statistic == "mean":
            pattern, parts = "± {:.2g}", [f"{name} (standard error)"]
        if statistic in STATISTICS and parts[0] in table:
            table[column] = [
                ""
                if pd.isna(value)
                else f"{value:.3g}" + ("" if pd.isna(ends[0]) else " " + pattern.format(*ends))
                for value, *ends in table[[column, *parts]].astype(object).values
            ]
            table = table.drop(columns=parts)
    if {"case", "level", "noise"} <= set(table.columns) and table["case"].nunique() == 1:
        return table.drop(columns=["case", "level"])  # the other columns say as much
    return table


def holds_samples(table: pd.DataFrame) -> bool:
    """Whether a table has the columns of `sample_cells`."""
    return any(str(name).endswith(_PAPER) for name in table.columns)


def _rounded(row: pd.Series, label: str) -> str:
    """The median, down to the first digit of its standard error, and the range of the seeds."""
    error = row.get(label + _ERROR, np.nan)
    known = 0 < error < np.inf
    decimals = int(np.clip(-np.floor(np.log10(error)), 0, _DECIMALS)) if known else _DECIMALS
    text = f"{row[label]:.{decimals}f}"
    if isinstance(ends := row.get(label + _RANGE), str):
        low, high = map(float, ends.split(" to "))
        text += f" ({low:.{decimals}f} to {high:.{decimals}f})"
    return text


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, and for each quantity the paper's number and ours, as text.

    The table's first column names the quantity. Other columns that belong to no method, such as
    a reading of the formula, split the rows.
    """
    labels = [name.removesuffix(_PAPER) for name in table.columns if name.endswith(_PAPER)]
    owned = {label + suffix for label in labels for suffix in ("", _PAPER, _ERROR, _RANGE)}
    quantity, *groups = (name for name in table.columns if name not in owned)
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for _, row in table.iterrows():
        name = row[quantity]
        name = name if isinstance(name, str) else f"{quantity} {name:.{_DECIMALS}f}"
        for label in labels:
            key, paper = (*row[groups], label), row[label + _PAPER]
            cells = rows.setdefault(key, dict(zip([*groups, "method"], key, strict=True)))
            cells[f"{name}: paper"] = "" if pd.isna(paper) else f"{paper:.{_DECIMALS}f}"
            cells[f"{name}: here"] = "" if pd.isna(row[label]) else _rounded(row, label)
    return pd.DataFrame(list(rows.values()))
