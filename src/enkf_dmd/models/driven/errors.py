"""Error bars of the rates and the driven shapes, from the Fisher information."""

from typing import NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, invert_gram
from enkf_dmd.core.stored import Arrays, Stored
from enkf_dmd.models.driven.likelihood import Trial
from enkf_dmd.models.driven.parameters import Parameters, has_frequency
from enkf_dmd.models.driven.terms import Motion

_PRIOR = 0.3  # precision in units of the scales: bounds what the data do not determine


class RandomErrors(NamedTuple):
    """Of each mode and then each trend."""

    information: Array  # (P, P) of all the parameters
    rates: Array  # (j, 2, 2) covariance of growth rate and frequency
    shapes: Array  # (j, k) variance of the loading's entries, over its squared norm

    @classmethod
    def of(cls, parameters: Parameters, information: Array) -> Self:
        """Invert the ``information``, at the terms of the ``parameters``."""
        covariance = invert_gram(information + np.diag(_PRIOR / parameters.scale**2))
        terms = parameters.trial.terms
        driven = terms.modes + terms.trends
        rates, shapes = np.zeros((len(driven), 2, 2)), np.zeros((len(driven), len(terms.noise)))
        for j, (term, place) in enumerate(zip(driven, parameters.places, strict=True)):
            own = covariance[place, place]
            count = (term.motion != Motion.LEVEL) + has_frequency(term)
            lever = np.array([term.rate.real, 1])[:count]
            rates[j, :count, :count] = own[:count, :count] * np.outer(lever, lever)
            # A change along the loading itself is one of scale and phase, and not of shape.
            size = np.linalg.norm(term.loading) + TINY
            unit = term.loading / size
            across = np.eye(len(unit)) - np.outer(unit, unit.conj())
            across = np.kron(across, np.array([1, 1j])[: term.width]) / size
            shapes[j] = np.abs(np.sum(across @ own[count:, count:] * across.conj(), axis=1))
        return cls(information, rates, shapes)

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        return {
            "driven_information": self.information,
            "driven_rate_covariances": self.rates,
            "driven_shape_variances": self.shapes,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            information=stored["driven_information"],
            rates=stored["driven_rate_covariances"],
            shapes=stored["driven_shape_variances"],
        )


def by_line(parts: list[tuple[int, complex]], covariance: Array, lines: int) -> Array:
    """Blocks (lines, 2, 2) of the (f, f) covariance of some ``parts`` of the lines' rates."""
    select = np.zeros((lines, 2, len(parts)))
    for index, (line, direction) in enumerate(parts):
        select[line, int(direction == 1j), index] = 1
    return select @ covariance @ select.swapaxes(1, 2)


def line_errors(trial: Trial) -> Array:
    """Covariances (lines, 2, 2) that the rates would have if none were held at a round value."""
    covariance = invert_gram(trial.rate_equations(every=True)[0])
    return by_line(trial.design.free_rates(every=True), covariance, len(trial.design.lines))
