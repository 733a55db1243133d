"""What a jump at each time would gain, from one backward pass (de Jong and Penzer, 1998)."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, solve_gram
from enkf_dmd.core.estimates.penalty import EVENT_MARGIN, event_penalty
from enkf_dmd.models.linear.statespace.likelihood import Trial, inverse_root

_HOPELESS = 2.0  # nats by which these gains can understate those of a tuned model
_UNSEEN = 1e-4  # of a jump's information: the trend has taken the rest


class Jumps:
    """The snapshots at which a trial most lacks a jump, of its level or of its states."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._states = trial, len(trial.system.walk)

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The `Filter.scores` of the innovations, and those of the trend's orthonormal columns."""
        trial = self._trial
        trend = trial.design.is_trend.repeat(trial.innovations.shape[1])
        precision = (trial.gram + np.diag(trial.diffuse.prior))[np.ix_(trend, trend)]
        columns = inverse_root(precision)[0].T @ trial.whitened[trend]
        columns = columns.reshape(-1, *trial.innovations.shape)
        scores = trial.filter.scores(np.concatenate([trial.innovations[None], columns]))
        return scores[0], scores[1:].transpose(1, 2, 0)

    def _given_the_trend(self, part: slice, information: Array) -> tuple[Array, Array]:
        """Some scores (m, j), and their (m, j, j) covariance once the trend is fitted."""
        scores, shared = (each[:, part] for each in self._scores)
        floor = _UNSEEN * information.diagonal(0, 1, 2) + TINY
        information = information - shared @ shared.swapaxes(1, 2)
        return scores, information + floor[..., None] * np.eye(scores.shape[1])

    def _best(self, gains: Array, taken: list[float]) -> int:
        """Away from the ends and from the ``taken`` times; there the gains become -inf."""
        times, margin = self._trial.series.times, EVENT_MARGIN
        gains[np.isnan(gains)] = -np.inf
        for place in (0, *np.searchsorted(times, taken), len(times)):
            gains[max(place - margin + 1, 0) : place + margin] = -np.inf
        return int(gains.argmax())

    def _may_pay(self, gain: float) -> bool:
        return gain > event_penalty(len(self._trial.series.times)) - _HOPELESS

    def of_level(self, taken: list[float]) -> int | None:
        """For a lasting step in the channels, if one may pay."""
        whole = self._trial.filter.level_information()
        scores, information = self._given_the_trend(slice(self._states, None), whole)
        sizes = _solved(information, scores)
        best = self._best(gains := np.sum(sizes * scores, axis=1) / 2, taken)
        # What the coefficients cost under a prior as in `Trial.shrunk`.
        squares = np.maximum(sizes[best] ** 2 * information[best].diagonal(), 1)
        cost = np.sum(np.log1p(squares) + squares / (1 + squares)) / 2
        return best if self._may_pay(gains[best] - cost) else None

    @cached_property
    def _of_states(self) -> tuple[Array, Array]:
        return self._given_the_trend(slice(self._states), self._trial.filter.state_information())

    def of_states(self, spreads: Array, taken: list[float]) -> int | None:
        """For a jump in the states that has these (n,) standard deviations, if one may pay."""
        scores, information = self._of_states
        total = information * np.outer(spreads, spreads) + np.eye(len(spreads))
        squares = np.sum(scores * spreads * _solved(total, scores * spreads), axis=1)
        best = self._best(gains := (squares - np.linalg.slogdet(total)[1]) / 2, taken)
        return best if self._may_pay(gains[best]) else None


def _solved(matrices: Array, vectors: Array) -> Array:
    """(m, j, j) systems. For j = 1 a division is a hundred times quicker."""
    if vectors.shape[1] == 1:
        return vectors / matrices[:, 0]
    return solve_gram(matrices, vectors[..., None])[..., 0]


def are_apart(events: list[float], times: Array) -> bool:
    """Whether each stretch of the record between those times has enough snapshots."""
    places = np.searchsorted(times, sorted(events))
    return not events or bool(np.diff([0, *places, len(times)]).min() >= EVENT_MARGIN)
