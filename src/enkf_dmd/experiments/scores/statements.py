"""One verdict on each statement of the paper, from the scorecard's checks of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from enkf_dmd.experiments.runs import Block

_OUTCOMES = {"reproduced": "holds", "partly": "holds only in part", "not": "fails"}


def _as_sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


@dataclass(frozen=True)
class Statement:
    """A claim, and the rows of the scorecard that check its readings and noise levels."""

    name: str
    text: str
    topic: str
    note: str
    checks: pd.DataFrame

    @property
    def experiments(self) -> list[str]:
        """Those that check it. It is listed under the first."""
        return list(self.checks["experiment"].unique())

    @property
    def verdict(self) -> str:
        """That of its checks if they all agree, and otherwise "partly"."""
        found = self.checks["verdict"].unique()
        return str(found[0]) if len(found) == 1 else "partly"

    @property
    def reasons(self) -> list[str]:
        """A sentence for each outcome of the checks, with the figures of one of them."""
        if len(self.checks) == 1:
            return [_as_sentence(self.checks["reason"].iloc[0])]
        sentences, total = [], len(self.checks)
        for verdict, outcome in _OUTCOMES.items():
            rows = self.checks[self.checks["verdict"] == verdict]
            if len(rows):
                count = "every case" if len(rows) == total else f"{len(rows)} of {total} cases"
                case, reason = rows.iloc[0][["case", "reason"]]
                example = f"{case}, {'for instance, ' * (len(rows) > 1)}{reason}"
                sentences.append(f"It {outcome} in {count}. {_as_sentence(example)}")
        return sentences


def statements_of(card: pd.DataFrame, wording: Mapping[str, Block]) -> list[Statement]:
    """The paper's statements, in the scorecard's order. A row that names none is its own."""
    card = card[card["claim_of"] == "the paper"]
    names = card["statement"].astype("string").fillna("")
    names = names.where(names != "", [f"row_{index}" for index in card.index])
    found = []
    for name, checks in card.groupby(names, sort=False):
        words = wording.get(str(name), {"text": checks["claim"].iloc[0]})
        topic = words.get("topic", f"“{words['text']}”")
        found.append(Statement(str(name), words["text"], topic, words.get("note", ""), checks))
    return found
