"""What a fitted linear model needs from the method that estimated it."""

from collections.abc import Callable
from typing import ClassVar, Protocol, Self

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.stored import Arrays
from enkf_dmd.models.linear.errors import ParameterErrors
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.tracker import Tracker

BATCH = 256  # snapshots between two estimates in a stream: long beside the filter's memory


class Tuner(Protocol):
    """It renews the parameters in a stream, and says what their errors do to a result."""

    name: ClassVar[str]  # of the model in a saved fit
    lead_in: ClassVar[int]  # the last snapshots, which it needs even without history

    def retuned(
        self, tracker: Tracker, errors: ParameterErrors, recent: Series, new: int, span: float
    ) -> tuple[Tracker, ParameterErrors, Self]:
        """After so many ``new`` snapshots, the last of the ``recent``, in a record of that span."""

    def forecast_covariance(
        self, tracker: Tracker, errors: ParameterErrors, recent: Callable[[], Series], later: Series
    ) -> Array:
        """Of the coordinates (n, k, k) at ``later`` times, beyond any `forced_variance`."""

    def forced_variance(self, tracker: Tracker, errors: ParameterErrors, at: Series) -> Array:
        """Of the channels' response (n, c) to the inputs, in the past or the future."""

    def response_variance(self, tracker: Tracker, errors: ParameterErrors, angles: Array) -> Array:
        """Of the coordinates' frequency response (k, u, n), at (n,) angular frequencies."""

    def drawn(self, tracker: Tracker, errors: ParameterErrors, rng: np.random.Generator) -> Tracker:
        """With parameters that are drawn by their errors."""

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
