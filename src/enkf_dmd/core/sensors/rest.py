"""What the leading directions leave of a field, which shows the noise of its sensors.

A broadband signal raises the floor of a sensor's spectrum just as noise does. Only the noise is
independent from one sensor to the next.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, energy, gram_matrix
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import (
    Coordinates,
    coordinates_of,
    most_directions,
    most_own_coordinates,
)
from enkf_dmd.core.sensors.lift import Lift
from enkf_dmd.core.sensors.noise import differ, noise_floors, relative_noise, rough_noise

_ROUNDS = 5  # of weighing the sensors; each about halves a bound that is too high
_SAME_WEIGHTS = 0.2  # in log terms: a smaller change makes no direction of noise stand out
_ALONE = 0.9  # a sensor with more leverage has a direction to itself, and leaves no rest to judge
_ROUNDING = 1e-20  # of the data's energy
_MUCH = 0.05  # of the signal
_SAMPLED = 512  # snapshots, whose singular values show how much of the rest is noise


def _rest(values: Array, block: Array, loadings: Array) -> Array:
    """Of a block, about its mean. It is NaN where the (m, k) coordinates are."""
    rest = block - loadings @ values.T
    counts = np.maximum(np.sum(rest == rest, axis=1, keepdims=True), 1)
    return rest - np.nansum(rest, axis=1, keepdims=True) / counts


def _sums(values: Array, block: Array, loadings: Array) -> tuple[Array, Array]:
    rest = _rest(values, block, loadings)
    return energy(np.nan_to_num(rest, copy=True), axis=1), np.sum(rest == rest, axis=1)


def _sample_gram(values: Array, sample: Array, block: Array, loadings: Array) -> Array:
    return gram_matrix(np.nan_to_num(_rest(values[sample], block[:, sample], loadings)))


def _squares(view: Coordinates, blocks: SensorBlocks) -> tuple[Array, Array]:
    """Each sensor's (d,) sum of squares, and what that would be for noise of unit variance."""
    loadings = view.lift.loadings
    found = view.sensors.whitened(blocks).each(partial(_sums, view.values), loadings)
    squares, counts = map(np.concatenate, zip(*found, strict=True))
    freedom = np.maximum(counts - loadings.shape[1] - 1, 0) * (1 - energy(loadings, axis=1))
    return squares, freedom * ~blocks.stuck


def _white_share(view: Coordinates, blocks: SensorBlocks) -> float:
    """Of the rest. Further directions of signal raise its mean eigenvalue, but hardly the median.

    For noise alone, in a matrix whose sides have the ratio β, that median is nearly 1 - β/3 times
    the mean (Marchenko and Pastur, 1967).
    """
    (snapshots, count), sensors = view.values.shape, int(np.sum(~blocks.stuck))
    sample = np.linspace(0, snapshots - 1, min((snapshots - count) // 2, _SAMPLED)).astype(int)
    sides = sorted((len(sample) - 1, sensors - count))
    if count < most_directions(blocks) or sides[0] < 2:
        return 1.0
    work = partial(_sample_gram, view.values, sample)
    gram = view.sensors.whitened(blocks).total(work, view.lift.loadings)
    sizes = np.linalg.eigvalsh(gram)[-sides[0] :]
    share = np.median(sizes) / ((sizes.mean() + TINY) * (1 - sides[0] / sides[1] / 3))
    return float(np.clip(share, 0, 1))


def _above(view: Coordinates, level: float) -> Coordinates:
    """The directions that white noise of that variance cannot have made."""
    edge = (1 + np.sqrt(len(view.lift.means) / len(view.values))) ** 2
    return view.leading(max(int(np.sum(np.nanvar(view.values, axis=0) > level * edge)), 1))


def _weighed(blocks: SensorBlocks) -> Coordinates:
    """Each sensor's floor is the most noise that it can have, and its rest is a closer bound.

    The bounds fall from round to round. They must come from above, as a sensor whose noise is
    understated takes a direction for itself, and then leaves no rest to correct that.
    """
    floors = noise_floors(blocks)
    units, roughly = rough_noise(blocks, floors), partial(coordinates_of, blocks, rough=True)
    view = roughly(blocks.scale * units)
    level = np.median((floors / units**2)[~blocks.stuck])
    for _ in range(_ROUNDS):
        sure = _above(view, level)
        squares, freedom = _squares(sure, blocks)
        if squares.sum() < _ROUNDING * np.nansum(np.abs(view.values) ** 2) or not freedom.any():
            break
        alone = energy(sure.lift.loadings, axis=1) > _ALONE
        squares = np.where(alone, level * freedom, squares) * units**2
        better = relative_noise(squares, freedom, blocks.stuck, blocks.real)
        if differ(units, better, _SAME_WEIGHTS):
            view = roughly(blocks.scale * (units := better))
        elif sure.values.shape == view.values.shape:
            break
        level = np.sum(squares / units**2) / freedom.sum()
    return coordinates_of(blocks, blocks.scale * units) if blocks.has_gaps else view


def field_coordinates(blocks: SensorBlocks, noise: Array | None) -> Coordinates:
    """`coordinates_of`, with the sensors weighed by their rest, and with the `Lift.level`."""
    few = np.sum(~blocks.stuck) <= most_own_coordinates(blocks)
    view = coordinates_of(blocks, noise) if few or noise is not None else _weighed(blocks)
    if few:
        return view
    squares, freedom = _squares(view, blocks)
    level = _white_share(view, blocks) * squares.sum() / freedom.sum() if freedom.any() else np.inf
    return view._replace(lift=replace(view.lift, level=float(level)))


def directions_check(lift: Lift, values: Array) -> Check:
    """Whether a model of the (m, k) coordinates leaves out much of a field's signal."""
    left_out = lift.left_out().sum()
    share = left_out / (left_out + np.nanvar(values, axis=0).sum() + TINY)
    advice = (
        f"the model follows {lift.directions} directions of the field, and {share:.0%} of the "
        "signal lies in others; the bands allow for that, but the fit and the modes lack it"
    )
    return Check.of("directions", share, share > _MUCH, advice)


def noise_of_directions(view: Coordinates) -> Array | float:
    """The (k,) variance of each that is not signal, or infinity if the rest has not shown it.

    It exceeds a sensor's, as a principal component also takes in the noise that suits it. The
    share that is signal is that of the best shrinkage (Gavish and Donoho, 2017).
    """
    if (level := view.lift.level) == np.inf:
        return np.inf
    variances, ratio = np.nanvar(view.values, axis=0), len(view.lift.means) / len(view.values)
    level = max(level, _ROUNDING * variances.max())
    excess = np.maximum(variances / level - ratio - 1, 2 * np.sqrt(ratio))
    # The variance less the signal's, in a form in which nothing cancels.
    return level * (ratio + 1 + 4 * ratio / (excess + np.sqrt(np.abs(excess**2 - 4 * ratio))))
