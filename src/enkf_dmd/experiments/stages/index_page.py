"""A page of results: a section for each experiment or data set, and the paper's claims."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from enkf_dmd.experiments.figures.publish import readable
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.scores.statements import statements_of
from enkf_dmd.experiments.scores.verdicts import tally
from enkf_dmd.experiments.stages.provenance import provenance
from enkf_dmd.files.safe import write_text
from enkf_dmd.views.html import render


def write_page(
    title: str,
    introduction: str,
    sections: Sequence[Block],
    seed: int,
    captions: Mapping[str, Path],
    path: Path,
    scorecard: str | None = None,
    statements: Mapping[str, Block] | None = None,
    links: Mapping[str, str] | None = None,
) -> None:
    """Write the page. With the file of a ``scorecard``, its sections hold the verdicts too.

    A section has a ``name``, a ``title``, a ``description``, ``entries``, and perhaps a
    ``notebook`` and the files of its ``scores``. An entry has a ``name``, a ``title``,
    ``files`` and the ``role`` of its caption. ``links`` maps words to other pages.
    """

    def link(file: str) -> str:
        return Path(os.path.relpath(file, path.parent)).as_posix()

    values: dict[str, Any] = {
        "title": title,
        "introduction": introduction,
        "sections": [
            {
                **section,
                "entries": [_filled(entry, captions) for entry in section["entries"]],
                "failures": [x for file in section.get("scores", ()) for x in _failures(file)],
            }
            for section in sections
        ],
        "links": links or {},
        "link": link,
        "provenance": provenance(seed),
    }
    if scorecard:
        card = pd.read_csv(scorecard)
        values["statements"] = statements_of(card, statements or {})
        values |= {"ours": card[card["claim_of"] == "us"], "scorecard": scorecard}
    write_text(render("paper.html" if scorecard else "results.html", **values), path)


def _failures(scores: str) -> Iterator[dict[str, Any]]:
    """The methods of an experiment that failed in some runs, each with its logs."""
    run = SavedExperiment(Path(scores).parent)
    logs = Path(run.folder.parents[1], "logs", *run.folder.parts[-2:])
    for method in run.methods:
        failed, total = run.failures(method)
        if failed:
            names = {"method": run.label(method), "experiment": run.block["title"]}
            yield names | {"failed": failed, "total": total, "logs": logs / f"fit_{method}.*.log"}


def _filled(entry: Block, captions: Mapping[str, Path]) -> Block:
    files = {Path(file).suffix[1:]: file for file in entry["files"]}
    tables = [pd.read_csv(files["csv"], dtype_backend="numpy_nullable")] if "csv" in files else []
    if entry["role"] == "scorecard":
        tables = [tally(tables[0]), tables[0].drop(columns=["reason", "statement", "case"])]
    caption = captions[entry["role"]].read_text(encoding="utf-8")
    return {**entry, "files": files, "tables": list(map(_wrappable, tables)), "caption": caption}


def _wrappable(table: pd.DataFrame) -> pd.DataFrame:
    """Names with underscores cannot wrap, and a range of numbers should not."""
    table = readable(table).replace(r"(?<=[a-z])_(?=[a-z])", " ", regex=True)
    table = table.replace({r"(?<=\d) to (?=[\di-])": "\xa0to\xa0", "± ": "±\xa0"}, regex=True)
    return table.rename(columns=lambda name: name.replace("_", " "))
