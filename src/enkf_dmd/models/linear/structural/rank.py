"""Bring the chosen terms to a rank that the user gave."""

import numpy as np

from enkf_dmd.models.linear.component import Proposal, components, kinds, rank_of
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.structural.comparison import best_change
from enkf_dmd.models.linear.structural.periodogram import Periodogram


def _resized(trial: Trial, larger: bool) -> list[Proposal]:
    structure, periodogram = trial.structure, Periodogram(trial)
    dropped = [Proposal(f"drop {x.name}", [structure.without(x)]) for x in components(structure)]
    return dropped + [each for kind in kinds() for each in kind.resized(trial, periodogram, larger)]


def with_rank(trial: Trial, rank: int) -> tuple[Trial, bool] | None:
    """The likeliest model of that rank nearby, and whether terms had to be made up for it."""
    padded = False
    while (now := rank_of(trial.structure)) != rank:
        wanted = range(now) if now > rank else range(now + 1, rank + 1)
        proposals = (
            Proposal(f"to rank {rank}: {change}", [x for x in own if rank_of(x) in wanted], "rank")
            for change, own, *_ in _resized(trial, now < rank)
        )
        changed = best_change(trial, proposals, np.inf)
        if changed is None:
            return None
        # What needs no evidence, as an offset, is not made up.
        padded |= now < rank and changed.design.is_certain.sum() == trial.design.is_certain.sum()
        trial = changed
    return trial, padded
