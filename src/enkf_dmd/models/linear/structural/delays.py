"""The inputs' delays to a fraction of a step, by profiling the likelihood."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.models.linear.components.feedthrough import Feedthrough
from enkf_dmd.models.linear.components.mode import Mode
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.descent import polish

_TOLERANCE, _ROUNDS = 0.02, 8  # of each descent
_FINEST, _PROBE = 0.01, 0.1  # steps: to which the minimum is found, and over which it curves
_BRIEF = -1.0  # growth rate a step
_WHOLE = 2.0  # nats that a fraction must gain, as loggers and simulations delay by whole steps


class _Profile:
    """The best cost at any (u,) delays. Each descent starts from the best model so far."""

    def __init__(self, start: Trial, inputs: HeldInputs) -> None:
        self.best, self._inputs, self._least = start, inputs, np.inf
        self._known: dict[tuple[float, ...], float] = {}

    def __call__(self, delays: Array) -> float:
        if (key := tuple(delays)) not in self._known:
            series = self.best.series
            series = replace(series, inputs=self._inputs.delayed(delays, series.restarts))
            trial = attempt(series, self.best.structure)
            trial = trial and polish(trial, _TOLERANCE, _ROUNDS)[0]
            self._known[key] = trial.cost if trial else np.inf
            if trial and trial.cost < self._least:
                self.best, self._least = trial, trial.cost
        return self._known[key]


def _along(profile: _Profile, delays: Array, j: int) -> tuple[float, float]:
    """The best delay of one input, and its standard error."""
    from scipy.optimize import minimize_scalar  # slow to import

    def cost(delay: float) -> float:
        return profile(np.where(np.arange(len(delays)) == j, delay, delays))

    whole = np.round(delays[j])
    while (better := min((whole, max(whole - 1, 0), whole + 1), key=cost)) != whole:
        whole = better
    bounds, options = (max(whole - 1, 0), whole + 1), {"xatol": _FINEST}
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options=options).x
    found = whole if cost(whole) < cost(found) + _WHOLE else found
    # The sum of squares is close to a parabola where its logarithm, the cost, is not.
    count, middle = profile.best.series.count, max(found, _PROBE)
    squares = [np.exp(2 * (cost(middle + x * _PROBE) - cost(found)) / count) for x in (-1, 0, 1)]
    curvature = count / 2 * np.diff(squares, 2)[0] / _PROBE**2
    return float(found), float(max(curvature, 1) ** -0.5)


def _likeliest(profile: _Profile, delays: Array) -> tuple[Array, Array]:
    late, delays, errors = np.flatnonzero(delays), delays.copy(), np.full(len(delays), np.nan)
    for j in [*late] * min(len(late), 2):
        delays[j], errors[j] = _along(profile, delays, j)
    return delays, errors


def profiled_delays(
    model: WhitenedModel, inputs: HeldInputs, delays: Array
) -> tuple[Array, Array] | None:
    """The likeliest (u,) delays near those that are not zero, and their standard errors.

    The ``model`` was fitted one step beyond them, where a feed-through stands in for any fraction
    of that step. The result is None if the model needs its feed-through at every delay,
    or has no terms that a descent could tune.
    """
    if not isinstance(model, LinearModel) or model.tracker.structure.is_discrete:
        return None
    fitted = Trial(model.record(), model.tracker.structure)
    plain = fitted.structure.without(*fitted.structure.of(Feedthrough))
    # A mode that is over within a step or two may only stand for more delay.
    brief = [mode for mode in plain.of(Mode) if mode.gains is not None and mode.rate.real < _BRIEF]
    least, best = criterion(fitted) + _WHOLE, None
    for structure in [plain] + [plain.without(*brief)] * bool(brief):
        if structure.input_count and (start := attempt(fitted.series, structure)):
            profile = _Profile(start, inputs)
            with np.errstate(all="ignore"):
                found = _likeliest(profile, delays)
                if (own := criterion(profile.best)) < least:
                    least, best = own, found
    return best
