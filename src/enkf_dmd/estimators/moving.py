"""Rates that move in the linear model. It starts from an end of the record on which they do not."""

from dataclasses import dataclass, replace

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.whitening import NO_MODE, NO_RESPONSE, WEAK_MODES, WRONG_NOISE
from enkf_dmd.estimators.choice import ConstantRates, Found
from enkf_dmd.models.linear.general.fit import GeneralFit
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.moving.fit import fit_moving

LONG = 2000  # snapshots, in which even a lightly damped mode comes and goes several times
_LONGEST, _SHORTEST = 8000, 250  # snapshots of that end: enough for any shape, and for any mode
_UNTESTED = 3  # times the shortening, if the drift cannot be tested
_LIFETIMES = 3  # on that end: a mode that has fewer could be a chirp or a free decay
_EVEN = 0.6  # of the Gaussian kurtosis, where one oscillation of constant size has 0.5
_STILL_HOLD = NO_MODE, NO_RESPONSE, WEAK_MODES, WRONG_NOISE  # warnings, for the whole record


@dataclass(frozen=True)
class MovingRates:
    """A fit like the ``constant`` one. ``bending`` is as in `Monitor`."""

    constant: ConstantRates
    bending: tuple[float, float] | None = None
    still: int | None = None  # snapshots of that end, if they are known

    def _on(self, end: SensorBlocks) -> ConstantRates:
        inputs = self.constant.inputs and self.constant.inputs.between(*end.all_times[[0, -1]])
        return replace(self.constant, inputs=inputs)

    def still_end(self, blocks: SensorBlocks) -> tuple[SensorBlocks, GeneralFit | None]:
        """The longest on which the rates hardly move, and its general fit if it can have one."""
        end, general, count = blocks, None, min(len(blocks.times), _LONGEST)
        while np.array_equal((part := blocks.last(count)).active, blocks.active):
            if part.counts.min() < 3 or part.stuck.sum() > blocks.stuck.sum():
                break
            end, general = part, self._on(part).general(part)
            drift = general.drift if general else None
            untested = drift is None and count * _UNTESTED > len(blocks.times)
            moves = drift is not None and np.any(drift.chances < FALSE_ALARM)
            if not (untested or moves) or (count := count // 2) < _SHORTEST:
                break
        return end, general

    def __call__(self, blocks: SensorBlocks, like: WhitenedModel | None = None) -> Found:
        """The model, and its warnings. ``like`` is that of almost the same values."""
        start, warnings = like, list[str]()
        if not (start and np.array_equal(start.sensors.active, blocks.active)):
            end = blocks.last(self.still) if self.still else self.still_end(blocks)[0]
            start, warnings = self._on(end)(end)
        assert isinstance(start, LinearModel)
        known = self.constant.rules, self.constant.inputs, self.bending
        model = fit_moving(start, blocks, *known, seeks_terms=self.constant.rank is None)
        model.steps = start.steps
        return model, [text for text in warnings if text in _STILL_HOLD]


def keeps_its_size(values: Array) -> bool:
    """Whether (m,) values about zero have far less kurtosis than any that noise drives."""
    squares, gaussian = np.abs(values) ** 2, 3 if np.isrealobj(values) else 2
    return bool(np.nanmean(squares**2) < _EVEN * gaussian * np.nanmean(squares) ** 2)


def may_be_kept_going(general: GeneralFit | None, snapshots: int) -> bool:
    """By the fit of a still end, or for want of one by the length of the record."""
    return general.driven_share(_LIFETIMES) > 0.5 if general else snapshots >= LONG
