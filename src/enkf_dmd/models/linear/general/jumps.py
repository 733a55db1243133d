"""Find the level shifts in a record, from the smoother of a system that knows none."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, energy, invert_gram, solve_gram
from enkf_dmd.core.estimates.penalty import EVENT_MARGIN, event_penalty
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.selection import Demands, Estimate, first_estimate, penalty
from enkf_dmd.models.linear.general.system import System, recursion, spectral_radius

_MOST_SHIFTS = 8  # each costs two estimates, and more of them make a wandering level
_SLOW = 12  # e-foldings over the record: the pole that imitates one step has about four
_AROUND = 16  # steps on each side, which must be calm once a shift is taken out
_SCANNED = 12  # coordinates: the work at each time grows with their cube


class Jump(NamedTuple):
    """From the ``step`` on, the coordinates are higher by (k,) ``sizes``."""

    step: int
    sizes: Array
    variances: Array

    @property
    def cost(self) -> float:
        """Of the sizes, each under a prior that is as wide as its estimate."""
        squares = np.maximum(np.abs(self.sizes) ** 2 / self.variances, 1)
        return float((1 + np.iscomplexobj(self.sizes)) * np.sum(np.log1p(squares) + 1) / 2)

    def at(self, steps: Array) -> Array:
        """What it adds (m, k)."""
        return (steps[:, None] > self.step - 0.5) * self.sizes


def without(stretches: list[Stretch], jump: Jump) -> list[Stretch]:
    """The record, had there been no such jump."""
    return [each._replace(values=each.values - jump.at(each.steps)) for each in stretches]


def _step_response(system: System, count: int) -> Array:
    """The settled filter's whitened innovations (n, k, j) after a unit jump of a coordinate.

    They end before ``count`` steps if they have become constant.
    """
    if 0 < (radius := spectral_radius(system.predictor)) < 1:
        count = min(count, system.order + 2 + int(np.log(np.finfo(float).eps) / np.log(radius)))
    units, start = np.eye(len(system.offset))[:_SCANNED], 0 * system.centre
    pushes = (np.tile(system.gain @ unit, (count - 1, 1)) for unit in units)
    states = np.array([recursion(system.predictor, start, each) for each in pushes])
    errors = (units[:, None] - states @ system.sensing.T) @ system.whitener.T
    return np.ascontiguousarray(errors.transpose(1, 2, 0))  # strided products are far slower


def _running_sums(terms: Array, count: int) -> Array:
    """Of ``count`` matrices, where the last of the ``terms`` repeats; the longest sum is first."""
    sums, repeats = np.cumsum(terms, axis=0), np.arange(count - len(terms), 0, -1)
    return np.concatenate([sums[-1] + repeats[:, None, None] * terms[-1], sums[::-1]])


def _likeliest_place(past: Past) -> tuple[int, float]:
    """Where a jump gains most, and the nats, with the offset free (de Jong and Penzer, 1998)."""
    scores = past.level_scores()[:, :_SCANNED, None]
    response = _step_response(past.system, len(scores))
    own, shared = (
        _running_sums(adjoint(response) @ x, len(scores)) for x in (response, response[-1])
    )
    lever = shared @ invert_gram(own[0])
    scores, own = scores - lever @ scores[0], own - lever @ adjoint(shared)
    inner = slice(EVENT_MARGIN, 1 - EVENT_MARGIN)
    gains = (adjoint(scores[inner]) @ solve_gram(own[inner], scores[inner])).real.ravel()
    gains = gains * past.stretch.seen[inner].any(axis=1) / (1 + past.system.real)
    return EVENT_MARGIN + int(gains.argmax()), float(gains.max())


def _long_run_variance(errors: Array) -> float:
    """Of (m, k) whitened errors, in the direction where a slow disturbance has left the most.

    That is the direction to judge by, as the search would find a false jump there.
    """
    width, running = round(len(errors) ** (2 / 3)), np.cumsum(errors, axis=0)
    sums = running[width:] - running[:-width]
    return float(np.linalg.norm(sums, 2) ** 2 / (width * len(sums)))


def _measured(past: Past, step: int) -> tuple[Jump, float]:
    """The jump at a step, and the nats that it gains over what the unrest around it could."""
    errors, k = past.scaled, len(past.system.offset)
    offset = past.step_columns(past.stretch.start)
    both = np.column_stack([past.step_columns(step), errors.ravel()])
    both = both - offset @ solve_gram(adjoint(offset) @ offset, adjoint(offset) @ both)
    columns, errors = both[:, :-1], both[:, -1].reshape(errors.shape)
    covariance = invert_gram(adjoint(columns) @ columns)
    sizes = covariance @ (adjoint(columns) @ errors.ravel())
    effect = (columns @ sizes).reshape(errors.shape)
    # A blow or a gust also surprises the filter, but goes on doing so whatever the level.
    nearby = (errors - effect)[np.abs(past.stretch.steps - step) <= _AROUND]
    unrest = max(energy(nearby) / (k * len(nearby)), _long_run_variance(errors - effect), 1)
    # The errors' covariance comes from these same snapshots: the mean of an inverse Wishart matrix.
    unrest *= len(errors) / max(len(errors) - 2 * past.system.order - k - 1, 1)
    gain = energy(effect) / (unrest * (1 + past.system.real))
    return Jump(step, sizes, covariance.diagonal().real * unrest), gain


def _clearest(pasts: list[Past]) -> Jump | None:
    """The likeliest level shift, if it pays for its time and its sizes."""
    best, most = None, event_penalty(sum(len(past.scaled) for past in pasts))
    for past in pasts:
        place, gain = _likeliest_place(past)
        least = Jump(place, np.zeros(_SCANNED, past.scaled.dtype), np.ones(_SCANNED)).cost
        if past.scaled.shape[1] > _SCANNED and gain - least < most:
            continue  # measuring it in all the coordinates of a field would be most of the fit
        jump, gain = _measured(past, past.stretch.start + place)
        if gain - jump.cost > most:
            best, most = jump, gain - jump.cost
    return best


def _behind_a_slow_pole(pasts: list[Past]) -> Jump | None:
    """The step nearest to the slowest pole's part. A shift in a gap surprises no such system."""
    past = max(pasts, key=lambda each: len(each.scaled))
    system, count = past.system, len(past.scaled)
    slowest = int(np.abs(system.rates).argmin())
    if abs(system.rates[slowest]) * count > _SLOW:
        return None
    amplitude = past.states @ system.modal[2][slowest]
    before = np.arange(1, count)
    sums, spans = np.cumsum(amplitude - amplitude.mean())[:-1], before * (count - before) / count
    last = int(np.argmax(np.abs(sums) ** 2 / spans))
    sizes = system.like_data(-sums[last] / spans[last] * system.shapes[:, slowest])
    return Jump(past.stretch.start + last, sizes, np.abs(sizes) ** 2)


def _pasts(estimate: Estimate, stretches: list[Stretch]) -> list[Past]:
    return [Past(estimate.system, x) for x in stretches if len(x.values) > 2 * EVENT_MARGIN]


def _next_jump(estimate: Estimate, stretches: list[Stretch], demands: Demands) -> Jump | None:
    """A system that had to follow a shift shows it roughly, so one without it has the last word."""
    pasts = _pasts(estimate, stretches)
    rough = pasts and (_clearest(pasts) or _behind_a_slow_pole(pasts))
    better = rough and first_estimate(without(stretches, rough), demands)
    return _clearest(_pasts(better, stretches)) if better else None


def _cost(estimate: Estimate, stretches: list[Stretch]) -> float:
    """Minus the penalised log-likelihood."""
    system, pasts = estimate.system, _pasts(estimate, stretches)
    seen = np.vstack([past.stretch.seen for past in pasts])
    cost = sum(past.cost for past in pasts)
    return cost + penalty(system, len(seen), int(seen.sum()) * (2 - system.real))


def without_level_shifts(
    estimate: Estimate, stretches: list[Stretch], demands: Demands
) -> tuple[Estimate, list[Stretch], list[Jump]]:
    """From a first estimate: the one without any level shifts, its record, and those shifts."""
    jumps: dict[int, Jump] = {}
    price = event_penalty(sum(len(each.values) for each in stretches))
    for _ in range(_MOST_SHIFTS):
        jump = _next_jump(estimate, stretches, demands)
        if not jump or not (better := first_estimate(rest := without(stretches, jump), demands)):
            break
        if _cost(better, rest) + jump.cost + price >= _cost(estimate, stretches):
            break  # on a trend, a rough jump can spoil the very system that then confirms it
        estimate, stretches = better, rest
        earlier = jumps[jump.step].sizes if jump.step in jumps else 0
        jumps[jump.step] = jump._replace(sizes=jump.sizes + earlier)
    return estimate, stretches, [jumps[step] for step in sorted(jumps)]
