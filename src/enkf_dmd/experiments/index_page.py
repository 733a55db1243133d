"""One page with every figure and table of a run."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from enkf_dmd.data.netcdf import write_text
from enkf_dmd.experiments.publish import readable
from enkf_dmd.experiments.runs import Block
from enkf_dmd.pages import render


def write_index(title: str, introduction: str, entries: Sequence[Block], path: Path) -> None:
    """Each entry has a ``name``, a ``title``, the path of its ``caption`` and its ``files``."""
    items = []
    for entry in entries:
        files = {Path(file).suffix[1:]: file for file in entry["files"]}
        links = {
            kind: Path(os.path.relpath(file, path.parent)).as_posix()
            for kind, file in files.items()
        }
        table = readable(pd.read_csv(files["csv"])) if "csv" in files else None
        if table is not None:  # names with underscores cannot wrap
            table = table.replace(r"(?<=[a-z])_(?=[a-z])", " ", regex=True)
            table.columns = table.columns.str.replace("_", " ")
        caption = Path(entry["caption"]).read_text(encoding="utf-8")
        items.append({**entry, "links": links, "table": table, "caption": caption})
    write_text(render("results.html", title=title, introduction=introduction, items=items), path)
