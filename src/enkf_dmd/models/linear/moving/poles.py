"""The poles of a general fit, made ready for a descent, and described anew after it."""

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.models.linear.components.mode import SLOWEST_DECAY
from enkf_dmd.models.linear.components.pole import Innovations, Pole
from enkf_dmd.models.linear.general.poles import ALONE
from enkf_dmd.models.linear.model import LinearModel
from enkf_dmd.models.linear.statespace.forcing import response
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.parameters import Parameters
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.system import system_of
from enkf_dmd.models.linear.statespace.term import Role

_WIDER = 1e-6  # the precision of the feed-through, which then takes all that it can explain


def tunable(structure: Structure, span: float) -> Structure:
    """With any poles stable, and with parameters."""
    poles, noise = structure.of(Pole), structure.of(Innovations)
    rates = (complex(min(x.rate.real, -SLOWEST_DECAY / span), x.rate.imag) for x in poles)
    new = [x.but(rate=rate, first=0j, tunable=True) for x, rate in zip(poles, rates, strict=True)]
    return structure.replacing([*poles, *noise], [*new, *(x.but(tunable=True) for x in noise)])


def with_modest_gains(trial: Trial) -> Trial:
    """The response anew, under the prior that none of its parts is much larger than the data.

    An input with a narrow band, such as a rotor's, leaves the gains open. Huge parts that cancel
    each other then fit as well, but would seem to fix the rates, as any change uncovers them.
    If the feed-through alone explains as much, the poles lose their gains.
    """
    series, parameters = trial.series, Parameters(trial)
    if not any(pole.gains is not None for pole in trial.structure.of(Pole)):
        return trial
    vector = parameters.vector.copy()
    gains, direct = (
        np.r_[tuple(x.numbers for x in parameters.entries if x.parameter.field == name)]
        for name in ("gains", "matrix")
    )
    vector[places := np.append(gains, direct)] = 0

    def part(place: int) -> Array:
        unit = parameters.structure(vector + np.eye(1, len(vector), place)[0])
        return np.asarray(response(system_of(unit, series.whole_steps), series))

    parts = np.array([*map(part, places), *trial.columns])
    whitened = trial.filter.whiten(parts).reshape(len(parts), -1)
    prior = energy(parts.reshape(whitened.shape), axis=1) / energy(series.channels) + TINY
    prior[len(gains) :] *= _WIDER
    scores = whitened @ trial.filter.whiten(series.channels[None]).ravel()
    precision = whitened @ whitened.T + np.diag(prior)

    def fitted(own: slice) -> tuple[Array, float]:
        """Some of the numbers alone, and twice the logarithm of the evidence for them."""
        mean = np.linalg.solve(precision[own, own], scores[own])
        volume = np.linalg.slogdet(precision[own, own])[1] - np.log(prior[own]).sum()
        return mean, mean @ scores[own] - volume

    (every, for_gains), (rest, against) = fitted(slice(None)), fitted(slice(len(gains), None))
    if for_gains > against:
        vector[places] = every[: len(places)]
        return Trial(series, parameters.structure(vector))
    vector[direct] = rest[: len(direct)]
    structure = parameters.structure(vector)
    poles = structure.of(Pole)
    return Trial(series, structure.replacing(poles, (pole.but(gains=None) for pole in poles)))


def described(pole: Pole, model: LinearModel) -> Pole:
    """With the power and the kind that it has in the whole record, and not only at its end."""
    structure, varying, system = model.tracker.structure, model.varying, model.tracker.system
    own = structure.amplitudes_of(pole).start
    place = len(structure.noise) + np.searchsorted(structure.amplitudes_in(Role.STATE), own)
    power = float(varying.squares[place] / varying.snapshots + TINY)
    lifetimes, kind = -pole.rate.real * varying.snapshots, pole.listed_as
    if kind != BACKGROUND and pole.width == 2 and lifetimes > np.pi:
        driven = system.stationary.diagonal()[system.packing.owner == own].sum()
        kind = "forced" if model.inputs and driven < ALONE * power else "driven"
    elif kind == "driven" and lifetimes < np.pi:
        kind = "steady"
    return pole.but(power=power, size_variance=1 / (4 * lifetimes + 1), listed_as=kind)
