"""Judge claims and targets by stated rules. Each is a row of the config."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.scoring import read_scores
from enkf_dmd.numerics.arrays import Array

STATISTICS: dict[str, Callable[[Array], float]] = {
    "median": lambda values: float(np.median(values)),
    "mean": lambda values: float(np.mean(values)),
    "rms": lambda values: float(np.sqrt(np.mean(values**2))),
}


def sample(scores: xr.Dataset, row: Block) -> Array:
    """The score of ``row`` for each (seeds,) seed; NaN where it was not run."""
    if row["score"] not in scores:
        return np.full(scores.sizes["seed"], np.nan)
    values = scores[row["score"]].sel({"method": row["method"]}).isel(level=row.get("level", 0))
    return (values.isel(mode=row["mode"]) if "mode" in row else values).values.astype(float)


def spread(values: Array) -> Array:
    """The 5% and 95% points (2,) of the values, which may be infinite."""
    return np.quantile(values, [0.05, 0.95], method="closest_observation")


def _grade(reproduced: object, partly: object) -> str:
    return "reproduced" if reproduced else "partly" if partly else "not"


def _judge(row: Block, ours: Array, rival: Array | None, rules: Block) -> tuple[str, str]:
    """The rule in words, and its verdict."""
    values, factor = ours[~np.isnan(ours)], rules["partly_factor"]
    median = np.median(values)
    if rival is not None:
        wins, share = np.mean((ours < rival)[~np.isnan(ours + rival)]), rules["win_share"]
        lower = median < np.nanmedian(rival)
        words = f"below the rival in median and in {share:.0%} of seeds (here {wins:.0%})"
        words += "; partly: in median"
        return words, _grade(lower and wins >= share, lower)
    if "at_most" in row:
        limit = row["at_most"]
        words = f"median ≤ {limit:g}; partly: ≤ {limit * factor:g}"
        return words, _grade(median <= limit, median <= limit * factor)
    if "at_least" in row:
        limit = row["at_least"]
        words = f"median ≥ {limit:g}; partly: ≥ {limit / factor:g}"
        return words, _grade(median >= limit, median >= limit / factor)
    (low, high), paper, slack = spread(values), row["paper"], rules["rounding"]
    words = "paper in our 5–95% range; partly: in our whole range"
    inside = values.min() - 3 * slack <= paper <= values.max() + 3 * slack
    return words, _grade(low - slack <= paper <= high + slack, inside)


def _summary(values: Array, statistic: str) -> dict[str, float]:
    values = values[~np.isnan(values)]
    if not len(values):
        return {"ours": np.nan, "p05": np.nan, "p95": np.nan, "seeds": 0}
    low, high = spread(values)
    return {"ours": STATISTICS[statistic](values), "p05": low, "p95": high, "seeds": len(values)}


def scorecard(rows: Sequence[Block], rules: Block, paths: Mapping[str, Path]) -> pd.DataFrame:
    """The paper's value, our median and spread, and a verdict for each number and claim."""
    scores, table = {name: read_scores(path)[0] for name, path in paths.items()}, []
    for row in rows:
        found = scores[row["experiment"]]
        ours = sample(found, row)
        rival = sample(found, {**row, **row["lower_than"]}) if "lower_than" in row else None
        summary = _summary(ours, "median")
        words, verdict = "no run gave this score", "not"
        if summary["seeds"] and (rival is None or not np.isnan(rival).all()):
            words, verdict = _judge(row, ours, rival, rules)
        table.append(
            {"experiment": row["experiment"], "claim": row["claim"], "score": row["score"]}
            | {"paper": row.get("paper", "in words")}
            | {"median" if key == "ours" else key: value for key, value in summary.items()}
            | {"rival_median": np.nan if rival is None else _summary(rival, "median")["ours"]}
            | {"verdict": verdict, "rule": words}
        )
    return pd.DataFrame(table)


def target_table(rows: Sequence[Block], paths: Mapping[str, Path]) -> pd.DataFrame:
    """Each of the project's own targets, what was measured, and whether it is met."""
    scores, table = {name: read_scores(path)[0] for name, path in paths.items()}, []
    for row in rows:
        statistic = row.get("statistic", "median")
        summary = _summary(sample(scores[row["experiment"]], row), statistic)
        low, high = row.get("at_least", -np.inf), row.get("at_most", np.inf)
        limits = [f"≥ {low:g}"] * ("at_least" in row) + [f"≤ {high:g}"] * ("at_most" in row)
        table.append(
            {
                "case": row["experiment"],
                "claim": row["claim"],
                "statistic": statistic,
                "measured": summary["ours"],
                "seeds": summary["seeds"],
                "target": ", ".join(limits),
                "verdict": "met" if low <= summary["ours"] <= high else "missed",
            }
        )
    return pd.DataFrame(table)
