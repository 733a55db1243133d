"""Choose the lags and the order by penalised likelihood, and fill the gaps on the way."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array, adjoint, interpolate_gaps, solve_gram
from enkf_dmd.core.estimates.autoregression import (
    autoregression,
    most_lags,
    regularised,
    window_moments,
)
from enkf_dmd.core.estimates.penalty import OFFSET_PRIOR, PEAK_SEARCH, parameter_penalty
from enkf_dmd.core.estimates.subspace import CanonicalVariates
from enkf_dmd.core.numerics import effort
from enkf_dmd.models.linear.general.feedback import is_held
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.realisation import system_of, tables
from enkf_dmd.models.linear.general.system import CLEARLY_WORSE, FIRST_SPREAD, System, recursion

MOST_STATES = 80  # beyond them, the work on each order would outweigh the whole fit
BLOCKS = 12  # of the jackknife: its errors are then known to a fifth
_MOST_LAGS, _MOST_PAST = 80, 320  # steps, and numbers in them; the work grows with their cube
_USUAL_LAGS = 10  # an autoregression may need fewer than it takes to see all the states
_ORDERS = 6  # that are tried at first, before the steps between them are halved
_JUDGED = 20_000  # snapshots, on which orders are compared
_FORGOTTEN = 1e-3  # of the state after one step: an estimate from one lag leaves only rounding
_FEW_GAPS = 0.03  # of the values: however they are filled, the lags and the order stay
_ROUNDS = 10  # of filling the gaps
_SEED = 0  # of their draws, which are part of the algorithm and must not make results vary
_MOST_WORK = effort.FULL / 5  # of the filter in all those rounds


@dataclass(frozen=True)
class Demands:
    """What the user fixes: the ``order`` if any, a model with an ``offset``, a ``stable`` one.

    A plant that is ``held`` by a controller may be unstable, and has no feed-through.
    """

    order: int | None
    offset: bool
    stable: bool
    held: bool = False

    def variates(self, moments: Array, coordinates: int, means: Array) -> CanonicalVariates:
        """Those of a model that meets them."""
        return CanonicalVariates(moments, coordinates, means, self.offset, not self.held)


@dataclass(frozen=True)
class Estimate:
    """A system, and what it was found from: ``stretches`` whose gaps are filled."""

    stretches: list[Stretch]
    means: Array
    moments: Array  # (BLOCKS, ...) of `window_moments`
    variates: CanonicalVariates
    system: System

    @cached_property
    def lags(self) -> int:
        """Steps in a window's past."""
        return self.moments.shape[1] // (2 * len(self.means))


def penalty(system: System, snapshots: int, values: int) -> float:
    """For ``values`` real numbers. A minimal system has 2 n k parameters beside its inputs'.

    One whose state is read from the last snapshot alone is a k by k matrix of rank n.
    """
    (k, u), n, parts = system.feedthrough.shape, system.order, 2 - system.real
    own = n * (2 * k - n * (np.abs(system.predictor).max(initial=0) < _FORGOTTEN))
    count = parts * (own + (n + k) * u + k * (k - 1) / 2)
    peaks = np.sum(system.rates.imag > 0) if system.real else n
    search = np.log(snapshots) * (PEAK_SEARCH * peaks + 1)  # one for the choice of lags and order
    return parameter_penalty(count, k, snapshots, values) + float(search)


def offset_penalty(system: System, variances: Array, snapshots: int) -> float:
    """What it costs to integrate the offset out, as the structural model does."""
    lasting = np.linalg.solve(np.eye(system.order) - system.predictor, system.gain)
    seen = (system.whitener - system.whitener @ system.sensing @ lasting) * np.sqrt(variances)
    # However little the innovations feel an offset in the long run, the first snapshot shows it.
    precision = OFFSET_PRIOR * (snapshots * seen.conj().T @ seen + np.eye(len(seen)))
    return float(np.linalg.slogdet(precision)[1] / (1 + system.real))


def _settled_errors(system: System, stretch: Stretch, skipped: int) -> Array:
    """Innovations after the first snapshots, from which least squares finds the state."""
    _, values, inputs = stretch
    states = system.predicted(values, inputs, system.centre)[:-1]
    errors = values - states @ system.sensing.T - system.direct(inputs)
    effects, power = [system.whitener @ system.sensing], system.predictor
    while len(effects) < skipped:
        effects, power = [*effects, *(np.array(effects) @ power)], power @ power
    columns = np.vstack(effects[:skipped])
    gram = adjoint(columns) @ columns + np.eye(system.order) / FIRST_SPREAD
    shift = solve_gram(
        gram, adjoint(columns) @ (errors[:skipped] @ system.whitener.T).reshape(-1, 1)
    )
    moved = recursion(system.predictor, shift[:, 0], np.zeros((len(errors) - 1, system.order)))
    return (errors - moved @ system.sensing.T)[skipped:]


class _Orders:
    """The penalised likelihood of each order, on values without gaps."""

    def __init__(self, stretches: list[Stretch], skipped: int, demands: Demands) -> None:
        self._demands, self._skipped = demands, skipped
        usable = sorted(stretches, key=lambda each: -len(each.values))[: _JUDGED // 200]
        self._stretches = [
            Stretch(0, each.values[-_JUDGED:], each.inputs[-_JUDGED:])
            for each in usable
            if len(each.values) > skipped
        ]
        self._count = sum(len(each.values) for each in stretches)
        self._longest = len(usable[0].values)

    def rate(self, variates: CanonicalVariates, order: int) -> tuple[float, System | None]:
        """The penalised cost, and the system with the covariance that its innovations have."""
        with suppress(np.linalg.LinAlgError):
            system = system_of(variates, order, self._demands.stable)
            if is_held(system.rates, self._longest) and not self._demands.held:  # a zero hides it
                return np.inf, None
            errors = np.vstack([_settled_errors(system, x, self._skipped) for x in self._stretches])
            covariance = regularised(errors.T @ errors.conj() / len(errors))
            parts = 2 - system.real
            cost = (
                self._count * parts * np.log(np.linalg.cholesky(covariance).diagonal().real).sum()
            )
            cost += penalty(system, self._count, self._count * len(covariance) * parts)
            if np.isfinite(cost):
                return float(cost), replace(system, covariance=covariance)
        return np.inf, None

    def _best_simulating(
        self, variates: CanonicalVariates, order: int, likeliest: tuple[float, System | None]
    ) -> tuple[float, System | None]:
        """With inputs, a lower order that is as likely within chance but clearly simulates better.

        The likelihood judges one step ahead, and hardly feels an error in a slow response.
        """
        (least, system), best = likeliest, likeliest
        if system is None or not system.feedthrough.size or self._demands.held:
            return likeliest
        error, chance = (
            system.simulation_error(self._stretches) / CLEARLY_WORSE,
            np.sqrt(self._count * len(system.offset)),
        )
        for lower in range(order - 1, 0, -1):
            cost, system = self.rate(variates, lower)
            if system is None or cost > least + chance:
                break
            if (own := system.simulation_error(self._stretches)) < error:
                best, error = (least, system), own
        return best

    def best(self, variates: CanonicalVariates) -> tuple[float, System | None]:
        """Of a few orders, and then of ever closer neighbours of the best."""
        if (given := self._demands.order) is not None:
            return self.rate(variates, given) if given <= len(variates.odds) else (np.inf, None)
        top = min(variates.highest_order() + 2, len(variates.odds), MOST_STATES)
        stride, best = max(top // _ORDERS, 1), top
        rated = {order: self.rate(variates, order) for order in range(top, 0, -stride)}
        while True:
            best = min(rated, key=lambda order: rated[order][0])
            if stride == 1:
                return self._best_simulating(variates, best, rated[best])
            stride = (stride + 1) // 2
            for order in {max(best - stride, 1), min(best + stride, top)} - set(rated):
                rated[order] = self.rate(variates, order)


def _without_gaps(stretches: list[Stretch], demands: Demands, lags: int = 0) -> Estimate | None:
    k = stretches[0].values.shape[1]
    means = np.vstack(tables(stretches, np.zeros(1))).mean(axis=0) * demands.offset
    centred = tables(stretches, means)
    limit = min(_MOST_LAGS, max(_MOST_PAST // len(means), 1))
    if not (most := most_lags([len(each) for each in centred], len(means), limit)):
        return None
    needed = lags or max(autoregression(centred, k, most).order, 1)
    # The state costs the same for any lags, so more of them than a regression can afford may pay.
    longer = max(2 * needed, _USUAL_LAGS, -(-(demands.order or 0) // k))
    choices = {lags} if lags else {needed, min(longer, most)}
    orders, found, least = _Orders(stretches, max(choices), demands), None, np.inf
    for lags in sorted(choices):
        moments = window_moments(centred, 2 * lags, BLOCKS)
        variates = demands.variates(moments.sum(axis=0), k, means)
        cost, system = orders.best(variates)
        if system is not None and cost < least:
            found, least = Estimate(stretches, means, moments, variates, system), cost
    return found


def interpolated(stretch: Stretch) -> Stretch:
    """With its gaps bridged by straight lines."""
    return stretch._replace(values=interpolate_gaps(stretch.values.T, stretch.steps).T)


def first_estimate(
    stretches: list[Stretch], demands: Demands, like: System | None = None
) -> Estimate | None:
    """With the gaps drawn from a system ``like`` it, or else bridged by straight lines.

    It is None if the record is too short for any system.
    """
    rng = np.random.default_rng(_SEED)
    filled = [Past(like, x).drawn(rng) if like else interpolated(x) for x in stretches]
    return _without_gaps(filled, demands)


def settled_estimate(
    best: Estimate, stretches: list[Stretch], demands: Demands
) -> tuple[Estimate, bool]:
    """The best system that follows from a first one, and whether its gaps have settled.

    The gaps are drawn from the last system and the next is fitted to the result (stochastic EM).
    Their means would be too smooth, and would understate the noise.
    """
    if all(each.seen.all() for each in stretches):
        return best, True
    rng, estimate, least, work = np.random.default_rng(_SEED), best, np.inf, 0.0
    count = sum(len(each.values) for each in stretches)
    values = sum(int(each.seen.sum()) for each in stretches) * (2 - best.system.real)
    choice = demands, 0
    if values > (1 - _FEW_GAPS) * count * len(best.system.offset) * (2 - best.system.real):
        choice = replace(demands, order=best.system.order), best.lags
    for done in progress.track(range(_ROUNDS), "filling gaps"):
        system = estimate.system
        pasts = [Past(system, each) for each in stretches]
        cost = sum(past.cost for past in pasts) + penalty(system, count, values)
        work += sum(past.work for past in pasts)
        gain, (least, best) = least - cost, (cost, estimate) if cost < least else (least, best)
        if gain < np.sqrt(values) / 10:  # the draws alone move the cost by that much
            return best, True
        if done == _ROUNDS - 1 or (done and work > _MOST_WORK):
            break
        estimate = _without_gaps([past.drawn(rng) for past in pasts], *choice) or estimate
    return best, False
