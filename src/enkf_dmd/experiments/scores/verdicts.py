"""Judge claims and targets by stated rules. Each is a row of the config."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.stages.scoring import read_scores

STATISTICS: dict[str, Callable[[Array], float]] = {
    "median": lambda values: float(np.median(values)),
    "mean": lambda values: float(np.mean(values)),
    "rms": lambda values: float(np.sqrt(np.mean(values**2))),
}


class Judgement(NamedTuple):
    """A rule in words, its verdict, the figures in a sentence, and the interval that it went by."""

    rule: str
    verdict: str
    reason: str
    interval: Array | None = None


def sample(scores: xr.Dataset, row: Block) -> Array:
    """The score of ``row`` for each (seeds,) seed; NaN where it was not run."""
    if row["score"] not in scores:
        return np.full(scores.sizes["seed"], np.nan)
    values = scores[row["score"]].sel({"method": row["method"]}).isel(level=row.get("level", 0))
    return (values.isel(mode=row["mode"]) if "mode" in row else values).values.astype(float)


def spread(values: Array) -> Array:
    """The 5% and 95% points (2,) of the values, which may be infinite."""
    return np.quantile(values, [0.05, 0.95], method="closest_observation")


def median_interval(values: Array) -> Array | None:
    """Ends (2,) of a 95% interval for the median, from ranks alone; None for under six values."""
    count = len(values)
    outside = int(np.sum(special.bdtr(np.arange(count), count, 0.5) <= 0.025))
    return np.sort(values)[[outside - 1, -outside]] if outside else None


def _grade(reproduced: object, partly: object) -> str:
    return "reproduced" if reproduced else "partly" if partly else "not"


def _too_few(interval: Array | None) -> str:
    return "; there are too few seeds for an interval" if interval is None else ""


def _comparison(ours: Array, rival: Array, rules: Block) -> Judgement:
    with np.errstate(all="ignore"):
        ratios = np.where(ours == rival, 1.0, ours / rival)[~np.isnan(ours + rival)]
    interval, gain, share = median_interval(ratios), rules["least_gain"], rules["win_share"]
    words = (
        f"ratio to the rival: interval ≤ {1 - gain:g}, and below 1 in {share:.0%} of seeds; "
        "partly: interval below 1"
    )
    high = np.inf if interval is None else interval[1]
    clear = high < 1 and high <= 1 - gain and np.mean(ratios < 1) >= share
    reason = (
        f"our median is {np.nanmedian(ours):.3g} against {np.nanmedian(rival):.3g}, and it is "
        f"lower in {np.sum(ratios < 1)} of {len(ratios)} seeds"
    )
    if high < 1 and not clear:
        reason += f", which is no clear gain of {gain:.0%}"
    return Judgement(words, _grade(clear, high < 1), reason + _too_few(interval), interval)


def _limit(row: Block, values: Array, rules: Block) -> Judgement:
    factor, interval = row.get("partly_factor", rules["partly_factor"]), median_interval(values)
    low, high = (-np.inf, np.inf) if interval is None else interval
    if "at_most" in row:
        limit, sign = row["at_most"], "≤"
        lenient = limit * factor
        verdict = _grade(high <= limit, np.median(values) <= lenient)
    else:
        limit, sign = row["at_least"], "≥"
        lenient = limit / factor
        verdict = _grade(low >= limit, np.median(values) >= lenient)
    words = f"interval {sign} {limit:g}; partly: median {sign} {lenient:g}"
    wanted = f"{'at most' if 'at_most' in row else 'at least'} {limit:g}"
    ends = "" if interval is None else f" (95% interval {low:.3g} to {high:.3g})"
    reason = f"our median is {np.median(values):.3g}{ends}, where the claim needs {wanted}"
    return Judgement(words, verdict, reason + _too_few(interval), interval)


def _number(paper: float, values: Array, rules: Block) -> Judgement:
    if np.all(values == np.round(values)):  # a range can hold a count that no seed gives
        (low, high), count = spread(values), np.sum(values == paper)
        words = "some seed gives it, within our 5–95% range; partly: outside that range"
        reason = (
            f"our median is {np.median(values):g}, nine seeds in ten give {low:g} to {high:g}, and "
            f"{count} of {len(values)} give the paper's {paper:g}"
        )
        return Judgement(words, _grade(count and low <= paper <= high, count), reason)
    (low, high), slack = spread(values), rules["rounding"]
    words = "paper in our 5–95% range; partly: in our whole range"
    inside = values.min() - 3 * slack <= paper <= values.max() + 3 * slack
    ours = f"nine seeds in ten give {low:.4f} to {high:.4f}" if high > low else f"we get {low:.4f}"
    reason = f"the paper has {paper:.4f}, and {ours}"
    return Judgement(words, _grade(low - slack <= paper <= high + slack, inside), reason)


def _judge(row: Block, ours: Array, rival: Array | None, rules: Block) -> Judgement:
    values = ours[~np.isnan(ours)]
    if not len(values) or (rival is not None and np.isnan(ours + rival).all()):
        return Judgement("it needs a score", "not", "no run gave this score")
    if rival is not None:
        return _comparison(ours, rival, rules)
    if "at_most" in row or "at_least" in row:
        return _limit(row, values, rules)
    return _number(row["paper"], values, rules)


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
        words, verdict, reason, interval = _judge(row, ours, rival, rules)
        summary = _summary(ours, "median")
        table.append(
            {"claim_of": "us" if row.get("ours") else "the paper"}
            | {"experiment": row["experiment"], "claim": row["claim"], "score": row["score"]}
            | {"paper": row.get("paper", "" if row.get("ours") else "in words")}
            | {"median" if key == "ours" else key: value for key, value in summary.items()}
            | {"rival_median": np.nan if rival is None else _summary(rival, "median")["ours"]}
            | {"interval": "" if interval is None else "{:.3g} to {:.3g}".format(*interval)}
            | {"verdict": verdict, "rule": words, "reason": reason}
            | {"statement": row.get("statement", ""), "case": row.get("case", "in one case")}
        )
    return pd.DataFrame(sorted(table, key=lambda row: row["claim_of"] == "us"))


def tally(card: pd.DataFrame) -> pd.DataFrame:
    """The count of each verdict, for the paper's claims and for ours apart."""
    counts = pd.crosstab(card["claim_of"], card["verdict"])
    return counts.reindex(columns=["reproduced", "partly", "not"], fill_value=0).reset_index()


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
