"""Whether the modes' rates stay the same from one part of the record to the next."""

from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.spectrum import is_sharp
from enkf_dmd.models.linear.general.poles import shares
from enkf_dmd.models.linear.general.system import System

_PARTS = 6  # two halves would miss a drift that comes back
_SAME_PEAK = 0.025  # of the frequency
_LEAST_SHARE = 0.005  # of the signal: weaker poles mostly follow the noise
_RUN = 16  # steps, within which the filter takes in a blow
_ALIKE = 3  # factor on the usual size of a mode's news, within which parts are compared
MATTERS = 0.2  # of a peak's half-width, as a root mean square
MISLEADS = 1.0  # the same: the peak is then mostly drift, and its damping is wrong


class Drift(NamedTuple):
    """For each of n poles: its rate, how far that moves, and the chance of as much by noise."""

    rates: Array
    sizes: Array  # in half-widths
    chances: Array

    @classmethod
    def of(cls, system: System, states: Array, innovations: Array) -> "Drift":
        """A score test: where a rate is off, the news of its mode go with its amplitude.

        The scores' variance is the larger of what even noise would give, and of what their sums
        over short runs show. Neither blows nor the calm between them then pass for drift.
        """
        rates, _, to_modes = system.modal
        sharp = is_sharp(rates) & ((rates.imag > 0) | (not system.real))
        sharp &= (share := shares(system)) > _LEAST_SHARE * share.sum()
        rates, to_modes = rates[sharp], to_modes[sharp]
        amplitudes = (states - system.centre) @ to_modes.T * np.exp(rates)
        news = innovations @ (to_modes @ system.gain).T
        scores = news * amplitudes.conj()
        edges = np.linspace(0, len(scores), _PARTS + 1).astype(int)[:-1]
        powers = np.add.reduceat(np.abs(amplitudes) ** 2, edges) + TINY
        # Between blows the filter follows the noise, which looks like damping.
        levels = np.add.reduceat(np.abs(news) ** 2, edges)
        alike = np.abs(np.log((levels + TINY) / (levels.mean(axis=0) + TINY))) < np.log(_ALIKE)
        freedom = np.maximum(alike.sum(axis=0) - 1, 1)
        chances, squares = np.ones(len(rates)), np.zeros(len(rates))
        for part in (scores.real, scores.imag):
            shifts = np.add.reduceat(part, edges) / powers
            runs = (
                np.add.reduceat(x, np.arange(0, len(x), _RUN)) for x in np.split(part, edges[1:])
            )
            shown = np.array([np.sum(each**2, axis=0) for each in runs])
            weights = powers**2 / (
                np.maximum(shown, powers * np.mean(np.abs(news) ** 2, 0) / 2) + TINY
            )
            weights = weights * alike + TINY
            shifts -= np.sum(weights * shifts, axis=0) / weights.sum(axis=0)
            statistic = np.sum(weights * shifts**2, axis=0)
            chances = np.minimum(chances, special.chdtrc(freedom, statistic))
            squares += np.maximum(statistic - freedom, 0) / weights.sum(axis=0)
        return cls(rates, np.sqrt(squares) / np.maximum(-rates.real, np.pi / len(scores)), chances)

    def check(self, excused: Array, step: float) -> Check:
        """Of all poles but those at the ``excused`` angular frequencies, which may wander."""
        apart = np.abs(self.rates.imag[:, None] - excused).min(axis=1, initial=np.inf)
        tested = apart > _SAME_PEAK * np.abs(self.rates.imag)
        clear = tested & (self.chances < FALSE_ALARM / (2 * max(len(self.rates), 1)))
        sizes = self.sizes * (clear if clear.any() else tested)
        if not sizes.any():
            return Check("constancy", 0.0)
        size, cycles = sizes.max(), self.rates[sizes.argmax()].imag / (2 * np.pi * step)
        advice = (
            f"the mode near frequency {cycles:.4g} changes its frequency or damping during the "
            "record, so constant rates are only averages, and one mode may show as two"
        )
        return Check.of("constancy", size, clear.any() and size > MATTERS, advice, size > MISLEADS)
