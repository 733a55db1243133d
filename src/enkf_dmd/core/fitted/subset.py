"""Some of a model's modes, as a model of their own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.fitted.model import Draw, Model, Split
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.result import Decomposition
from enkf_dmd.errors import DataError

NEEDS_THE_WHOLE = "this needs the whole model, and not a selection of its rows; do it before select"


@dataclass(frozen=True)
class Subset(Model):
    """The (j,) ``modes`` of a ``whole`` model, in rising order, and perhaps its remainder."""

    name = "subset"

    whole: Model
    modes: Array
    has_remainder: bool
    real: bool

    def update(self, values: Array, steps: Array) -> list[str]:
        """New snapshots hold the other modes too."""
        raise DataError(NEEDS_THE_WHOLE)

    def decompose(self) -> Decomposition:
        """See `Model`. The shares are of what is left."""
        whole, modes = self.whole.decompose(), self.modes
        total, trend = max(whole.share[modes].sum(), TINY**2), whole.trend
        trend = trend if trend and trend.modes[0] in modes else None
        errors = whole.errors_of_shares(whole.share / total)
        return replace(
            whole,
            rates=whole.rates[modes],
            modes=whole.modes[:, modes],
            amplitudes=whole.amplitudes[modes],
            share=whole.share[modes] / total,
            rates_cov=None if whole.rates_cov is None else whole.rates_cov[modes],
            modes_std=None if whole.modes_std is None else whole.modes_std[:, modes],
            share_std=None if errors is None else errors[modes],
            named_kinds=tuple(whole.kinds[mode] for mode in modes),
            trend=trend and replace(trend, modes=np.searchsorted(modes, trend.modes)),
            footprints=None if whole.footprints is None else whole.footprints[:, modes],
        )

    @cached_property
    def _others(self) -> Array:
        return np.setdiff1d(np.arange(len(self.whole.decompose().rates)), self.modes)

    def _kept(self, split: Split, signal: Array | None, sensor: int | None) -> Array:
        """What is left of the whole ``signal``, which only the remainder needs."""
        values = (
            split(self.modes, sensor) if signal is None else signal - split(self._others, sensor)
        )
        return values.real if self.real else values

    def predict(self, steps: Array, sensor: int | None = None) -> Array:
        """See `Model`."""
        signal = self.whole.predict(steps, sensor) if self.has_remainder else None
        return self._kept(self.whole.split(steps), signal, sensor)

    def predict_std(self, steps: Array, include_noise: bool, sensor: int | None = None) -> Array:
        """That of the whole model, whose errors do not come apart by modes."""
        return self.whole.predict_std(steps, include_noise, sensor)

    def history(self, steps: Array, smoothed: bool) -> tuple[Array, Array | None]:
        """See `Model`."""
        rates, errors = self.whole.history(steps, smoothed)
        return rates[:, self.modes], None if errors is None else errors[:, self.modes]

    def _renumbered(self, split: Split) -> Split:
        return lambda modes, sensor: split(self.modes[modes], sensor)

    def split(self, steps: Array) -> Split:
        """See `Model`."""
        return self._renumbered(self.whole.split(steps))

    def remainder(self) -> str:
        """See `Model`."""
        return self.whole.remainder() * self.has_remainder

    def simulate(self, steps: Array, rng: np.random.Generator) -> Draw:
        """See `Model`."""
        signal, noise, split = self.whole.simulate(steps, rng)
        kept = self._kept(split, signal if self.has_remainder else None, None)
        return Draw(kept, noise, self._renumbered(split))

    def store(self) -> Arrays:
        """See `Model`."""
        own = {"selected_modes": self.modes, "selected_remainder": self.has_remainder}
        return self.whole.store() | own

    @classmethod
    def restore(cls, stored: Stored, settings: Any) -> Self:
        """See `Model`; ``settings`` is the restored whole model, and whether its data are real."""
        whole, real = settings
        return cls(whole, stored["selected_modes"], bool(stored["selected_remainder"]), real)


def whole_of(model: Any) -> Any:
    """The model that a `Subset` is of, or else the model itself."""
    return model.whole if isinstance(model, Subset) else model
