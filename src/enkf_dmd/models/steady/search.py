"""The global search for constant rates, and the choice of the rank.

It starts from a subspace estimate, adds the residual's strongest peak, and tries to replace the
weakest mode or to split a strong one.
"""

from collections.abc import Iterator

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import energy
from enkf_dmd.core.estimates.dmd import above_noise
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady import many
from enkf_dmd.models.steady.residuals import (
    beats_background,
    beats_white_noise,
    chance_gain,
    gains_of,
    independent_sensors,
    residual_is_white,
    stands_out,
)
from enkf_dmd.models.steady.starts import DelaySubspace, best_real_rate, oscillation_peaks
from enkf_dmd.models.steady.suspicion import KeptGoing, excess, hides_a_blow, is_out_of_reach
from enkf_dmd.models.steady.varpro import MANY_MODES, Fit, Problem, polish, project

_IN_SIGHT = 40  # ranks that a first look at the record takes in
_FAR_SIGHT = 160  # and a second, before the record is taken to be driven
_SNAPSHOTS_IN_SIGHT = 12  # for each of those modes
_SEARCH_ROWS = 64  # principal components that hold all that a search can find
_PATIENCE = 8  # ranks to look past the last one accepted, while the cost still falls fast
_GLANCE = 4  # rounds that show whether a start is near a minimum
_EXPLAINED = 0.2  # of the cost above the noise floor: driven modes leave far more
_COLOURED = 0.5  # of the cost, above the noise floor
_OPENING, _LEAST_OPENING = 1e3, 5e7  # work for each value, and in all, before a glance ahead
_MANY_SENSORS = 10  # for each snapshot: so many know the noise from very few snapshots
_SPARE = 3  # snapshots that are then left for it
_GRACE = 3  # and past the last one that beats white noise: a pair, and one more
_NEAR_MISS = 0.9  # of a significant gain: an unpolished peak this high may pass when polished
_SWAP_TRIES = 3  # peaks, and modes to split: beyond the strongest few they are noise
_SWAP_ROUNDS = 4  # each mends one lost mode, and more are seldom lost
_SAME_MINIMUM = 0.5  # noise variances: a smaller gain is that of further polishing
_HARDLY_TURNS = 0.5  # radians over the record: a pair that two real rates could imitate
_NEARLY_EXACT = 1e-8  # of the energy: a descent to the end may then leave only rounding
_SHARP_DROP = 4  # between energies: those of noise fall far more gently
_BLOW_CHECKS = (10, MANY_MODES)  # ranks at which to ask whether the modes only make a late start
_SPLIT = 0.3  # e-foldings over the record: enough to start those two apart


def _merit(fit: Fit) -> float:
    return fit.cost + fit.prior_cost


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=_merit)


def _with_oscillation(fit: Fit, tries: int) -> list[Fit]:
    peaks = oscillation_peaks(fit, tries)
    return [polish(fit.problem, fit.spectrum.add(rate, True)) for rate in peaks]


def _with_real_mode(fit: Fit) -> Fit:
    return polish(fit.problem, fit.spectrum.add(best_real_rate(fit), False))


def _nothing_left(fit: Fit) -> bool:
    """Whether every mode stands out from the noise, and no further one would."""
    if fit.exact:
        return True
    if not stands_out(fit, gains_of(fit)).all():
        return False
    problem = fit.problem
    richer = project(problem, fit.spectrum.add(oscillation_peaks(fit, 1)[0], True))
    columns = richer.spectrum.rank - fit.spectrum.rank
    usual = columns * problem.sensors * richer.variance  # what any columns gain from noise
    chance = chance_gain(richer, columns, problem.sensors, first=False)
    return fit.cost - richer.cost < usual + _NEAR_MISS * (chance - usual)


def _ladder(problem: Problem, subspace: DelaySubspace, top: int) -> Iterator[Fit]:
    """Yield the best fit found for each rank from 1 to ``top``."""
    fits = [project(problem, Spectrum.empty(problem.real))]
    for rank in range(1, top + 1):
        progress.report(f"trying rank {rank}")
        trials = [_with_real_mode(fits[-1])] if problem.real else []
        below = rank - (2 if problem.real else 1)
        if below >= 0:
            trials += _with_oscillation(fits[below], 1)
        if (start := subspace.estimate(rank)) is not None:
            trials.append(polish(problem, start))
        fits.append(_best(trials))
        yield fits[-1]


def _exchanges(fit: Fit) -> list[Fit]:
    """Fits of the same rank in which the weakest modes have made way for others."""
    spectrum, problem = fit.spectrum, fit.problem
    order = np.argsort(gains_of(fit))
    waves, singles = order[spectrum.oscillates[order]], order[~spectrum.oscillates[order]]
    removals = [waves[:1]] * (len(waves) > 0) + [singles[:2]] * (len(singles) > 1)
    bin_width = np.pi / (problem.times[-1] - problem.times[0])
    trials = []
    for removed in removals:
        rest = polish(problem, spectrum.select(np.setdiff1d(order, removed)))
        trials += _with_oscillation(rest, _SWAP_TRIES)
        if problem.real:
            trials.append(_with_real_mode(_with_real_mode(rest)))
        # Two close frequencies pass for one mode and leave no clear peak behind.
        strongest = [j for j in np.argsort(-gains_of(rest)) if rest.spectrum.oscillates[j]]
        for mode in strongest[:_SWAP_TRIES]:
            rates = rest.spectrum.rates.copy()
            rates[mode] -= 0.5j * bin_width
            split = rest.spectrum.with_rates(rates).add(rates[mode] + 1j * bin_width, True)
            trials.append(polish(problem, split))
    return trials


def _improve(fit: Fit) -> Fit:
    for _ in range(_SWAP_ROUNDS):
        if not fit.spectrum.rank or effort.is_spent() or _nothing_left(fit):
            break
        best = _best([fit, *_exchanges(fit)])
        gain, fit = _merit(fit) - _merit(best), best
        if gain < _SAME_MINIMUM * fit.variance:
            break
    return fit


def _unpaired(fit: Fit) -> Fit:
    """Try two real rates for a pair that hardly turns, as no descent crosses between the two."""
    spectrum, span = fit.spectrum, fit.problem.times[-1] - fit.problem.times[0]
    still = np.flatnonzero(
        spectrum.oscillates & (np.abs(spectrum.rates.imag) * span < _HARDLY_TURNS)
    )
    if fit.exact or not spectrum.real or not len(still):
        return fit
    growth = spectrum.rates[still[0]].real
    rest = spectrum.select(np.arange(len(spectrum.rates)) != still[0])
    split = rest.add(growth - _SPLIT / span, False).add(growth + _SPLIT / span, False)
    trial = polish(fit.problem, split, tolerance=1e-4)
    return trial if trial.cost < fit.cost else fit


def _search_rank(problem: Problem, rank: int, hint: Spectrum | None) -> Fit:
    subspace = DelaySubspace(problem, rank)
    starts = [start for start in (hint, subspace.estimate(rank)) if start is not None]
    fits = [polish(problem, start) for start in starts]
    if fits and _nothing_left(_best(fits)):
        return _best(fits)
    if rank > MANY_MODES:
        return many.exchanged(_best([*fits, many.climbed(problem, rank)]))
    *_, climbed = _ladder(problem, subspace, rank)
    return _improve(_best([*fits, climbed]))


def _all_at_once(fit: Fit, subspace: DelaySubspace) -> Fit | None:
    """Many equal modes look hopeless one by one, but the subspace estimate has them all."""
    start = subspace.evident_rank > fit.spectrum.rank and subspace.estimate(subspace.evident_rank)
    found = polish(fit.problem, start, rounds=_GLANCE) if start else None
    return found if found and excess(found) < _EXPLAINED * excess(fit) else None


def _farther(fit: Fit, top: int) -> Fit | None:
    """The same, for more modes than the first look took in."""
    reach = min(
        top, _FAR_SIGHT, int(fit.problem.length * len(fit.problem.rows)) // _SNAPSHOTS_IN_SIGHT
    )
    return _all_at_once(fit, DelaySubspace(fit.problem, reach, True)) if reach > _IN_SIGHT else None


def _is_white(fit: Fit) -> bool:
    return residual_is_white(fit, independent_sensors(fit))


def _looks_driven(fits: list[Fit]) -> bool:
    fit = fits[-1]
    hopeless = len(fits) > 2 and not fit.exact and is_out_of_reach(fits[-3], fit, _IN_SIGHT)
    return hopeless and not _is_white(fit)


def _stays_coloured(fit: Fit, subspace: DelaySubspace, top: int) -> bool:
    """Whether even the highest rank in sight leaves much more than the noise floor."""
    start = subspace.estimate(min(top, _IN_SIGHT))
    if start is None or fit.exact or _is_white(fit):
        return False
    found = polish(fit.problem, start, rounds=_GLANCE)
    return not found.exact and excess(found) > _COLOURED * found.cost


def _directions(problem: Problem) -> int:
    """How many principal components of a field stand out. Each needs a mode to be explained."""
    if problem.observed is not None or len(problem.rows) <= MANY_MODES:
        return 0
    return above_noise(np.sqrt(energy(problem.rows, axis=1)), (problem.sensors, len(problem.times)))


class _Watch:
    """Looks out, during a climb, for signs that no sum of exponentials will do."""

    def __init__(self, problem: Problem, subspace: DelaySubspace, top: int) -> None:
        self._subspace, self._top = subspace, top
        self._rungs = [project(problem, Spectrum.empty(problem.real))]
        self._glance_after = _OPENING * problem.rows.size + _LEAST_OPENING
        self._reassured = False

    def is_hopeless(self, found: Fit) -> bool:
        """Whether the ranks in sight will leave much of the record, after this latest fit."""
        if self._reassured:
            return False
        self._rungs = [*self._rungs[-2:], found]
        if _looks_driven(self._rungs):
            self._reassured = _all_at_once(found, self._subspace) is not None
            return not self._reassured
        if effort.spent() <= self._glance_after:
            return False
        self._glance_after = np.inf
        return _stays_coloured(found, self._subspace, self._top)


class _RankSearch:
    """For the automatic rank. It searches the ``quick`` rows, and judges on the whole problem.

    Unless it is ``patient``, it raises `KeptGoing` once it is clear that no rank will do.
    """

    def __init__(self, problem: Problem, quick: Problem, top: int, patient: bool) -> None:
        self._problem, self._quick, self._top, self._patient = problem, quick, top, patient
        self._subspace = DelaySubspace(quick, min(top, max(_IN_SIGHT, len(quick.rows) // 2)))
        self._accepted = self._plausible = project(problem, Spectrum.empty(problem.real))
        self._needed = _directions(problem)

    def best(self) -> Fit:
        """The evident fit if there is one, and otherwise the result of a climb."""
        return self._evident() or self._climbed() or self._settled()

    def _on_all(self, fit: Fit) -> Fit:
        return fit if self._quick is self._problem else project(self._problem, fit.spectrum)

    def _grown(self, fit: Fit) -> Fit:
        return many.grown(self._on_all(fit), self._top)

    def _evident(self) -> Fit | None:
        """The subspace estimate, where the evidence is so ample that it may save the climb."""
        problem, rank = self._problem, self._subspace.evident_rank
        ample = problem.sensors > _MANY_SENSORS * problem.length or rank > MANY_MODES
        if not (ample and rank and (start := self._subspace.estimate(rank))):
            return None
        fit = self._on_all(polish(self._quick, start))
        if not self._patient and hides_a_blow(fit):
            raise KeptGoing(fit.spectrum)
        if not (_is_white(fit) and beats_background(self._accepted, fit)):
            return None
        if fit.spectrum.rank > MANY_MODES:
            return many.grown(fit, self._top)
        return fit if _nothing_left(fit) else None

    def _climbed(self) -> Fit | None:
        """Raise the rank one by one. A result is final; without one, the accepted fit stands."""
        watch = _Watch(self._quick, self._subspace, self._top)
        for found in _ladder(self._quick, self._subspace, min(self._top, MANY_MODES)):
            if found.is_within_rounding:
                return found
            if not self._patient and (farther := self._unless_kept_going(found, watch)):
                return self._grown(farther)
            if self._is_enough(self._on_all(found)) or effort.is_spent():
                return None
        return self._in_groups(found)

    def _unless_kept_going(self, found: Fit, watch: _Watch) -> Fit | None:
        """If the climb is hopeless, a fit of far more modes; `KeptGoing` if there is none."""
        if found.spectrum.rank in _BLOW_CHECKS and hides_a_blow(found):
            raise KeptGoing(found.spectrum)
        if not watch.is_hopeless(found):
            return None
        if farther := _farther(found, self._top):
            return farther
        raise KeptGoing(found.spectrum)

    def _is_enough(self, fit: Fit) -> bool:
        """Take note of the fit of one more rank; whether no higher one is likely to be accepted."""
        if beats_white_noise(self._plausible, fit):
            self._plausible = fit
        if beats_background(self._accepted, fit):
            self._accepted = fit
        # Among many equal modes none stands out until nearly all are found.
        hope = max(self._accepted.spectrum.rank + _PATIENCE, self._needed)
        hope = min(self._plausible.spectrum.rank + _GRACE, hope)
        return fit.exact or fit.spectrum.rank >= max(hope, self._subspace.evident_rank)

    def _in_groups(self, last: Fit) -> Fit | None:
        """Go on from the top of the ladder, many modes at a time."""
        if self._top <= MANY_MODES:
            return None
        richer, accepted = self._grown(_all_at_once(last, self._subspace) or last), self._accepted
        is_better = richer.spectrum.rank > accepted.spectrum.rank
        return richer if is_better and beats_background(accepted, richer) else None

    def _settled(self) -> Fit:
        """The accepted fit with any lost mode mended, or one of far more modes."""
        best = project(self._quick, self._accepted.spectrum)
        unexplained = self._patient and not _is_white(self._accepted)
        if unexplained and (farther := _farther(best, self._top)):
            return self._grown(farther)
        return _improve(best)


def largest_automatic_rank(problem: Problem) -> int:
    """The highest rank that leaves the record enough values to judge its modes by."""
    if problem.sensors > _MANY_SENSORS * problem.length:
        return int(max(1, problem.length // 2, min(problem.length - _SPARE, _IN_SIGHT)))
    return int(max(1, problem.length // (2 if problem.sensors > 2 else 3)))


def _plain_rank(problem: Problem) -> int:
    """The components before the last sharp drop in their strength."""
    strengths = energy(problem.rows[: len(problem.rows) // 2 + 1], axis=1)
    drops = np.flatnonzero(strengths[:-1] > _SHARP_DROP * strengths[1:] + problem.floor)
    return int(drops.max(initial=-1)) + 1 if problem.observed is None else 0


def best_rates(
    problem: Problem, rank: int | None, hint: Spectrum | None, patient: bool, most: int | None
) -> Fit:
    """Find the rates of least cost.

    Parameters
    ----------
    problem : Problem
    rank : int or None
        None keeps as many modes as stand out from the noise.
    hint : Spectrum, optional
        One more start for a given rank.
    patient : bool
        If not, raise `KeptGoing` once it is clear that no automatic rank will do.
    most : int or None
        A limit on the automatic rank.
    """
    top = largest_automatic_rank(problem)
    quick = problem.leading(
        max(_SEARCH_ROWS, 2 * (rank or _plain_rank(problem)) + 2 * (rank is None))
    )
    if rank is None:
        found = _RankSearch(problem, quick, min(top, most or top), patient).best()
    else:
        found = _search_rank(quick, rank, hint)
    fit = settled(problem, _unpaired(found).spectrum)
    # Once all modes are in place, a few of those found in groups turn out to be idle.
    return many.pruned(fit) if rank is None and fit.spectrum.rank > MANY_MODES else fit


def settled(problem: Problem, spectrum: Spectrum) -> Fit:
    """Descend to the end. Among many modes some always creep on, to no gain."""
    fit = polish(problem, spectrum, tolerance=1e-14, rounds=8 if spectrum.rank > MANY_MODES else 60)
    nearly_exact = spectrum.rank > MANY_MODES and fit.cost < _NEARLY_EXACT * energy(problem.rows)
    return polish(problem, fit.spectrum, tolerance=1e-14, rounds=45) if nearly_exact else fit


def rough_rates(problem: Problem, rank: int | None, limit: int, hint: Spectrum | None) -> Fit:
    """Rates that are good enough to start another model from; at most ``limit`` if found."""
    if rank is None:
        top = min(largest_automatic_rank(problem), limit)
        try:
            fit = _RankSearch(problem, problem, top, patient=False).best()
        except KeptGoing as stop:
            fit = project(problem, stop.spectrum)
    else:
        subspace = DelaySubspace(problem, rank)
        starts = [start for start in (hint, subspace.estimate(rank)) if start is not None]
        fits = [polish(problem, start, rounds=2 * _GLANCE) for start in starts]
        if not fits or not stands_out(_best(fits), gains_of(_best(fits))).all():
            fits += list(_ladder(problem, subspace, rank))[-1:]
        fit = _best(fits)
    clean = fit.cost < _NEARLY_EXACT * energy(problem.rows)
    return polish(problem, _unpaired(fit).spectrum, tolerance=1e-14, rounds=60 if clean else 12)
