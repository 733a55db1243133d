"""A fit as plain text, for the command and for ``print``."""

import shutil
from typing import Any

import pandas as pd

from enkf_dmd.fitted import Fitted
from enkf_dmd.terminal import printable
from enkf_dmd.views.equations import equation_listing
from enkf_dmd.views.events import delay_listing, event_listing, outlier_listing
from enkf_dmd.views.listing import describe_fit, describe_rank, doubt_meanings, mode_listing
from enkf_dmd.views.table import row_frame
from enkf_dmd.views.verdict import describe_verdict, reasons

_PRINTED_OUTLIERS = 5
_WIDTH_OF_A_LOG = 250  # where there is no terminal to ask


def _aligned(listing: pd.DataFrame) -> str:
    """Columns that the terminal has no room for go below, and none is left out."""
    width = shutil.get_terminal_size((_WIDTH_OF_A_LOG, 0)).columns
    label, *columns = (
        [cell.ljust(max(map(len, cells))) for cell in cells]
        for cells in (list(map(printable, [name, *own])) for name, own in listing.items())
    )
    blocks = [label]
    for column in columns:
        if len(blocks[-1][0]) + 2 + len(column[0]) > width and blocks[-1] is not label:
            blocks.append(label)
        blocks[-1] = [f"{left}  {right}" for left, right in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def results_text(fit: Fitted[Any]) -> str:
    """What was fitted, and the tables."""
    parts, modes = [printable(describe_fit(fit))], mode_listing(fit, table := row_frame(fit))
    remarks = "\n".join([describe_rank(fit), *doubt_meanings(fit, table)])
    parts += [_aligned(modes), remarks] if len(modes) else ["There are no modes (rank 0)."]
    outliers = outlier_listing(fit, _PRINTED_OUTLIERS)
    if len(outliers) and fit.outliers and (more := len(fit.outliers.steps) - len(outliers)):
        outliers.loc[len(outliers)] = [f"and {more} more"] + [""] * (outliers.shape[1] - 1)
    others = event_listing(fit), outliers, delay_listing(fit), equation_listing(fit)
    return "\n\n".join(parts + [_aligned(listing) for listing in others if len(listing)])


def fit_text(fit: Fitted[Any]) -> str:
    """The verdict with its reasons, and the `results_text`."""
    lines = [f"verdict {describe_verdict(fit)}"]
    lines += [f"warning: {text}" for text in reasons(fit)] + [f"note: {text}" for text in fit.notes]
    return "\n".join(map(printable, lines)) + "\n\n" + results_text(fit)
