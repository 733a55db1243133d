"""The general model in modal form: a term for each pole, and one for the noise that they share.

Both come from `general.embedding`. No search proposes them, and a descent tunes them only if they
are made ``tunable``, as rates that move need.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.models.linear.component import Component, register
from enkf_dmd.models.linear.components.mode import Mode, decay_limits
from enkf_dmd.models.linear.estimates import Estimates, Part, Row
from enkf_dmd.models.linear.statespace.series import Series, as_channels, from_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import balance
from enkf_dmd.models.linear.statespace.term import (
    ENTRIES,
    LOG_DECAY,
    Amplitude,
    Covariances,
    Limits,
    Parameter,
    Role,
)

_WHITE = -50 + 0j  # a rate at which nothing is left after one step
_ROUNDING = 1e-13  # of each state's variance, as noise of its own: clean data leave none


@register
@dataclass(frozen=True, eq=False)
class Pole(Mode):
    """Its amplitude begins a record near ``first``, and has the variance ``power`` over it."""

    name, place, is_discrete = "pole", 40, True

    first: complex = 0j
    power: float = 1.0
    size_variance: float = 0.0
    listed_as: str = ""
    tunable: bool = False

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        moved = self.start**2, self.gains, self.struck**2, self.first
        return [Amplitude(self.rate, self.loading, self.width, self.power, 0.0, *moved)]

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        decay = Parameter("rate", LOG_DECAY, decay_limits)
        return [decay, *super().parameters()] if self.tunable else []

    @property
    def is_listed(self) -> bool:
        """See `Mode`."""
        return self.listed_as != BACKGROUND

    def parts(self, structure: Structure) -> list[Part]:
        """The briefest pole also stands for the white amplitudes, which partly cancel it."""
        (part,) = super().parts(structure)
        if self is min(structure.of(Pole), key=lambda pole: pole.rate.real):
            own = structure.amplitudes_of(*structure.of(Innovations))
            part.amplitudes.extend(range(own.start, own.stop))
        return [part]

    def rows(self, estimates: Estimates) -> list[Row]:
        """See `Component`."""
        (part,) = super().parts(estimates.structure)
        row = estimates.row(self.listed_as, part)
        power = np.abs(row.shape) ** 2 * self.power / (1 + part.paired)
        return [row._replace(power=power, size_variance=self.size_variance)]


@register
@dataclass(frozen=True, eq=False)
class Innovations(Component):
    """One source of noise for each channel, which moves all the poles and a white amplitude each.

    Attributes
    ----------
    root : (n + c, c)
        Of the process noise, over the poles' real states and then the white ones.
    spread : (n + c, n)
        A root of what a record's first state has beyond that noise.
    """

    name, place, role = "innovations", 41, Role.STATE

    root: Array
    spread: Array
    tunable: bool = False

    @classmethod
    def allows(cls, structure: Structure, series: Series) -> bool:
        """See `Component`. Beside it only poles have states."""
        own = (x.root for x in structure.of(cls))
        return all(len(root) == sum(x.width for x in structure.amplitudes) for root in own)

    def parameters(self) -> list[Parameter]:
        """See `Term`."""
        sizes = np.linalg.norm(self.root, axis=1)
        return [Parameter("root", ENTRIES, lambda _: Limits(sizes + _ROUNDING))] * self.tunable

    def amplitudes(self, real: bool, sensors: int) -> list[Amplitude]:
        """See `Term`."""
        return [Amplitude(_WHITE, unit, 2 - real, stationary=1.0) for unit in np.eye(sensors)]

    def with_loadings(self, loadings: Array, real: bool) -> Self:
        """See `Term`. The new coordinates' white amplitudes are sums of the old."""
        poles = len(self.root) - loadings.shape[1] * (2 - real)
        white = as_channels(from_channels(self.root[poles:].T, real) @ loadings.T, real).T
        spread = np.pad(self.spread[:poles], [(0, len(white)), (0, 0)])
        return self.but(root=np.vstack([self.root[:poles], white]), spread=spread)

    def couple(self, covariances: Covariances) -> None:
        """See `Term`. No other term of such a model has states."""
        process = self.root @ self.root.T
        stationary = balance(covariances.amplitudes, process, whole_steps=True)
        rounding = np.diag(_ROUNDING * np.abs(stationary.diagonal()))
        first = process + self.spread @ self.spread.T + rounding
        covariances.start[:] += first - covariances.stationary
        covariances.stationary[:] = stationary + balance(covariances.amplitudes, rounding, True)

    def parts(self, structure: Structure) -> list[Part]:
        """None: see `Pole.parts`."""
        return []
