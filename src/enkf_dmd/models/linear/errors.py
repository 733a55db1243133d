"""Error bars of the rates and the shapes, from the Fisher information."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, invert_gram
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.numerics.draws import white_noise
from enkf_dmd.core.state_space import drawn_rates
from enkf_dmd.models.linear.statespace.likelihood import Trial, inverse_root
from enkf_dmd.models.linear.statespace.parameters import Derivatives, Parameters, with_numbers
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.tracker import Tracker

_PRIOR = 0.3  # precision in units of the scales: bounds what the data do not determine
_NUDGE = 1e-5  # standard errors: far above rounding, and far below curvature


def _shape_variances(loading: Array, root: Array) -> Array:
    """A change along the loading itself is one of scale and phase, and not of shape."""
    size = np.linalg.norm(loading) + TINY
    across = np.eye(len(loading)) - np.outer(loading, loading.conj()) / size**2
    across = np.kron(across, np.array([1, 1j])[: len(root) // len(loading)]) / size
    return energy(across @ root, axis=1)


class ParameterErrors(NamedTuple):
    """Of the parameters, and of the fields ``rate`` and ``loading`` of each of j terms."""

    information: Array  # (P, P) of all the parameters
    rates: Array  # (j, 2, 2) covariance of growth rate and frequency
    shapes: Array  # (j, k) variance of the loading's entries, over its squared norm if any
    numbers: Array  # (P,) the parameters
    root: Array  # (P, P) of their covariance
    lever: Array  # (q, P) as in `Derivatives`

    @classmethod
    def of(
        cls, parameters: Parameters, local: Derivatives, old: "ParameterErrors | None" = None
    ) -> Self:
        """Invert the information. A term that is not tuned keeps its ``old`` errors."""
        root = inverse_root(local.information + np.diag(_PRIOR / parameters.scale**2))[0]
        terms, count = parameters.trial.structure.terms, parameters.trial.series.sensors
        rates, shapes = np.zeros((len(terms), 2, 2)), np.zeros((len(terms), count))
        levers = np.zeros((len(terms), len(root)), complex)
        for j, (field, encoding, *_), numbers in parameters.entries:
            value = getattr(terms[j], field)
            if field == "rate":
                levers[j, numbers] = encoding.direction(value)
            elif field == "loading":
                shapes[j] = _shape_variances(value, root[numbers])
        for j, (term, lever) in enumerate(zip(terms, levers, strict=True)):
            errors = np.array([lever.real, lever.imag]) @ root
            rates[j] = errors @ errors.T
            if old is not None and not term.parameters():
                rates[j], shapes[j] = old.rates[j], old.shapes[j]
        return cls(local.information, rates, shapes, parameters.vector, root, local.lever)

    @classmethod
    def untuned(cls, rates: Array, shapes: Array, coefficients: int = 0) -> Self:
        """For terms that no descent tunes, beside so many real coefficients."""
        none = np.zeros((0, 0))
        return cls(none, rates, shapes, np.zeros(0), none, np.zeros((coefficients, 0)))

    def with_idle_term(self, place: int) -> Self:
        """For a model with one more term, which has no parameters."""
        rates, shapes = (np.insert(each, place, 0, axis=0) for each in (self.rates, self.shapes))
        return self._replace(rates=rates, shapes=shapes)

    def variance(
        self, structure: Structure, function: Callable[[Structure, Array], Array]
    ) -> Array:
        """Of a ``function`` of the terms and of a (q,) change in the regressors' coefficients."""
        centre = function(with_numbers(structure, self.numbers), np.zeros(len(self.lever)))
        total = np.zeros(centre.shape)
        for error in _NUDGE * self.root.T:
            moved = function(with_numbers(structure, self.numbers + error), self.lever @ error)
            total += np.abs((moved - centre) / _NUDGE) ** 2
        return total

    def store(self) -> Arrays:
        """What a saved fit holds of them."""
        return {
            "driven_information": self.information,
            "term_rate_covariances": self.rates,
            "term_shape_variances": self.shapes,
            "driven_numbers": self.numbers,
            "driven_root": self.root,
            "driven_lever": self.lever,
        }

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """Undo `store`."""
        return cls(
            information=stored["driven_information"],
            rates=stored["term_rate_covariances"],
            shapes=stored["term_shape_variances"],
            numbers=stored["driven_numbers"],
            root=stored["driven_root"],
            lever=stored["driven_lever"],
        )


def _by_term(parts: list[tuple[int, complex]], covariance: Array, terms: int) -> Array:
    """Blocks (terms, 2, 2) of the (f, f) covariance of some `Design.free_rates`."""
    select = np.zeros((terms, 2, len(parts)))
    for index, (term, direction) in enumerate(parts):
        select[term, int(direction == 1j), index] = 1
    return select @ covariance @ select.swapaxes(1, 2)


def regressor_errors(trial: Trial) -> Array:
    """Covariances (j, 2, 2) that the `Design.terms`' rates would have if none were held round."""
    covariance = invert_gram(trial.rate_equations(every=True)[0])
    return _by_term(trial.design.free_rates(every=True), covariance, len(trial.design.terms))


def rate_covariances(tracker: Tracker, at_fit: Array) -> Array:
    """The same now: the tracker's own, or for a part that it holds fixed, that of the fit."""
    corrections, parts = tracker.slices[2], tracker.design.free_rates()
    tracked = _by_term(parts, tracker.belief.covariance[corrections, corrections], len(at_fit))
    return tracked + at_fit * (np.eye(2) * (tracked.diagonal(0, 1, 2) == 0)[:, None])


def with_drawn_modes(
    tracker: Tracker, errors: ParameterErrors, rng: np.random.Generator
) -> Tracker:
    """By the errors of each term's own rate and shape, for want of the parameters' joint ones."""
    structure, terms = tracker.structure, []
    for term, covariance, variances in zip(
        structure.terms, errors.rates, errors.shapes, strict=True
    ):
        if (loading := vars(term).get("loading")) is not None:
            (rate,) = drawn_rates(np.array([vars(term)["rate"]]), covariance[None], rng)
            spread = np.sqrt(variances * energy(loading))
            term = term.but(
                rate=rate, loading=loading + spread * white_noise(rng, spread.shape, loading.dtype)
            )
        terms.append(term)
    return replace(tracker, structure=structure.replacing(structure.terms, terms))
