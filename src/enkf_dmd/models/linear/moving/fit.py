"""From constant rates on the end of a record to curves over all of it.

The record is widened backwards in stages, so that no mode is lost on the way. In each stage the
curves and the other parameters are improved in turn. A steady line gets a curve for its size, and a
mode that keeps its phase for too long is also tried as a line beside a broader mode.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from enkf_dmd import progress
from enkf_dmd.core.arrays import Array, energy
from enkf_dmd.core.judging.verdict import convergence
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import Coordinates, coordinates_of
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.linear import lattice
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.moving.course import values_at, with_values
from enkf_dmd.models.linear.moving.lines import hidden_lines, with_sizes, without_idle_overtones
from enkf_dmd.models.linear.moving.model import MOVING, MovingModel
from enkf_dmd.models.linear.moving.monitor import Monitor, amplitudes_of, modes_to_follow, spans_of
from enkf_dmd.models.linear.moving.poles import tunable, with_modest_gains
from enkf_dmd.models.linear.moving.scores import GROWTH, STRENGTH, Readings, epoch_starts, read
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.parameters import Parameters
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.term import Role
from enkf_dmd.models.linear.structural.criterion import criterion
from enkf_dmd.models.linear.structural.descent import polish
from enkf_dmd.models.linear.structural.fit import evidence_of, model_of
from enkf_dmd.models.linear.structural.search import improve

_EPOCHS, _SHORTEST, _LONGEST = 160, 16, 256  # in a record, unless they would be shorter or longer
_WIDENING = 3  # times as many snapshots at each stage
_ROUNDS = 8  # of one stage
_SETTLED = 0.3  # standard errors by which a last round moves the curves, in the median
_CATCHING_UP = 2  # the same in any one epoch: the curve has not yet reached a fast swing there
_FINEST = 0.02  # of a peak's width: a smaller error matters to nobody
_TOLERANCE = 1.0  # nats that are worth another step in the other parameters
_SHARES = (1.0, 0.4, 0.1)  # of a step, that are tried: readings overshoot where blows fall
_OVERSHOT = 0.05  # nats for each value: fixed shapes lose less by a right step
_STAGE, _FOR_EACH_VALUE = 3 * effort.BILLION, 3e4  # the work that a stage may do
_SEARCH = 2 * effort.BILLION  # for terms that the end of the record did not show


def _affordable_share(trial: Trial) -> float:
    """Of its series, on which the filter can be run once for each parameter."""
    return min(2 * _STAGE / (len(Parameters(trial).vector) * trial.filter.work + 1), 1.0)


@dataclass
class _Descent:
    """Towards the curves and the parameters that fit best, with epochs of about that ``length``."""

    length: int
    bending: tuple[float, float] | None
    tunes: bool
    monitor: Monitor | None = None
    settled: bool = True
    _is_catching_up: bool = False

    def starts(self, series: Series) -> Array:
        """The first places (B,) of its epochs."""
        return epoch_starts(series.times, self.length)

    def _step(self, old: Array, monitor: Monitor) -> Array:
        """From the ``old`` values towards the curves, as far as the readings hold."""
        (values, variances), reach = monitor.table(), np.ones(old.shape)
        reach[:, :-1, :STRENGTH] = 2 * np.abs(old[:, :-1, GROWTH, None]) + 1 / self.length
        moves = (values - old) ** 2 / (variances + (_FINEST * reach) ** 2)
        self.settled = bool(np.median(moves[..., :STRENGTH], axis=0).max() < _SETTLED**2)
        self._is_catching_up = bool(moves[..., :STRENGTH].max() > _CATCHING_UP**2)
        step = np.clip(values - old, -reach, reach)
        step[..., GROWTH] = np.minimum(step[..., GROWTH], reach[..., GROWTH] / 3)
        return old + step

    def _with_curves(self, trial: Trial, starts: Array) -> Trial:
        series, structure = trial.series, trial.structure
        if not (modes := modes_to_follow(structure, series)):
            self.monitor, self.settled, self._is_catching_up = None, True, False
            return trial
        channels = series.channels - trial.signal(trial.diffuse.mean)
        places, spans = amplitudes_of(modes, structure), spans_of(series.times, starts)
        errors, information = read(structure, trial.system, series, channels, places, starts)
        old, rates = values_at(structure, modes, spans[:, 0]), trial.system.rates[places]
        for share in _SHARES:
            readings = Readings(old + share * errors, information)
            monitor = Monitor(rates, spans, readings, bending=self.bending).judged()
            known = self._step(old, monitor), series.span, series.rules.growth != "free"
            after = attempt(series, with_values(structure, modes, spans[1:, 0], *known), trial)
            if after and after.cost < trial.cost + _OVERSHOT * series.count:
                break
        self.monitor = replace(monitor, rates=(after or trial).system.rates[places])
        self.settled = self.settled and share == 1
        return after or trial

    def __call__(self, trial: Trial) -> Trial:
        """Rounds until the curves rest. If it ``tunes``, so do the others while that pays."""
        starts = self.starts(trial.series)
        gain = np.inf if self.tunes and _affordable_share(trial) == 1 else 0.0
        trial = self._with_curves(with_sizes(trial, starts), starts)
        with effort.within(effort.Budget(max(_STAGE, _FOR_EACH_VALUE * trial.series.count))):
            for _ in range(_ROUNDS):
                progress.report("following the rates")
                if gain > _TOLERANCE * len(trial.structure.amplitudes):
                    trial, gain = polish(trial, _TOLERANCE, 1)
                trial = self._with_curves(with_sizes(trial, starts), starts)
                if (self.settled and not self._is_catching_up) or effort.is_spent():
                    break
        return trial


def _stages(series: Series, first: int) -> Iterator[Series]:
    """Ever longer ends of a series, from one of about ``first`` snapshots to all of it."""
    count = len(series.times)
    stages = max(int(np.ceil(np.log(count / first) / np.log(_WIDENING))), 0)
    for length in np.geomspace(first, count, stages + 1)[:-1]:
        yield series.part(slice(-int(length), None))
    yield series


def _improved(trial: Trial, roles: list[Role]) -> Trial:
    with effort.within(effort.Budget(_SEARCH)):
        return improve(trial, roles)


def _with_trend(trial: Trial) -> Trial:
    """With the trend or the level shifts that running sums of its innovations ask for, if any."""
    innovations = trial.innovations
    sums = np.abs(np.cumsum(innovations, axis=0)).max(axis=0) / np.sqrt(energy(innovations, axis=0))
    wanders = special.kolmogorov(np.nanmax(sums)) < FALSE_ALARM
    return _improved(trial, [Role.TREND]) if wanders else trial


def _with_more_terms(trial: Trial, descent: _Descent) -> tuple[Trial, _Descent]:
    """Those that the end of the record did not show."""
    trial = without_idle_overtones(trial)
    for structure in hidden_lines(trial, descent.starts(trial.series)):
        other, start = replace(descent), attempt(trial.series, structure)
        if start and criterion(rival := other(start)) < criterion(trial):
            trial, descent = rival, other
    if trial.is_white:
        return trial, descent
    fuller = _improved(trial, [Role.REGRESSION] if trial.structure.is_discrete else list(Role))
    return trial if fuller is trial else descent(fuller), descent


def _as_seen(
    start: LinearModel, blocks: SensorBlocks, rules: Rules, inputs: HeldInputs | None
) -> tuple[Series, Coordinates]:
    """The whole record, in the coordinates of that model."""
    view, errors = coordinates_of(blocks, None, (start.sensors, start.lift)), blocks.active_errors
    if errors is not None:
        whitened = np.vstack([block for _, block in view.sensors.whitened(blocks)])
        values, errors = view.lift.weighted(whitened, errors)
        view = view._replace(values=values)
    structure, kept = start.tracker.structure, ~np.isnan(view.values).all(axis=1)
    given, times = structure.noise if start.noise_given else None, blocks.times[kept]
    series = Series(times, view.values[kept], are_whole_steps(times), given, rules, inputs)
    series = replace(series, errors=None if errors is None else errors[kept])
    return lattice.record(series) if structure.is_discrete else series, view


def fit_moving(
    start: LinearModel,
    blocks: SensorBlocks,
    rules: Rules,
    inputs: HeldInputs | None,
    bending: tuple[float, float] | None,
    seeks_terms: bool,
) -> MovingModel:
    """Fit ``blocks``, from a ``start`` with constant rates on their last snapshots.

    It may also be the fit of almost the same values, of which only the curves then change.
    """
    series, (sensors, lift, values, *_) = _as_seen(start, blocks, rules, inputs)
    length = np.clip(len(series.times) // _EPOCHS, _SHORTEST, _LONGEST)
    is_first = start.name != MOVING
    descent, seeks_terms = _Descent(int(length), bending, tunes=is_first), seeks_terms and is_first
    structure = tunable(start.with_its_past(start.first_time).structure, series.span)
    with np.errstate(all="ignore"):  # an unstable trial overflows, and is then passed over
        parts = _stages(series, len(start.times))
        trial = descent(with_modest_gains(Trial(next(parts), structure)))
        for part in parts:
            trial = Trial(part, trial.structure)
            trial = descent(_with_trend(trial) if seeks_terms else trial)
        trial, descent = _with_more_terms(trial, descent) if seeks_terms else (trial, descent)
    known = blocks.times, values, blocks.active_errors
    count = max(int(_affordable_share(trial) * len(series.times)), length)
    sample = Trial(series.part(slice(-count, None)), trial.structure)
    plain = model_of(trial, sensors, lift, sensors.whitened(blocks), *known, sample)
    evidence = evidence_of(trial, plain, blocks, [convergence(descent.settled, poor=False)])
    monitor = descent.monitor
    if monitor and not descent.settled:  # its jumps may be those of the descent
        monitor = replace(monitor, changes=(), final=series.times[-1])
    model = MovingModel.of(plain, monitor, descent.length)
    model.evidence = replace(evidence, modes=None)  # a peak that moves confirms no rate
    return model
