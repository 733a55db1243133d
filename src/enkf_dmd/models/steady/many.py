"""The search at high ranks, where modes are added and exchanged in groups."""

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady.residuals import beats_background, gains_of, stands_out
from enkf_dmd.models.steady.starts import best_real_rate, oscillation_peaks
from enkf_dmd.models.steady.varpro import Fit, Problem, polish, project

_GROUP = 1 / 3  # of the rank: more peaks than that at once are mostly each other's side lobes
_FINEST = 1 / 20  # of the rank: once so few more peaks fail, the strongest alone is noise too
_LEAST_GROUP = 4
_ROUNDS = 4  # of a descent between groups, which the next one carries on
_EXCHANGES = 4
_WORTHWHILE = 0.002  # of the cost: a smaller gain does not pay for another exchange


def _with_peaks(fit: Fit, extra: int, exactly: bool) -> Fit:
    """With ``extra`` more modes; fewer if the residual has fewer peaks, unless ``exactly``."""
    problem, rank = fit.problem, fit.spectrum.rank + extra
    while (missing := rank - fit.spectrum.rank) > 0:
        spectrum, waves = fit.spectrum, missing // (2 if problem.real else 1)
        for rate in oscillation_peaks(fit, waves) if waves else ():
            spectrum = spectrum.add(rate, True)
        spectrum = spectrum if waves else spectrum.add(best_real_rate(fit), False)
        fit = polish(problem, spectrum, rounds=_ROUNDS)
        if not exactly:
            break
    return fit


def _group(fit: Fit) -> int:
    return max(int(_GROUP * fit.spectrum.rank), _LEAST_GROUP)


def pruned(fit: Fit) -> Fit:
    """Without modes that noise could explain. Of twins that hide each other, one must stay."""
    count = len(fit.spectrum.rates)
    while not (found := stands_out(fit, gains := gains_of(fit))).all():
        weak = np.flatnonzero(~found)
        dropped = weak[np.argsort(gains[weak])][: (len(weak) + 1) // 2]
        fit = project(
            fit.problem, fit.spectrum.select(np.setdiff1d(np.arange(len(found)), dropped))
        )
    return fit if len(fit.spectrum.rates) == count else polish(fit.problem, fit.spectrum, rounds=1)


def grown(fit: Fit, top: int) -> Fit:
    """Add modes for as long as they stand out, up to the rank ``top``."""
    group, fit = _group(fit), pruned(fit)
    while (
        not (fit.exact or effort.is_spent()) and (extra := min(group, top - fit.spectrum.rank)) > 0
    ):
        progress.report(f"trying rank {fit.spectrum.rank}")
        richer = pruned(_with_peaks(fit, extra, exactly=False))
        if richer.spectrum.rank > fit.spectrum.rank and beats_background(fit, richer):
            fit, group = richer, min(_group(richer), 2 * group)
        elif group > max(2, fit.spectrum.rank * _FINEST):
            group = max(group // 4, 2)
        else:
            return (
                richer
                if richer.spectrum.rank == fit.spectrum.rank and richer.cost < fit.cost
                else fit
            )
    return fit


def climbed(problem: Problem, rank: int) -> Fit:
    """A fit of that rank, from none."""
    fit = project(problem, Spectrum.empty(problem.real))
    while missing := rank - fit.spectrum.rank:
        progress.report("adding modes", fit.spectrum.rank, rank)
        fit = _with_peaks(fit, min(_group(fit), missing), exactly=True)
    return fit


def exchanged(fit: Fit) -> Fit:
    """Let the weakest modes make way for the residual's peaks, while that helps."""
    count = max(len(fit.spectrum.rates) // 8, 1)
    for _ in range(0 if fit.exact else _EXCHANGES):
        rest = project(fit.problem, fit.spectrum.select(np.argsort(gains_of(fit))[count:]))
        trial = _with_peaks(rest, fit.spectrum.rank - rest.spectrum.rank, exactly=True)
        gain = fit.cost + fit.prior_cost - trial.cost - trial.prior_cost
        fit = trial if gain > 0 else fit
        count = count if gain > _WORTHWHILE * fit.cost else count // 2
        if not count or effort.is_spent():
            break
    return fit
