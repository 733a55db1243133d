"""The jobs of the robustness target: answer, judge, and sum up."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from enkf_dmd.core.judging.verdict import GOOD, POOR, VERDICTS
from enkf_dmd.experiments.robustness.families import FAMILIES, draw
from enkf_dmd.experiments.robustness.judging import judge
from enkf_dmd.experiments.robustness.methods import METHODS
from enkf_dmd.experiments.runs import collect
from enkf_dmd.experiments.stages.fitting import counting_failure, require_one_success, require_peer
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.files.netcdf import described, read_artifact, stamp, write_dataset
from enkf_dmd.files.safe import PathLike

_ANSWERS = {
    "failed": ((), "1 if the method raised an error"),
    "seconds": ((), "processor time"),
    "rates": (("mode",), "rate for one step, of a mode that is listed"),
    "rates_std": (("mode", "part"), "standard error of its real and imaginary part"),
    "forecast": (("sensor", "lead"), "forecast"),
    "verdict": ((), "0 good, 1 approximate, 2 poor"),
    "names_drift": ((), "1 if a warning names time_varying"),
}
_SCORES = {
    "good": ((), "1 if the answer is good"),
    "error": ((), "of the modes in half-widths, or of the forecast over its scale"),
    "bars_hold": ((), "1 if every mode that was found is within four standard errors"),
    **{key: _ANSWERS[key] for key in ("failed", "seconds", "verdict")},
}


def write_answers(family: str, method: str, seeds: int, master_seed: int, path: Path) -> None:
    """One method on each case of a family. It is given the question alone."""
    require_peer(method)
    logging.disable(logging.INFO)  # pyOMA2 reports each step
    answers = []
    for number in (0, *range(seeds)):  # the first, untimed, loads and compiles what is needed
        question = draw(family, master_seed, number).question
        np.random.seed(number)  # noqa: NPY002  the peers draw from NumPy's global stream
        started = time.process_time()
        answer = counting_failure(partial(METHODS[method].answer, question), f"case {number}")
        answers.append(answer | {"seconds": time.process_time() - started})
    require_one_success(answers, method)
    settings = {"family": family, "method": method, "seeds": seeds}
    write_dataset(
        stamp(collect(answers[1:], "case", _ANSWERS), "answers", settings, master_seed), path
    )


def _read_answers(path: Path) -> list[Record]:
    stored = read_artifact(path)
    arrays = {str(key): each.values for key, each in stored.data_vars.items()}
    return [{key: each[n] for key, each in arrays.items()} for n in range(stored.sizes["case"])]


def write_judgements(
    family: str, plain: str | None, master_seed: int, paths: Sequence[Path], path: Path
) -> None:
    """Judge each method's answers, which lie in a file of its name, against the truth."""
    answers = {each.stem: _read_answers(each) for each in paths}
    count, rows = len(next(iter(answers.values()))), []
    for number in range(count):
        case, yardstick = draw(family, master_seed, number), answers[plain][number] if plain else {}
        for own in (each[number] for each in answers.values()):
            rows.append({key: own.get(key) for key in _SCORES} | judge(case, own, yardstick))
    scores = collect(rows, "run", _SCORES)
    scores["method"] = described("run", np.array([*answers] * count, object), "name of the method")
    write_dataset(stamp(scores, "judgements", {"family": family}, master_seed), path)


def summary(paths: Sequence[PathLike]) -> pd.DataFrame:
    """A row for each family and method, from each family's file of judgements."""
    rows = []
    for path in map(Path, paths):
        runs = read_artifact(path).to_dataframe().reindex(columns=["method", *_SCORES])
        for method, own in runs.groupby("method", sort=False):
            good, said = own["good"] == 1, own["verdict"]
            row: Record = {"family": path.parent.name, "method": METHODS[str(method)].label}
            row |= {"records": len(own), "good": good.sum(), "failed": int(own["failed"].sum())}
            if said.notna().any():
                misleads = ~good | (own["bars_hold"] == 0)
                row["called good"] = np.sum(said == VERDICTS.index(GOOD))
                row["bad, but called good"] = np.sum(misleads & (said == VERDICTS.index(GOOD)))
                row["good, but called poor"] = np.sum(good & (said == VERDICTS.index(POOR)))
            row |= {"median error": own["error"].median(), "mean error": own["error"].mean()}
            rows.append(
                row
                | {"median seconds": own["seconds"].median(), "most seconds": own["seconds"].max()}
            )
    table = pd.DataFrame(rows)
    counts = [name for name in table if "called" in name]
    last = ["median error", "mean error", "median seconds", "most seconds"]
    return table.astype(dict.fromkeys(counts, "Int64"))[[*table.columns.drop(last), *last]]


def descriptions(paths: Sequence[PathLike]) -> pd.DataFrame:
    """What each family's records are."""
    names = [Path(path).parent.name for path in paths]
    texts = [(FAMILIES[name].__doc__ or "").partition("\n")[0] for name in names]
    return pd.DataFrame({"family": names, "records": texts})
