"""Error bars of the rates and the driven shapes, from the Fisher information."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, invert_gram
from enkf_dmd.core.stored import Arrays, Stored
from enkf_dmd.models.driven.likelihood import Trial, inverse_root
from enkf_dmd.models.driven.parameters import (
    Derivatives,
    Parameters,
    has_frequency,
    has_growth,
    with_numbers,
)
from enkf_dmd.models.driven.terms import Held, Motion, Terms

_PRIOR = 0.3  # precision in units of the scales: bounds what the data do not determine
_NUDGE = 1e-5  # standard errors: far above rounding, and far below curvature


class RandomErrors(NamedTuple):
    """Of each mode and then each trend."""

    information: Array  # (P, P) of all the parameters
    rates: Array  # (j, 2, 2) covariance of growth rate and frequency
    shapes: Array  # (j, k) variance of the loading's entries, over its squared norm
    numbers: Array  # (P,) the parameters
    root: Array  # (P, P) of their covariance
    lever: Array  # (q, P) as in `Derivatives`

    @classmethod
    def of(
        cls, parameters: Parameters, local: Derivatives, old: "RandomErrors | None" = None
    ) -> Self:
        """Invert the information. A mode that is not tuned keeps its ``old`` errors."""
        root = inverse_root(local.information + np.diag(_PRIOR / parameters.scale**2))[0]
        terms = parameters.trial.terms
        driven = terms.moving + terms.trends
        rates, shapes = np.zeros((len(driven), 2, 2)), np.zeros((len(driven), len(terms.noise)))
        for j, (term, place) in enumerate(zip(driven, parameters.places, strict=True)):
            if old is not None and term.held == Held.ALL:
                rates[j], shapes[j] = old.rates[j], old.shapes[j]
                continue
            tuned = np.array([has_growth(term), has_frequency(term)])
            lever = np.diag([1 if term.motion == Motion.FREE else term.rate.real, 1])[:, tuned]
            of_rate, of_sizes = np.split(root[place], [tuned.sum()])
            rates[j] = lever @ of_rate @ of_rate.T @ lever.T
            # A change along the loading itself is one of scale and phase, and not of shape.
            size = np.linalg.norm(term.loading) + TINY
            unit = term.loading / size
            across = np.eye(len(unit)) - np.outer(unit, unit.conj())
            across = np.kron(across, np.array([1, 1j])[: term.width]) / size
            shapes[j] = energy(across @ of_sizes[: across.shape[1]], axis=1)
        return cls(local.information, rates, shapes, parameters.vector, root, local.lever)

    def variance(self, terms: Terms, function: Callable[[Terms, Array], Array]) -> Array:
        """Of a ``function`` of the terms and of a (q,) change in the regressors' coefficients."""
        centre = function(with_numbers(terms, self.numbers), np.zeros(len(self.lever)))
        total = np.zeros(centre.shape)
        for error in _NUDGE * self.root.T:
            moved = function(with_numbers(terms, self.numbers + error), self.lever @ error)
            total += np.abs((moved - centre) / _NUDGE) ** 2
        return total

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        return {
            "driven_information": self.information,
            "driven_rate_covariances": self.rates,
            "driven_shape_variances": self.shapes,
            "driven_numbers": self.numbers,
            "driven_root": self.root,
            "driven_lever": self.lever,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            information=stored["driven_information"],
            rates=stored["driven_rate_covariances"],
            shapes=stored["driven_shape_variances"],
            numbers=stored["driven_numbers"],
            root=stored["driven_root"],
            lever=stored["driven_lever"],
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
