"""A curve through noisy readings. It may be constant, may wander or bend, and may jump.

All of these are weighed by how likely they make the readings, so its errors allow for the choice.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array

_LENGTHS = 14  # over which a curve is smooth, from one reading to all; neighbours differ little
_CONSTANT = 0.5  # prior probability
_BREAK = 0.5  # prior odds of one more jump among the readings, and of a turn
_RAMPS = 4  # jumps, that a ramp is worth over all the readings
_PLAUSIBLE = 0.1  # probability of a jump: a weak one, or one in a gap, is much like a drift
_FARTHEST = 1e4  # times the usual variance of a break
_SUDDEN = 7.0  # nats that a jump must gain: noise does that to one curve in a thousand
_DIFFUSE = 1e4  # times the variance of a reading, for the first level
_MEDIAN_SQUARE = 0.455  # of a standard normal number


class Jump(NamedTuple):
    """Just before the reading at that ``place``."""

    place: int
    size: float
    size_std: float


def _roughness(count: int) -> tuple[Array, Array]:
    """The (H, 2) ones for `kernels.smooth` of readings with unit errors, and their log prior."""
    lengths, none = np.geomspace(0.7, max(count, 2), _LENGTHS), np.zeros(_LENGTHS)
    variances = np.vstack([[0, 0], np.c_[lengths**-2, none], np.c_[none, lengths**-4]])
    return variances, np.log([_CONSTANT, *[(1 - _CONSTANT) / (2 * _LENGTHS)] * (2 * _LENGTHS)])


def _mixed(weights: Array, means: Array, variances: Array) -> Array:
    """The mean and the variance (2, ...) of a mixture along the first axis."""
    mean = weights @ means
    return np.array([mean, weights @ (np.abs(variances) + (means - mean) ** 2)])


def dispersion(errors: Array) -> float:
    """By which factor (B,) scaled errors of readings scatter more than they should, if they do."""
    if len(errors) < 2 * _LENGTHS:
        return 1.0
    return max(float(np.median(np.diff(errors) ** 2)) / (2 * _MEDIAN_SQUARE), 1.0)


def _kernels() -> Any:
    return import_module("enkf_dmd.models.linear.moving.kernels")  # the compiler is slow to import


class _Smoothed:
    """The results of `kernels.smooth`, each also with one more break: a jump, or a turn to a ramp.

    Attributes
    ----------
    weights : (H,)
        The probability of each roughness, if there is no further break.
    with_breaks : (H, 2 B + 1)
        The same together with a jump before each reading, a turn there, or neither.
    """

    def __init__(self, evidence: Array, found: Array, large: float) -> None:
        self._smoothed, self._filtered, self._scores, self._information, self._missed = found
        self._count, self._evidence = found.shape[-1], evidence
        usual = np.array([large, large * (_RAMPS / self._count) ** 2])[:, None, None]
        # Sizes have a heavy tail: one far beyond the usual costs the logarithm of its square.
        shown = self._scores**2 / (np.abs(self._information) + 1 / (_FARTHEST * usual)) ** 2
        self._priors = np.maximum(usual, shown - 1 / (np.abs(self._information) + TINY))
        self._spreads = 1 / (np.abs(self._information) + 1 / self._priors)
        occam = np.log(self._spreads * usual / self._priors**2)
        self._gains = (self._scores**2 * self._spreads + occam) / 2
        self.weights = special.softmax(self._evidence)

    def allow(self, durations: Array) -> None:
        """Breaks in the (B,) times before the readings."""
        with np.errstate(divide="ignore"):
            odds = self._gains + np.log(_BREAK * durations / self._count)
        self.with_breaks = special.softmax(_with_neither(odds) + self._evidence[:, None])

    def clear_jump(self) -> tuple[int, float] | None:
        """The place and the prior of one that is beyond chance, unless a drift is far likelier."""
        own = self.with_breaks[:, : self._count]
        place = int(own.sum(axis=0).argmax())
        best = 0, own[:, place].argmax(), place
        is_clear = own.sum() > _PLAUSIBLE and self._gains[best] > _SUDDEN
        return (place, float(self._priors[best])) if is_clear else None

    def curves(self) -> tuple[Array, Array]:
        """Smoothed and filtered (2, B). A doubtful break counts for the present alone."""
        smoothed, filtered = (_mixed(self.weights, *x) for x in (self._smoothed, self._filtered))
        changes = self._missed * self._spreads * np.array([self._scores, self._missed])
        present = (
            x[:, -1:] + _with_neither(y) for x, y in zip(self._smoothed, changes, strict=True)
        )
        smoothed[:, -1] = filtered[:, -1] = _mixed(
            self.with_breaks.ravel(), *map(np.ravel, present)
        )
        return smoothed, filtered

    def jump_sizes(self, priors: Array) -> Array:
        """The mean and the variance (2, B) of those that the smoother was told of."""
        variances = priors - priors**2 * self._information[0]
        return _mixed(self.weights, priors * self._scores[0], variances)


def _with_neither(breaks: Array) -> Array:
    """From (2, H, B) values for jumps and turns to (H, 2 B + 1), with a zero for no break."""
    return np.hstack([*breaks, np.zeros((breaks.shape[1], 1))])


class Curve(NamedTuple):
    """At B readings.

    Attributes
    ----------
    smoothed, filtered : (2, B)
        The value and its variance, given all the readings or those up to each.
    jumps : list of Jump
    constant : float
        The probability that it has not moved at all.
    bending : float
        The variance that a unit of time adds to its slope.
    """

    smoothed: Array
    filtered: Array
    jumps: list[Jump]
    constant: float
    bending: float

    @classmethod
    def through(
        cls,
        times: Array,
        readings: Array,
        information: Array,
        scale: float,
        known: Sequence[Jump] = (),
        first: int = 1,
        bending: float | None = None,
    ) -> "Curve":
        """Of (B,) readings, with jumps of about that ``scale``.

        Beside the ``known`` ones, they are sought from the place ``first`` on. If the
        ``bending`` is given, it is the only kind of drift.
        """
        count, spacing = len(times), np.ptp(times) / len(times) or 1.0
        unit = float(np.median(information[information > 0])) ** -0.5
        centre, large = information @ readings / information.sum(), (scale / unit) ** 2
        gaps = np.diff(times, prepend=times[0]) / spacing
        table = gaps, (readings - centre) / unit, information * unit**2
        roughness, prior = _roughness(count)
        if bending is not None:
            roughness, prior = np.array([[0, bending * spacing**3 / unit**2]]), np.zeros(1)
        jumps = np.append(_DIFFUSE + large, np.zeros(count - 1))
        for place, size, _ in known:
            jumps[place] = max(large, (size / unit) ** 2)
        while True:
            likelihoods, tables = _kernels().smooth(*table, jumps, roughness)
            found = _Smoothed(likelihoods + prior, tables, large)
            found.allow(gaps * (jumps == 0) * (np.arange(count) >= first))
            if (jump := found.clear_jump()) is None:
                break
            jumps[jump[0]] = jump[1]
        smoothed, filtered = found.curves()
        (sizes, variances), places = found.jump_sizes(jumps), np.flatnonzero(jumps[1:]) + 1
        bends, to_units = found.weights * (roughness[:, 0] == 0), np.array([[unit], [unit**2]])
        return cls(
            smoothed=smoothed * to_units + [[centre], [0]],
            filtered=filtered * to_units + [[centre], [0]],
            jumps=[Jump(int(b), sizes[b] * unit, variances[b] ** 0.5 * unit) for b in places],
            constant=0.0 if len(places) or bending else float(found.with_breaks[0, -1]),
            bending=_typical(bends, roughness[:, 1]) * unit**2 / spacing**3,
        )


def _typical(weights: Array, values: Array) -> float:
    """The weighted median."""
    order = np.argsort(values)
    return float(values[order][np.argmax(np.cumsum(weights[order] + TINY) >= weights.sum() / 2)])
