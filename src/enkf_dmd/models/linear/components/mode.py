"""What the terms that are one amplitude of the state have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.models.linear.component import Component
from enkf_dmd.models.linear.estimates import Estimates, Row
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import (
    ENTRIES,
    FREQUENCY,
    LOGARITHM,
    Limits,
    Parameter,
    Role,
    Scales,
    with_width,
)

FASTEST_DECAY = 5.0  # per step: the mode is then white noise that the sensors share
SLOWEST_DECAY = 0.1  # over the record: a slower one cannot be told from none
MOST_STATES = 40  # of one kind of mode; a step's time grows with their square
NARROW = 40  # e-foldings over the record: a broader peak is no line, and no level
_SIZES = (0.3, 1.0, 3.0)  # of a new term, whose first estimate is rough
_DIFFUSE = 10  # times the size of the data


def decay_limits(scales: Scales) -> Limits:
    """Of the logarithm of a decay rate."""
    return Limits(low=np.log(SLOWEST_DECAY / scales.span), high=np.log(FASTEST_DECAY))


@dataclass(frozen=True, eq=False)
class Loaded(Component):
    """A rate, and a (k,) loading that is complex if the amplitude has a phase."""

    rate: complex
    loading: Array

    @property
    def width(self) -> int:
        """Real numbers in its amplitude."""
        return 2 if self.loading.dtype.kind == "c" else 1

    @property
    def loading_count(self) -> int:
        """Parameters in the loading. The phase of a complex one is arbitrary."""
        return self.width * len(self.loading) - (self.width - 1)

    def size(self, scales: Scales) -> float:
        """Of the loading, in innovations."""
        return float(np.linalg.norm(self.loading / scales.innovations) + 1e-9)

    def parameters(self) -> list[Parameter]:
        """The loading."""
        return [Parameter("loading", ENTRIES, lambda x: Limits(x.innovations * self.size(x)))]

    def added_to(self, structure: Structure) -> list[Structure]:
        """At each of a few sizes."""
        return [structure.adding(self.but(loading=self.loading * size)) for size in _SIZES]


@dataclass(frozen=True, eq=False)
class Mode(Loaded):
    """One that inputs may move, with (u,) ``gains``.

    Its amplitude has the spread ``start`` as a record begins, and ``struck`` after a unit impulse.
    """

    role = Role.STATE

    gains: Array | None = None
    start: float = 0.0
    struck: float = 0.0

    @property
    def is_sought(self) -> bool:
        """Whether its frequency comes from the data."""
        return True

    @property
    def is_listed(self) -> bool:
        """Whether it stands for a mode of the system, and not only for the colour of the noise."""
        return self.gains is not None or abs(self.rate.real) < abs(self.rate.imag) / 2

    @property
    def size_count(self) -> int:
        """Parameters in the loading, the gains and the start."""
        gains = 0 if self.gains is None else self.gains.size * self.width
        return self.loading_count + gains + bool(self.start) + bool(self.struck)

    def _frequency_limits(self, scales: Scales) -> Limits:
        series = scales.series
        span = series.longest if series.is_several and not self.is_stationary else scales.span
        low, high = (not series.has_background and series.rules.band) or (0.0, np.pi)
        bounds = (min(low, np.pi), min(high, np.pi)) if series.real else (-np.inf, np.inf)
        return Limits(min(abs(self.rate.real) + 2 / span, 0.5), *bounds)

    def _gain_limits(self, scales: Scales) -> Limits:
        assert self.gains is not None
        return Limits(float(np.linalg.norm(self.gains)) + 0.1 / self.size(scales))

    def _start_limits(self, scales: Scales) -> Limits:
        return Limits(low=np.log(min(0.1 / self.size(scales), self.start)))

    def parameters(self) -> list[Parameter]:
        """All but the growth rate."""
        found = super().parameters()
        if self.width == 2 and self.is_sought:
            found.insert(0, Parameter("rate", FREQUENCY, self._frequency_limits))
        if self.gains is not None:
            found.append(Parameter("gains", ENTRIES, self._gain_limits))
        if self.start:
            found.append(Parameter("start", LOGARITHM, self._start_limits, of_first_state=True))
        return found

    def with_loadings(self, loadings: Array, real: bool) -> Self:
        """See `Term`."""
        return self.but(loading=with_width(loadings[:, 0], self.width))

    def with_response_of(self, drawn: Self) -> Self:
        """See `Term`. The data do not say how size and phase are split between shape and gains.

        That wide error cancels to first order only, so the gains get all of it.
        """
        along = np.vdot(self.loading, drawn.loading - self.loading) / energy(self.loading)
        gains = None if self.gains is None else drawn.gains + along * self.gains
        return self.but(rate=drawn.rate, loading=drawn.loading - along * self.loading, gains=gains)

    def with_diffuse_start(self, series: Series) -> Self:
        """See `Term`."""
        size = np.sqrt(series.mean_square.sum()) / (np.linalg.norm(self.loading) + TINY)
        return self.but(start=_DIFFUSE * size) if self.start else self

    def row_as(self, kind: str, estimates: Estimates) -> list[Row]:
        """Its one row, which is background outside the band that the user gave."""
        outside = self.is_sought and not estimates.rules.is_in_band(np.array(self.rate.imag))
        (part,) = self.parts(estimates.structure)
        return [estimates.row(BACKGROUND if outside else kind, part)]


def are_allowed(modes: Sequence[Mode], series: Series) -> bool:
    """On whole steps a mode outside the band is background. Elsewhere it could be an alias."""
    if sum(mode.width for mode in modes) > MOST_STATES:
        return False
    sought = (x.rate.imag for x in modes if x.is_sought and x.rate.imag and series.rules.band)
    return series.has_background or all(map(series.rules.is_in_band, sought))
