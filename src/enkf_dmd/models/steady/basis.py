"""The modes' time courses on a record, as least squares needs them."""

from functools import cached_property

import numpy as np

from enkf_dmd.core.arrays import Array, adjoint, masked_gram
from enkf_dmd.core.numerics.even_times import factored
from enkf_dmd.core.spectrum import Spectrum

_LONG, _MANY_COLUMNS = 1000, 4  # from which the factors are quicker than the basis itself
_FEW_ROWS = 8  # for more, the factors need more memory than the basis


class Basis:
    """The (m, r) basis at the ``times``, of which each sensor has the ``observed`` ones.

    On a long even record with no gaps, it is never formed.
    """

    def __init__(
        self, spectrum: Spectrum, times: Array, observed: Array | None, anchors: Array | None = None
    ) -> None:
        self._spectrum, self._times, self._observed = spectrum, times, observed
        self._anchors = spectrum.safe_anchors(times) if anchors is None else anchors
        self._factors = None
        if observed is None and len(times) > _LONG and spectrum.rank > _MANY_COLUMNS:
            anchors = self._anchors[spectrum.maps.owner]
            self._factors = factored(times, anchors, spectrum.full(spectrum.rates))

    @property
    def is_factored(self) -> bool:
        """Whether the record is long and even."""
        return self._factors is not None

    @cached_property
    def values(self) -> Array:
        """(m, r)."""
        return self._spectrum.basis(self._times, self._anchors)

    def work(self, rows: int) -> float:
        """Of fitting so many rows and taking a step, in the units of `effort`."""
        count, rank, parts = len(self._times), self._spectrum.rank, 1 if self._spectrum.real else 4
        grams = 1 if self._observed is None else 4 * rows
        products = (np.sqrt(count) * 10 if self._factors else count) * rank**2 * grams
        forming = 0 if self._factors else 15 * count * rank
        return float(
            forming + parts * (products / 10 + count * rows * (rank / 5 + 10) + rank**3 / 3)
        )

    def factored_gram(self, powers: int) -> Array:
        """The Gram matrix (1, powers r, powers r) of ``B``, ``t B`` and so on, if `is_factored`."""
        assert self._factors is not None
        gram = self._factors.gram(powers)[None]
        if not self._spectrum.real:
            return gram
        change = np.kron(np.eye(powers), self._spectrum.maps.to_modal)
        return (adjoint(change) @ gram @ change).real

    @cached_property
    def gram(self) -> Array:
        """(1 or k, r, r)."""
        return self.factored_gram(1) if self._factors else masked_gram(self.values, self._observed)

    def sums(self, rows: Array) -> Array:
        """Inner products (k, r) of (k, m) rows with the basis."""
        if not self._factors or len(rows) > _FEW_ROWS:
            return rows @ self.values.conj()
        sums = self._factors.sums(rows)
        return (sums @ self._spectrum.maps.to_modal.conj()).real if self._spectrum.real else sums

    def combined(self, coefficients: Array) -> Array:
        """The (k, m) signal of (k, r) coefficients."""
        if not self._factors or len(coefficients) > _FEW_ROWS:
            return coefficients @ self.values.T
        if not self._spectrum.real:
            return self._factors.combined(coefficients)
        return self._factors.combined(coefficients @ self._spectrum.maps.to_modal.T).real

    def timed(self, rows: Array) -> tuple[Array, Array]:
        """The Gram matrices of ``B`` followed by ``t B``, and the rows' sums with ``t B``."""
        anchors = self._anchors[self._spectrum.maps.column_owner]
        if self._factors:
            return self.factored_gram(2), self.sums(rows * self._times) - self.sums(rows) * anchors
        timed = self.values * (self._times[:, None] - anchors)
        return masked_gram(np.hstack([self.values, timed]), self._observed), rows @ timed.conj()
