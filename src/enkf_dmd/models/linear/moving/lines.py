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
from enkf_dmd.models.linear.moving.course import values_at, with_values
from enkf_dmd.models.linear.moving.curves import Curve
from enkf_dmd.models.linear.moving.monitor import amplitudes_of, modes_to_follow, spans_of
from enkf_dmd.models.linear.moving.scores import GROWTH
from enkf_dmd.models.linear.statespace.likelihood import Trial, attempt
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import as_channels
from enkf_dmd.models.linear.statespace.structure import Structure

_PADDING = 4  # frequencies for each that the record resolves
_CLEAR = 4  # times the power that a mode's narrowest peak gives its best frequency, on average


def with_sizes(trial: Trial, starts: Array) -> Trial:
    """Each line with a size for each epoch, if one for all will not do."""
    series, times = trial.series, trial.series.times
    for place, line in enumerate(trial.structure.terms):
        if type(line) not in (Line, SizedLine) or vars(line)["grows"] or vars(line)["wander"]:
            continue
        line, design = trial.structure.terms[place], trial.design
        plain = SizedLine(**vars(line) | {"edges": (), "sizes": (1.0,)})
        curves = replace(design, terms=tuple(plain if x is line else x for x in design.terms))
        own = curves.curves(times)[:, trial.structure.regressors_of(line)] @ trial.sizes_of(line)
        column = trial.filter.whiten(as_channels(own, series.real)[None])[0]
        information, scores = (
            np.add.reduceat(np.sum(column * x, axis=1), starts) for x in (column, trial.innovations)
        )
        old = line.envelope(times[starts], 0, 1)
        readings = (1 if old is None else old) + scores / (information + TINY)
        curve = Curve.through(spans_of(times, starts).mean(axis=1), readings, information + TINY, 1)
        if old is not None or curve.constant < FALSE_ALARM:
            sizes = curve.smoothed[0] / np.abs(curve.smoothed[0]).max()
            sized = plain.but(edges=(*times[starts[1:]],), sizes=(*sizes,))
            trial = attempt(series, trial.structure.replacing([line], [sized]), trial) or trial
    return trial


def hidden_lines(trial: Trial, starts: Array) -> Iterator[Structure]:
    """For each driven mode that keeps its phase for too long, a line and the mode at its broadest."""
    series, structure = trial.series, trial.structure
    if not fill_their_steps(series.times) or series.rules.driven:
        return
    modes, run = modes_to_follow(structure, series), Run(trial.system, series)
    states = run.smoothed(run.track(series.channels - trial.signal(trial.diffuse.mean)))
    amplitudes = run.amplitudes(states)[:, amplitudes_of(modes, structure)]
    amplitudes = np.nan_to_num(on_steps(series.times, amplitudes))
    count, old = (
        fft.next_fast_len(_PADDING * len(amplitudes)),
        values_at(structure, modes, series.times[starts]),
    )
    for j, (mode, own) in enumerate(zip(modes, amplitudes.T, strict=True)):
        power, decays = np.abs(fft.fft(own, count)) ** 2, -old[:, j, GROWTH]
        # A driven amplitude adds up coherently for about one e-folding on each side.
        usual = (
            2
            * np.add.reduceat(
                np.abs(own) ** 2, (series.times[starts] - series.times[0] + 0.5).astype(int)
            )
            @ (1 / decays)
        )
        if mode.width == 2 and decays.min() > 0 and power.max() > _CLEAR * usual:
            values, frequency = old.copy(), 2 * np.pi * fft.fftfreq(count)[power.argmax()]
            values[:, j, GROWTH] = -decays.max()
            broad = with_values(
                structure, modes, series.times[starts[1:]], values, series.span, True
            )
            yield broad.adding(Line(1j * (abs(frequency) if series.real else frequency)))
