"""Set outliers aside: fit, look at the misfits, and fit again with those values as gaps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array, chunks
from enkf_dmd.core.fitted.whitened import Later, Screen, WhitenedModel
from enkf_dmd.core.judging.outliers import COMMON, find_outliers, find_spikes, without_blows
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.noise import IMPRECISE, are_precise
from enkf_dmd.data.outliers import LEAST_LIMIT, Outliers

# From the data, and perhaps a model of almost the same, to a model and its warnings.
Fit = Callable[[SensorBlocks, WhitenedModel | None], tuple[WhitenedModel, list[str]]]

_ROUNDS = 5  # each fit shows the outliers that the last one's noise hid; two or three are usual
_LEAST_OWN_SHARE = 0.01  # of the noise's variance, that is left to a value which the fit follows
_GLANCE = 2**16  # values
_RESTING = 0.5  # of the values
_SLIGHT = 0.3  # of the noise's energy: outliers with less have not changed the kind of model
_TYPICAL = 25  # noise variances, that a value which is let back in counts for
_SETTLED = 0.03  # of the outliers: once fewer change sides, they are all near the limit
_BEYOND_THE_FIT = 1.5  # times the largest misfit that was kept: tails go on in a stream


class _Verdict(NamedTuple):
    places: Array  # of the outliers, in the flattened (all sensors, all snapshots) matrix
    largest_kept: float  # misfit
    largest_new: float
    new_squares: float


def _places(blocks: SensorBlocks, sensors: Array, snapshots: Array) -> Array:
    """Of values that are given by their (n,) rows and columns in the blocks."""
    rows = np.flatnonzero(blocks.active)[sensors]
    return rows * len(blocks.all_times) + blocks.columns[snapshots]


def _marked(mask: Array, rows: Array) -> Array:
    row, column = np.nonzero(mask)
    return np.array([rows[row], column])


def is_sparse(blocks: SensorBlocks) -> bool:
    """Whether the sensors that move mostly rest at one value, so that spikes are the signal."""
    values = blocks.first()
    values = values[~blocks.stuck[: len(values)]].real
    values = np.sort(values[:: values.size // _GLANCE + 1], axis=1)
    counts = np.sum(values == values, axis=1)
    middle = values[np.arange(len(values)), counts // 2, None]
    resting = np.maximum(np.sum(values == middle, axis=1), np.sum(values == values[:, :1], axis=1))
    return bool(resting.sum() > _RESTING * counts.sum())


def precise_part(blocks: SensorBlocks) -> SensorBlocks:
    """The values that a method should use if it cannot weigh them by their errors."""
    if blocks.errors is None:
        return blocks
    rest = blocks.without(*np.nonzero(~are_precise(blocks.errors)))
    rest.scale = blocks.scale
    return rest if np.array_equal(rest.active, blocks.active) else blocks


def without_spikes(blocks: SensorBlocks) -> SensorBlocks:
    """Less the outliers that show before any fit."""
    return _Sifting(blocks, eager=False).rest


def _spikes(blocks: SensorBlocks, eager: bool) -> Array:
    """A start that outliers cannot spoil. If the first sensors have none, they are rare."""
    blocks = precise_part(blocks)  # a value with a large error of its own would look like a spike
    search = partial(find_spikes, times=blocks.times, total=blocks.counts.sum(), eager=eager)
    values = blocks.first()
    some = chunks(len(values), len(blocks.times), _GLANCE)[0]
    if len(values) > some.stop and not search(values[some]).any():
        return np.zeros(0, int)
    found = blocks.each(
        lambda block, rows: _marked(search(block), rows), np.arange(blocks.shape[0])
    )
    return _places(blocks, *np.hstack(list(found)))


def _judge(model: WhitenedModel, blocks: SensorBlocks, aside: Array, eager: bool) -> _Verdict:
    """Judge all values, by a model that has not seen those at the places ``aside``."""
    sensors, among = np.flatnonzero(blocks.active), np.cumsum(model.sensors.active) - 1
    # The work on a block may go to another machine, and must not take the blocks along.
    times, scale, total = blocks.times, blocks.scale, blocks.counts.sum()
    columns, width, errors = blocks.columns, len(blocks.all_times), blocks.active_errors

    def judged(values: Array, own: Array, starts: Array, *errors: Array) -> _Verdict:
        span, own = slice(own[0], own[-1] + 1), own - own[0]
        values = values * (scale / model.sensors.units[span][own, None])
        signal = model.trusted_signal(times, span)[own]
        variance, level = model.signal_variance(times, span)[own], model.noise_at(times, span)[own]
        if errors and model.weighs_errors:
            level = level * errors[0] ** 2
        elif errors:  # it has left these out anyway, and does not know their noise
            values = np.where(errors[0] > IMPRECISE, np.nan, values)
        unseen = np.isin(places := starts[:, None] + columns, aside)
        # The fit leans towards a value that it has seen, and may miss one that it has not.
        seen = np.maximum(level - variance, _LEAST_OWN_SHARE * level)
        spread = np.sqrt(np.where(unseen, level + variance, seen))
        misfits = (values - signal) / np.where(spread > 0, spread, np.inf)
        outlying = find_outliers(values, signal, misfits, times, total, eager)
        outlying = without_blows(outlying, values, times)
        largest = np.fmax.reduce(np.abs(misfits[~outlying]), initial=0.0)
        new = np.abs(misfits[outlying & ~unseen])
        return _Verdict(places[outlying], largest, new.max(initial=0), new @ new)

    beside = among[sensors], sensors * width, *([] if errors is None else [errors])
    places, kept, new, squares = zip(*blocks.each(judged, *beside), strict=True)
    return _Verdict(np.concatenate(places), float(max(kept)), float(max(new)), float(sum(squares)))


class _Sifting:
    """The values that are set aside so far, and the data without them."""

    def __init__(self, blocks: SensorBlocks, eager: bool) -> None:
        self._blocks, self._eager, self.largest = blocks, eager, 0.0
        self._set_aside(_spikes(blocks, eager))

    def _set_aside(self, places: Array) -> None:
        """Unless they are all that happens in the record."""
        blocks = self._blocks
        rest = blocks.without(*np.divmod(places, len(blocks.all_times))) if len(places) else blocks
        self.aside, self.rest = (places[:0], blocks) if rest.stuck.all() else (places, rest)

    def widen(self, fit: Fit) -> None:
        """Add what stands out from a fit that may be too rough to let any value back in."""
        for _ in range(2):
            verdict = _judge(fit(self.rest, None)[0], self._blocks, self.aside, self._eager)
            if verdict.largest_new < LEAST_LIMIT + 1:
                break
            self._set_aside(np.union1d(self.aside, verdict.places))

    def settle(self, fit: Fit) -> tuple[WhitenedModel, list[str]]:
        """Fit and judge in turn, until few values change sides."""
        (model, warnings), forgiven = fit(self.rest, None), np.zeros(0, int)
        for _ in range(0 if model.is_calm and not len(self.aside) else _ROUNDS):
            aside = self.aside
            outlying, self.largest, new, squares = _judge(model, self._blocks, aside, self._eager)
            outlying = np.union1d(
                outlying, np.intersect1d(aside, forgiven)
            )  # none is let back in twice
            if len(np.setxor1d(outlying, aside)) <= _SETTLED * len(aside) and new < LEAST_LIMIT + 1:
                break
            back = np.setdiff1d(aside, outlying)
            slight = squares + _TYPICAL * len(back) < _SLIGHT * self._blocks.counts.sum()
            forgiven = np.union1d(forgiven, back)
            self._set_aside(outlying)
            model, warnings = fit(self.rest, model if slight else None)
        return model, warnings


def fit_robustly(
    fit: Fit, blocks: SensorBlocks, eager: bool, quick: Fit | None = None
) -> tuple[WhitenedModel, list[str], Outliers]:
    """The fit without the outliers, its warnings, and those values. See `find_outliers`.

    Where they are common, a ``quick`` fit sifts first, as a rich model would try to explain
    those that are left.
    """
    sifting = _Sifting(blocks, eager)
    if quick and len(sifting.aside) > COMMON * blocks.counts.sum():
        sifting.widen(quick)
    model, warnings = sifting.settle(fit)
    aside, largest = sifting.aside, sifting.largest
    sensors, snapshots = np.divmod(aside, len(blocks.all_times))
    outliers = Outliers(
        count=len(aside),
        sensors=sensors.tolist(),
        steps=blocks.all_times[snapshots].tolist(),
        limit=max(LEAST_LIMIT, _BEYOND_THE_FIT * largest),
    )
    return model, warnings, outliers


def screen(model: WhitenedModel, outliers: Outliers, later: Later) -> Screen:
    """What `WhitenedModel.take_in` asks about those snapshots."""

    def tamed(index: int) -> Array:
        one = later.part(index, index + 1)
        outlying = outliers.judge(model.misfits(one)[0], float(one.steps[0]))
        return np.where(outlying, np.nan, one.values[:, 0])

    return tamed
