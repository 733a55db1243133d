"""One page with every figure and table of a run."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from enkf_dmd.experiments.figures.publish import readable
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.scores.verdicts import tally
from enkf_dmd.files.safe import write_text
from enkf_dmd.views.page import render


def write_index(
    title: str,
    introduction: str,
    entries: Sequence[Block],
    captions: Mapping[str, Path],
    path: Path,
) -> None:
    """Each entry has a ``name``, a ``title``, its ``files`` and the ``role`` of its caption."""
    items = []
    for entry in entries:
        files = {Path(file).suffix[1:]: file for file in entry["files"]}
        links = {
            kind: Path(os.path.relpath(file, path.parent)).as_posix()
            for kind, file in files.items()
        }
        tables = [pd.read_csv(files["csv"])] if "csv" in files else []
        if entry["role"] == "scorecard":
            tables = [tally(tables[0]), *tables]
        caption = captions[entry["role"]].read_text(encoding="utf-8")
        shown = list(map(_wrappable, tables))
        items.append({**entry, "links": links, "tables": shown, "caption": caption})
    write_text(render("results.html", title=title, introduction=introduction, items=items), path)


def _wrappable(table: pd.DataFrame) -> pd.DataFrame:
    """Names with underscores cannot wrap."""
    table = readable(table).replace(r"(?<=[a-z])_(?=[a-z])", " ", regex=True)
    return table.rename(columns=lambda name: name.replace("_", " "))
