"""A curve through noisy readings. It may be constant, may wander or bend, and may jump.

All of these are weighed by how likely they make the readings, so its errors allow for the choice.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array

_LENGTHS = 14  # over which a curve is smooth, from one reading to all; neighbours differ little
_CONSTANT = 0.5  # prior probability
_JUMP = 0.3  # prior odds of one more among the readings
_SUDDEN = 6.0  # nats that a jump must gain: noise does that to one curve in some hundreds
_DIFFUSE = 1e4  # times the variance of a reading, for the first level
_MEDIAN_SQUARE = 0.455  # of a standard normal number


class Jump(NamedTuple):
    """Just before the reading at that ``place``."""

    place: int
    size: float
    size_std: float


def _roughness(count: int) -> tuple[Array, Array]:
    """The (H, 2) variances for `kernels.smooth` of readings with unit errors, and their log prior."""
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
        known: Sequence[int] = (),
        first: int = 1,
        bending: float | None = None,
    ) -> "Curve":
        """Of (B,) readings, with jumps of about that ``scale``.

        Beside those at the ``known`` places, they are sought from the place ``first`` on. If the
        ``bending`` is given, it is the only kind of drift.
        """
        smooth = import_module("enkf_dmd.models.linear.moving.kernels").smooth
        count, spacing = len(times), np.ptp(times) / len(times) or 1.0
        unit = float(np.median(information[information > 0])) ** -0.5
        centre, large = information @ readings / information.sum(), (scale / unit) ** 2
        table = np.diff(times, prepend=times[0]) / spacing, (readings - centre) / unit
        roughness, prior = _roughness(count)
        if bending is not None:
            roughness, prior = np.array([[0, bending * spacing**3 / unit**2]]), np.zeros(1)
        jumps = np.append(_DIFFUSE + large, np.zeros(count - 1))
        jumps[list(known)] += large
        while True:
            likelihoods, found = smooth(*table, information * unit**2, jumps, roughness)
            scores, spreads = found[4], 1 / (np.abs(found[5]) + 1 / large)
            gains = (scores**2 * spreads + np.log(spreads / large)) / 2
            gains[:, (jumps > 0) | (np.arange(count) < first)] = -np.inf
            # A column for each time of one more jump, and a last one for none.
            odds = np.c_[gains + np.log(_JUMP / count), np.zeros(len(gains))]
            weights = special.softmax(odds + (likelihoods + prior)[:, None])
            place = int(weights[:, :-1].sum(axis=0).argmax())
            if weights[:, -1].sum() > 0.5 or gains[weights[:, place].argmax(), place] < _SUDDEN:
                break
            jumps[place] = large
        own = special.softmax(likelihoods + prior)
        smoothed, filtered = _mixed(own, *found[:2]), _mixed(own, *found[2:4])
        # A jump that is not yet certain counts for the present, where it matters most.
        shifts, doubts = (
            np.pad(x, [(0, 0), (0, 1)])
            for x in (found[6] * scores * spreads, found[6] ** 2 * spreads)
        )
        present = (found[0, :, -1:] + shifts).ravel(), (found[1, :, -1:] + doubts).ravel()
        smoothed[:, -1] = filtered[:, -1] = _mixed(weights.ravel(), *present)
        sizes, variances = _mixed(own, large * scores, large - large**2 * found[5])
        places, bends = np.flatnonzero(jumps[1:]) + 1, own * (roughness[:, 0] == 0)
        to_units = np.array([[unit], [unit**2]])
        return cls(
            smoothed=smoothed * to_units + [[centre], [0]],
            filtered=filtered * to_units + [[centre], [0]],
            jumps=[Jump(int(b), sizes[b] * unit, variances[b] ** 0.5 * unit) for b in places],
            constant=0.0 if len(places) or bending else float(weights[0, -1]),
            bending=_typical(bends, roughness[:, 1]) * unit**2 / spacing**3,
        )


def _typical(weights: Array, values: Array) -> float:
    """The weighted median."""
    order = np.argsort(values)
    return float(values[order][np.argmax(np.cumsum(weights[order] + TINY) >= weights.sum() / 2)])
