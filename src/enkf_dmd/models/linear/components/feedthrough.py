"""Inputs that reach the sensors at once: y(t) = ... + D u(t)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.linear.component import Component, Proposal, register
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.term import (
    ENTRIES,
    Amplitude,
    Limits,
    Parameter,
    Role,
    Scales,
    with_width,
)
from enkf_dmd.models.linear.structural.periodogram import Periodogram

FORCED_CHANGES = "changes of the response to inputs and starts"


def _limits(scales: Scales) -> Limits:
    return Limits(np.sqrt(scales.series.variance) + scales.innovations)


@register
@dataclass(frozen=True, eq=False)
class Feedthrough(Component):
    """The ``matrix`` (k, u) is D."""

    name, place, role = "feed-through", 60, Role.STATE

    matrix: Array

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        return [Amplitude(0j, loading, width=0) for loading in self.matrix.T]

    def with_loadings(self, loadings: Array, real: bool) -> Self:
        """See `Term`."""
        return self.but(matrix=with_width(loadings, 2 - real))

    def with_response_of(self, drawn: Self) -> Self:
        """See `Term`."""
        return drawn

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        return [Parameter("matrix", ENTRIES, _limits)]

    @classmethod
    def proposals(cls, trial: Trial, periodogram: Periodogram) -> Iterator[Proposal]:
        """See `Component`."""
        structure, series = trial.structure, trial.series
        if own := structure.of(cls):
            yield Proposal("drop the feed-through", [structure.without(*own)], FORCED_CHANGES)
        elif series.inputs is not None:
            zeros = np.zeros((series.sensors, series.inputs.values.shape[1]), series.values.dtype)
            yield Proposal(
                "add a feed-through", [structure.adding(cls(zeros))], starts_neutral=True
            )
