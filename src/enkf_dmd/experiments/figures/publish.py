"""What a notebook does with a figure or a table: show it and, if asked, save it."""

import re
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from enkf_dmd.experiments.scores.printed import holds_samples, side_by_side, with_spreads
from enkf_dmd.files.forecast import as_spreadsheet_text
from enkf_dmd.files.safe import PathLike, replacing, write_text
from enkf_dmd.views.style import as_png

_TEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "±": r"$\pm$", "–": "--", "≤": r"$\leq$", "≥": r"$\geq$", "×": r"$\times$", "[": "{[}",
    "<": "$<$", ">": "$>$",
}  # fmt: skip


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text: medians over seeds as their errors allow, the rest to four digits."""
    if holds_samples(table):
        return side_by_side(table)
    return (
        with_spreads(table)
        .astype(object)
        .map(
            lambda cell: (
                "" if pd.isna(cell) else f"{cell:#.4g}" if isinstance(cell, float) else str(cell)
            )
        )
    )


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table whose text a spreadsheet will not run."""

    def safe(cell: object) -> object:
        number = not isinstance(cell, str) or re.fullmatch(r"-\d[\d.e ±+-]*", cell)
        return cell if number else as_spreadsheet_text(cell)

    table = table.map(safe).rename(columns=as_spreadsheet_text)
    write_text(table.to_csv(index=False, float_format="%.6g", lineterminator="\n"), path)


def _tex(table: pd.DataFrame) -> str:
    table = readable(table)
    head, *body = (
        " & ".join(str(cell).translate(str.maketrans(_TEX)) for cell in row) + r" \\"
        for row in [list(table.columns), *table.values.tolist()]
    )
    opening = r"\begin{tabular}{" + "l" * table.shape[1] + "}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def show(item: Figure | pd.DataFrame, stem: str | None = None) -> None:
    """Display ``item``. With a ``stem``, also write .png and .pdf, or .csv and .tex."""
    from IPython.display import HTML, Image, display

    if stem:
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(item, pd.DataFrame):
        display(HTML(readable(item).to_html(index=False)))
        if stem:
            write_csv(item, f"{stem}.csv")
            write_text(_tex(item), f"{stem}.tex")
        return
    picture = as_png(item, 150)
    display(Image(picture, width=900))
    if stem:
        with replacing(f"{stem}.png") as scratch:
            scratch.write_bytes(picture)
        with replacing(f"{stem}.pdf") as scratch:
            item.savefig(scratch, format="pdf", dpi=200, metadata={"CreationDate": None})
