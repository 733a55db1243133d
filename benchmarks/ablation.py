"""Take out each penalty and each change of the structural search in turn, and see what that costs.

    python benchmarks/ablation.py [--together] [RULE ...]

The records are of the robustness target's families, but not the ones that it reports. A rule is
taken out only where it can matter: a change on the records whose search kept it, and a penalty on
those whose best model it decides. With --together, all the named rules go at once, everywhere.
A right forecast can come from wrong terms, so run the tests too before deleting a rule.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from enkf_dmd.core.fitted import history
from enkf_dmd.experiments.robustness.families import draw, m3_monthly
from enkf_dmd.experiments.robustness.judging import forecast_error, judge
from enkf_dmd.experiments.robustness.methods import kalman
from enkf_dmd.models.linear.structural import comparison, penalties

_SEED, _FIRST_M3 = 11, 2
_RECORDS = {
    "m3_monthly": 200,
    **dict.fromkeys(("trend_and_season", "lines_in_weather", "short_record"), 60),
    **dict.fromkeys(("ambient", "close_modes", "oversampled", "red_background"), 6),
    **dict.fromkeys(("weekly_demand", "closed_loop", "steep_wave"), 8),
}
#: The value at which each has no effect.
_PENALTIES = {
    **dict.fromkeys(("COEFFICIENT", "FREE_GROWTH", "RISE", "OVERTONES"), 0.0),
    "LEVEL_DISCOUNT": 0.0,
    **{"LINE_LIKE_PEAK": 0.0, "SHORT_RECORD": 1e9, "SEASON_SHOWS": 1e9, "USUAL_PERIODS": ()},
}
#: These act after a model is chosen, so they are tried on every record.
_VETOES = {"LEAST_RETURN": 0.0}

Record = tuple[str, int]


class Outcome(NamedTuple):
    error: float  # of the forecast, or of the modes that were found
    good: bool  # always, for a forecast
    seconds: float
    rules: set[str]  # that may have mattered


def _without(rules: list[str]) -> ExitStack:
    stack, rated, absent = ExitStack(), comparison.rated, _PENALTIES | _VETOES

    def unless_absent(series, proposal, like):
        gone = set(proposal.change.split("; ")) & set(rules)
        return rated(series, proposal._replace(versions=()) if gone else proposal, like)

    stack.enter_context(mock.patch.object(comparison, "rated", unless_absent))
    for rule in set(rules) & set(absent):
        stack.enter_context(mock.patch.object(penalties, rule, absent[rule]))
    return stack


def _deciding(trials: list) -> set[str]:
    """The penalties without which another of the tuned models would be the best."""

    def best(*rules: str) -> str:
        with _without(list(rules)):
            return comparison.described(min(trials, key=comparison.criterion).structure)

    return {rule for rule in _PENALTIES if best(rule) != best()} if trials else set()


def _run(record: Record, rules: list[str]) -> Outcome:
    family, number = record
    case = m3_monthly(number, _FIRST_M3) if family == "m3_monthly" else draw(family, _SEED, number)
    trials, steps, polish = [], [], comparison.polish

    def noting(*arguments):
        trials.append((found := polish(*arguments))[0])
        return found

    with _without(rules), mock.patch.object(comparison, "polish", noting):
        with mock.patch.object(history, "record", lambda *new: steps.extend(new)):
            started, answer = time.process_time(), kalman(case.question)
        seconds = time.process_time() - started
    kept = [step.change for step in steps if step.kept and step.stage == history.SEARCH]
    used = {rule for change in kept for rule in change.split("; ")} - {"start"}
    if not rules:
        used |= _deciding([each for each in trials if each.series is trials[-1].series])
    if case.rates is None:
        return Outcome(forecast_error(case, answer), True, seconds, used)
    scores = judge(case, answer, {})
    return Outcome(scores["error"], scores["good"], seconds, used)


def _row(rule: str, before: list[Outcome], after: list[Outcome]) -> dict[str, object]:
    old, new = (pd.DataFrame(each, columns=Outcome._fields) for each in (before, after))
    changes = np.log((new["error"] / old["error"]).astype(float)).dropna()
    return {
        "rule": rule,
        "records": len(old),
        "changed": int(np.sum(changes.abs() > 0.01)),
        "summed rise in log error": changes.sum(),
        "its standard error": np.linalg.norm(changes),
        "largest rise": changes.max(),
        "good fits lost": int(old["good"].sum() - new["good"].sum()),
        "time ratio": new["seconds"].sum() / (old["seconds"].sum() or np.nan),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*")
    parser.add_argument("--together", action="store_true")
    arguments = parser.parse_args()
    records = [(family, n) for family, count in _RECORDS.items() for n in range(count)]
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=["ignore"]) as pool:

        def run(some: list[Record], rules: list[str]) -> list[Outcome]:
            return list(pool.map(_run, some, [rules] * len(some)))

        base = dict(zip(records, run(records, []), strict=True))
        seen = sorted({*_PENALTIES}.union(*(each.rules for each in base.values())))
        names = arguments.rules or [*seen, *_VETOES]
        for index, rules in enumerate([names] if arguments.together else [[x] for x in names]):
            everywhere = arguments.together or rules[0] in _VETOES
            some = [x for x in records if everywhere or rules[0] in base[x].rules]
            row = _row(" + ".join(rules), [base[x] for x in some], run(some, rules))
            print(
                pd.DataFrame([row]).round(2).to_csv(index=False, header=not index),
                end="",
                flush=True,
            )


if __name__ == "__main__":
    main()
