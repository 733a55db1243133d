"""Make a fitted model ready for an event in the snapshots that come next."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, chunks, energy, with_diagonal
from enkf_dmd.core.fitted.whitened import WhitenedModel
from enkf_dmd.core.rules import Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import MOST_SENSORS
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.whitening import Whitened
from enkf_dmd.core.whole_steps import are_whole_steps
from enkf_dmd.models.linear.components.free_mode import FreeMode, Held
from enkf_dmd.models.linear.components.level_shift import LevelShift
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.mode import MOST_STATES, Mode
from enkf_dmd.models.linear.components.onset import Onset
from enkf_dmd.models.linear.components.trend import Offset
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Term, with_width
from enkf_dmd.models.linear.structural.fit import model_of

_DIFFUSE = 10  # times the surprise so far, which a slow swing may yet exceed


def _with_term(model: LinearModel, term: Term, spread: float = 0.0) -> LinearModel:
    """With a term that has no parameters, and one regressor at most.

    Its coefficients begin at zero. With no ``spread``, the record so far has shown them to be.
    """
    tracker, lift = model.tracker, model.lift
    structure = tracker.structure.adding(term)
    errors = model.errors.with_idle_term(structure.index(term))
    if not term.regressors(structure.real):
        return replace(model, tracker=replace(tracker, structure=structure), errors=errors)
    owner, channels = (
        [x is term for x in structure.regressed].index(True),
        len(tracker.system.noise),
    )
    design = replace(
        tracker.design,
        terms=structure.regressed,
        anchors=np.insert(tracker.design.anchors, owner, 0),
    )
    column = np.flatnonzero(design.groups[structure.regressors_of(term).start])
    unknowns, count = column.repeat(channels) * channels, model.varying.snapshots
    places, variance = (
        tracker.slices[1].start + unknowns,
        spread**2 or structure.noise.mean() / count,
    )
    belief = tracker.belief._replace(
        mean=np.insert(tracker.belief.mean, places, 0),
        covariance=with_diagonal(tracker.belief.covariance, places, variance),
    )
    return replace(
        model,
        tracker=replace(tracker, structure=structure, design=design, belief=belief),
        errors=errors._replace(lever=np.insert(errors.lever, unknowns, 0, axis=0)),
        regressor_errors=np.insert(model.regressor_errors, owner, 0, axis=0),
        lift=lift.with_regressor(column, spread**-2 if spread else count),
    )


def _size(model: LinearModel, surprises: Array) -> float:
    """A diffuse prior's spread, from the (d, n) errors of the forecasts."""
    whitened = np.nan_to_num(model.sensors.known(surprises)[0])
    return _DIFFUSE * float(np.sqrt(energy(whitened, axis=0).max()))


def _dated(model: LinearModel, time: float) -> float:
    """No later than its snapshot's stamp, nor than the step at which that is counted."""
    return min(time, float(model.step_of(np.array(time))))


def with_level_shift(model: LinearModel, time: float, surprises: Array) -> LinearModel:
    """Ready for a jump of the level at that time."""
    model = model if model.tracker.structure.of(Offset) else _with_term(model, Offset())
    return _with_term(model, LevelShift(_dated(model, time)), _size(model, surprises))


def struck_by(model: LinearModel, time: float, moves: Mapping[Any, float]) -> LinearModel:
    """With an impulse at that time, which may move each mode's amplitude that far at least."""
    size = max((move / x.struck for x, move in moves.items() if x.struck), default=1.0)
    struck = (x.but(struck=x.struck or move / size) for x, move in moves.items())
    tracker = replace(model.tracker, structure=model.tracker.structure.replacing([*moves], struck))
    return _with_term(replace(model, tracker=tracker), Onset(_dated(model, time), float(size)))


def with_onset(model: LinearModel, time: float, surprises: Array) -> LinearModel | None:
    """Ready for a blow at that time, if it has any mode that could ring."""
    modes = [x for x in model.tracker.structure.of(Mode) if x.struck or x.rate.real < 0]
    wanted = _size(model, surprises)
    moves = {x: wanted / float(np.linalg.norm(x.loading) + TINY) for x in modes}
    return struck_by(model, time, moves) if moves else None


def _rebuilt(old: WhitenedModel, lift: Lift, series: Series, structure: Structure) -> LinearModel:
    """A model of the same signal and the same noise, in other terms."""
    times, count = series.times, len(lift.means)
    parts = chunks(count, len(times))
    signal = SensorBlocks(lambda: (old.signal(times, rows) for rows in parts), count, times)
    blocks = Whitened(signal, np.full(1, signal.scale), np.zeros(1))
    model = model_of(Trial(series, structure), old.sensors, lift, blocks, times, series.values)
    noise = structure.noise * series.parts
    left = np.maximum(old.noise_variances() - np.abs(lift.loadings) ** 2 @ noise, 0)
    lift.squares = left * np.maximum(lift.counts - lift.cross.shape[1], 1) * lift.has_rest
    return model


def _signal(model: WhitenedModel, loadings: Array, times: Array) -> Array:
    """In the coordinates (m, k)."""
    parts = chunks(len(loadings), len(times))
    return np.sum([model.signal(times, rows).T @ loadings[rows].conj() for rows in parts], axis=0)


def with_free_ring_downs(model: LinearModel, past: Callable[[], Array]) -> LinearModel:
    """Its decaying lines as modes that a blow can strike."""
    lines = [x for x in model.tracker.structure.of(Line) if x.grows and x.rate.real < 0]
    return with_free_modes(model, lines, past)


def with_free_modes(
    model: LinearModel, lines: list[Line], past: Callable[[], Array]
) -> LinearModel:
    """With a mode for each harmonic of those lines, if it can be rebuilt at the ``past`` times."""
    structure, design = model.tracker.structure, model.tracker.design
    if not lines or model.monitor or (structure.amplitudes and not model.keep_history):
        return model
    if model.keep_history:
        series = model.record()
    else:
        times, whole = past(), model.tracker.whole_steps
        values = _signal(model, model.lift.loadings, times)
        series = Series(times, values, whole, structure.noise, Rules(growth=model.growth))
    sizes, modes = design.to_complex @ model.tracker.coefficients, []
    for line in lines:
        held = Held.NOTHING if line.grows else Held.GROWTH
        shapes = sizes[structure.regressors_of(line)]
        for own, shape in zip(line.regressors(series.real), shapes, strict=True):
            loading = with_width(shape, 1 + (own.has_phase or not series.real))
            modes.append(FreeMode(own.rate, loading, start=1.0, held=held))
    lift = Lift.of(model.lift.loadings, model.lift.means, model.lift.level)
    rebuilt = _rebuilt(model, lift, series, structure.without(*lines).adding(*modes))
    return replace(rebuilt, band=model.band)


def as_linear(model: WhitenedModel, past: Callable[[], Array], growth: str) -> LinearModel | None:
    """A model that can take up events, unless it has too many rates to become one.

    Constant rates under white noise are fitted to their own signal at the ``past`` times. That
    gives the same estimates and information as the record would, which need not have been kept.
    """
    if isinstance(model, LinearModel):
        return model
    result, sensors, times = model.decompose(), model.sensors, past()
    real = np.isrealobj(model.signal(times[:1], slice(1)))
    if len(result.rates) > MOST_STATES:
        return None
    shapes = np.asarray(result.modes * result.amplitudes)[sensors.active] / sensors.units[:, None]
    loadings = np.eye(len(shapes), dtype=float if real else complex)
    if len(shapes) > max(MOST_SENSORS, len(result.rates)):
        basis = np.where(result.rates.imag < 0, shapes.imag, shapes.real) if real else shapes
        loadings = np.linalg.qr(basis if basis.size else loadings[:, :1])[0]
    terms: list[Term] = [Offset()] * ("offset" in result.kinds)
    for rate, kind, shape in zip(
        result.rates, result.kinds, shapes.T @ loadings.conj(), strict=True
    ):
        turns = not real or (rate.imag != 0 and rate.conjugate() in result.rates)
        if kind == "offset" or (real and turns and rate.imag < 0):
            continue
        if kind in ("ring-down", "decay"):
            terms.append(FreeMode(complex(rate), with_width(shape, 1 + turns), start=1.0))
        else:
            grows = kind == "growing"
            terms.append(Line(complex(rate.real * grows, rate.imag), turns=turns, grows=grows))
    noise = np.full(loadings.shape[1], model.noise_variances().mean() / (1 if real else 2))
    values, rules = _signal(model, loadings, times), Rules(growth=growth)
    series = Series(times, values, are_whole_steps(times), noise, rules)
    lift = Lift.of(loadings, np.zeros(len(shapes), loadings.dtype))
    return _rebuilt(model, lift, series, Structure(noise, real).adding(*terms))
