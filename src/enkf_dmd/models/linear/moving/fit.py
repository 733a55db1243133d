"""From constant rates on the end of a record to curves over all of it.

The record is widened backwards in stages, so that no mode is lost on the way. In each stage the
curves and the other parameters are improved in turn.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array
from enkf_dmd.core.judging.verdict import convergence
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.linear import lattice
from enkf_dmd.models.linear.components.mode import SLOWEST_DECAY
from enkf_dmd.models.linear.components.pole import Innovations, Pole
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.moving.course import values_at, with_values
from enkf_dmd.models.linear.moving.lines import hidden_lines, with_sizes
from enkf_dmd.models.linear.moving.model import MovingModel
from enkf_dmd.models.linear.moving.monitor import Monitor, amplitudes_of, modes_to_follow, spans_of
from enkf_dmd.models.linear.moving.scores import GROWTH, STRENGTH, epoch_starts, read
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.descent import polish
from enkf_dmd.models.linear.structural.fit import evidence_of, model_of
from enkf_dmd.models.linear.structural.search import improve, with_earlier_events

_EPOCHS, _SHORTEST, _LONGEST = 160, 16, 256  # in a record, unless they would be shorter or longer
_WIDENING = 3  # times as many snapshots at each stage
_ROUNDS = 8  # of one stage
_SETTLED = 0.3  # standard errors by which a last round moves the curves, as a root mean square
_FINEST = 0.02  # of a peak's width: a smaller error matters to nobody
_TOLERANCE = 1.0  # nats that are worth another step in the other parameters
_SEARCH = 2 * effort.BILLION  # for terms that the end of the record did not show


def _tunable(structure: Structure, span: float) -> Structure:
    poles, noise = structure.of(Pole), structure.of(Innovations)
    rates = (complex(min(x.rate.real, -SLOWEST_DECAY / span), x.rate.imag) for x in poles)
    new = [x.but(rate=rate, first=0j, tunable=True) for x, rate in zip(poles, rates, strict=True)]
    return structure.replacing([*poles, *noise], [*new, *(x.but(tunable=True) for x in noise)])


class _Descent:
    """Towards the curves and the parameters that fit a series best."""

    def __init__(self, length: int, bending: tuple[float, float] | None) -> None:
        self._length, self._bending = length, bending
        self.monitor: Monitor | None = None
        self.settled = True

    def _with_curves(self, trial: Trial, starts: Array) -> Trial:
        """One step. No curve moves by more than its half-width, where the readings hold."""
        series, structure = trial.series, trial.structure
        if not (modes := modes_to_follow(structure, series)):
            self.monitor, self.settled = None, True
            return trial
        channels, spans = (
            series.channels - trial.signal(trial.diffuse.mean),
            spans_of(series.times, starts),
        )
        found = read(
            structure, trial.system, series, channels, amplitudes_of(modes, structure), starts
        )
        old = values_at(structure, modes, spans[:, 0])
        rates, readings = (
            np.array([x.rate for x in modes]),
            found._replace(values=old + found.values),
        )
        monitor = Monitor(rates, spans, readings, bending=self._bending).judged()
        (values, variances), reach = monitor.table(), np.ones(old.shape)
        reach[:, :-1, :STRENGTH] = 2 * np.abs(old[:, :-1, GROWTH, None]) + 1 / self._length
        step = np.clip(values - old, -reach, reach)
        step[..., GROWTH] = np.minimum(step[..., GROWTH], reach[..., GROWTH] / 3)
        moves = ((values - old) ** 2 / (variances + (_FINEST * reach) ** 2))[..., :STRENGTH]
        stable = series.rules.growth != "free"
        moved = with_values(structure, modes, spans[1:, 0], old + step, series.span, stable)
        present = [moved.terms[structure.index(mode)] for mode in modes]
        if (after := attempt(series, moved, trial)) is None:
            self.settled = False
            return trial
        self.monitor = replace(monitor, rates=np.array([vars(x)["rate"] for x in present]))
        self.settled = bool(np.median(moves, axis=0).max() < _SETTLED**2)
        return after

    def starts(self, series: Series) -> Array:
        """The first places (B,) of its epochs."""
        return epoch_starts(series.times, self._length)

    def __call__(self, trial: Trial, tunes: bool) -> Trial:
        """Rounds until the curves rest. If it ``tunes``, the other parameters move too."""
        starts, gain = self.starts(trial.series), np.inf if tunes else 0.0
        for done in range(_ROUNDS):
            progress.report("following the rates")
            if done and gain > _TOLERANCE * len(trial.structure.amplitudes):
                trial, gain = polish(trial, _TOLERANCE, 1)
            trial = self._with_curves(with_sizes(trial, starts), starts)
            if self.settled and (done or not tunes):
                break
        return trial


def _stages(series: Series, first: int) -> Iterator[Series]:
    count, stages = (
        len(series.times),
        int(np.ceil(np.log(len(series.times) / first) / np.log(_WIDENING))),
    )
    for length in np.geomspace(first, count, stages + 1)[:-1]:
        yield series.part(slice(-int(length), None))
    yield series


def _in_coordinates(
    start: LinearModel, blocks: SensorBlocks, rules: Rules, inputs: HeldInputs | None
) -> tuple[Series, Array]:
    """The record as that model sees it, and its (m, k) coordinates with any empty snapshots."""
    whitened = np.vstack([block for _, block in start.sensors.whitened(blocks)])
    values, errors = start.lift.coordinates(whitened), blocks.active_errors
    if errors is not None:
        values, errors = start.lift.weighted(whitened, errors)
    structure, kept = start.tracker.structure, ~np.isnan(values).all(axis=1)
    given, times = structure.noise if start.noise_given else None, blocks.times[kept]
    series = Series(times, values[kept], are_whole_steps(times), given, rules, inputs)
    series = replace(series, errors=None if errors is None else errors[kept])
    return lattice.record(series) if structure.is_discrete else series, values


def fit_moving(
    start: LinearModel,
    blocks: SensorBlocks,
    rules: Rules,
    inputs: HeldInputs | None,
    bending: tuple[float, float] | None,
    seeks_terms: bool,
) -> MovingModel:
    """Fit ``blocks``, from a ``start`` that was fitted to their last snapshots or to all."""
    series, values = _in_coordinates(start, blocks, rules, inputs)
    length = int(np.clip(len(series.times) // _EPOCHS, _SHORTEST, _LONGEST))
    descent = _Descent(length, bending)
    structure = _tunable(start.with_its_past(start.first_time).structure, series.span)
    with np.errstate(all="ignore"):  # an unstable trial overflows, and is then passed over
        for part in _stages(series, min(len(start.times), len(series.times))):
            trial = descent(Trial(part, structure), tunes=True)
            structure = trial.structure
        for each in hidden_lines(trial, descent.starts(series)) if seeks_terms else ():
            other = _Descent(length, bending)
            rival = (rival := attempt(series, each)) and other(rival, tunes=True)
            if rival and criterion(rival) < criterion(trial):
                trial, descent = rival, other
        if seeks_terms and not trial.is_white:
            with effort.within(effort.Budget(_SEARCH)):
                fuller = improve(trial, [Role.REGRESSION] if structure.is_discrete else tuple(Role))
                fuller = with_earlier_events(fuller) if not structure.is_discrete else fuller
            trial = trial if fuller is trial else descent(fuller, tunes=True)
    sensors, lift = start.sensors, Lift.of(start.lift.loadings, start.lift.means)
    known = blocks.times, values, blocks.active_errors
    plain = model_of(trial, sensors, lift, sensors.whitened(blocks), *known)
    evidence = evidence_of(trial, plain, blocks, [convergence(descent.settled, poor=False)])
    model = MovingModel.of(plain, descent.monitor, length)
    model.evidence = replace(evidence, modes=None)  # a peak that moves confirms no rate
    return model
