"""Steady lines that come and go, such as a machine's. Near a mode, one looks like lost damping."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.judging.whiteness import FALSE_ALARM
from enkf_dmd.core.whole_steps import fill_their_steps, on_steps
from enkf_dmd.models.linear.components.drift import SizedLine
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.oscillator import Oscillator
from enkf_dmd.models.linear.moving.course import values_at, with_values
from enkf_dmd.models.linear.moving.curves import Curve
from enkf_dmd.models.linear.moving.monitor import amplitudes_of, modes_to_follow, spans_of
from enkf_dmd.models.linear.moving.scores import GROWTH
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import as_channels
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.structural.criterion import criterion

_PADDING = 4  # frequencies for each that the record resolves
_CHANCE = 0.3  # that noise gives a mode such a peak: the criterion then decides


def _with_size(trial: Trial, line: Line, starts: Array) -> Trial:
    series, design = trial.series, trial.design
    knots = spans_of(series.times, starts).mean(axis=1)
    plain = SizedLine(**vars(line)).but(knots=(0.0,), sizes=(1.0,))
    design = replace(design, terms=tuple(plain if x is line else x for x in design.terms))
    curves = design.curves(series.times)[:, trial.structure.regressors_of(line)]
    column = trial.filter.whiten(as_channels(curves @ trial.sizes_of(line), series.real)[None])[0]
    information, scores = (
        np.add.reduceat(np.sum(column * x, axis=1), starts) for x in (column, trial.innovations)
    )
    old = line.envelope(knots, 0, 1)
    readings = (1 if old is None else old) + scores / (information + TINY)
    curve = Curve.through(knots, readings, information + TINY, scale=1)
    if old is None and curve.constant > FALSE_ALARM:
        return trial
    sizes = curve.smoothed[0] / np.abs(curve.smoothed[0]).max()
    sized = trial.structure.replacing([line], [plain.but(knots=(*knots,), sizes=(*sizes,))])
    return min(trial, attempt(series, sized, trial) or trial, key=lambda each: each.plain_cost)


def with_sizes(trial: Trial, starts: Array) -> Trial:
    """Each line with a size for each epoch, if one for all will not do."""
    for line in trial.structure.of(Line):
        if type(line) in (Line, SizedLine) and not (line.grows or line.wander):
            trial = _with_size(trial, line, starts)
    return trial


def without_idle_overtones(trial: Trial) -> Trial:
    """A short end of the record may have suggested some that all of it does not bear out."""
    while True:
        structure = trial.structure
        lines = (line for line in structure.of(Line) if line.harmonics > 1 and not line.wander)
        fewer = (structure.replacing([x], [x.but(harmonics=x.harmonics - 1)]) for x in lines)
        best = min(
            [trial, *filter(None, (attempt(trial.series, x, trial) for x in fewer))], key=criterion
        )
        if best is trial:
            return trial
        trial = best


def hidden_lines(trial: Trial, starts: Array) -> Iterator[Structure]:
    """For each driven mode that keeps its phase too long: a line, and the mode at its broadest.

    One that is no broader than a line gives way to it.
    """
    series, structure, times = trial.series, trial.structure, trial.series.times
    if not fill_their_steps(times) or series.rules.driven:
        return
    modes, run = modes_to_follow(structure, series), Run(trial.system, series)
    states = run.smoothed(run.track(series.channels - trial.signal(trial.diffuse.mean)))
    amplitudes = run.amplitudes(states)[:, amplitudes_of(modes, structure)]
    energies = np.add.reduceat(np.abs(amplitudes) ** 2, starts)
    even = np.nan_to_num(on_steps(times, amplitudes))
    powers = np.abs(fft.fft(even, fft.next_fast_len(_PADDING * len(even)), axis=0)) ** 2
    values = values_at(structure, modes, times[starts])
    for j, mode in enumerate(modes):
        if mode.width == 1 or (decays := -values[:, j, GROWTH]).min() <= 0:
            continue
        angle = 2 * np.pi * fft.fftfreq(len(powers))[powers[:, j].argmax()]
        line = Line(1j * (abs(angle) if series.real else angle))
        if isinstance(mode, Oscillator) and decays.max() * series.span < np.pi:
            yield structure.swapping(mode, line)
            continue
        # A driven amplitude adds up coherently for about one e-folding on each side.
        usual, tries = 2 * energies[:, j] @ (1 / decays), 1 + decays.min() * series.span / np.pi
        if powers[:, j].max() > usual * np.log(tries / _CHANCE):
            broad = values.copy()
            broad[:, j, GROWTH] = -decays.max()
            rest = with_values(structure, modes, times[starts[1:]], broad, series.span, stable=True)
            yield rest.adding(line)
