"""Which terms a field has, by the quadratic that its cost is near the present coefficients."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.numerics import effort

_EXPANSIONS = 25  # subsets whose neighbours are looked at, beyond a local minimum
_PLAUSIBLE = 7.0  # nats behind the best: odds of 1 in 1000
_NEIGHBOURS = 12  # of each subset, that are kept
_RIDGE = 1e-13
_DEGREE = 2.0  # nats for having any quadratic terms, and that much more at twice the degree


class Prior(NamedTuple):
    """Minus the logarithm of the probability of a subset of p terms.

    Each term pays Schwarz's penalty. Within a degree any number of terms is as likely as any other,
    so a dense field is not held back as a sparse prior would hold it.
    """

    degrees: Array  # (p,)
    required: Array  # (p,) bool
    each: float

    def _of_counts(self, counts: Array) -> Array:
        """For (..., degrees) numbers of terms."""
        totals = np.bincount(self.degrees[~self.required], minlength=counts.shape[-1])
        ways = -special.betaln(counts + 1, np.maximum(totals - counts, 0) + 1) * (counts > 0)
        nonlinear = (counts > 0) @ (_DEGREE * np.log2(np.maximum(np.arange(counts.shape[-1]), 1)))
        return ways.sum(axis=-1) + self.each * counts.sum(axis=-1) + nonlinear

    def _counts(self, chosen: Array) -> Array:
        return np.bincount(self.degrees[chosen & ~self.required], minlength=self.degrees.max() + 1)

    def __call__(self, chosen: Array) -> float:
        """Of the (p,) terms that are marked."""
        return float(self._of_counts(self._counts(chosen)) + self.each * self.required.sum())

    def changes(self, chosen: Array) -> Array:
        """A table (n + 1, n + 1) for dropping a term of one degree and adding one of another.

        Its last row and column stand for none.
        """
        counts = self._counts(chosen)
        units = np.eye(len(counts) + 1, len(counts), dtype=int)
        moved = np.maximum(counts - units[:, None] + units, 0)
        return self._of_counts(moved) - self._of_counts(counts)


class Subset(NamedTuple):
    """Its criterion, its (p,) marks, and the best (p,) coefficients with their covariance."""

    criterion: float
    chosen: Array
    coefficients: Array
    covariance: Array


class _Quadratic:
    """The cost ``w' H w / 2 - b' w``, with the columns scaled to unit information."""

    def __init__(self, information: Array, target: Array, prior: Prior) -> None:
        self._sizes, self._prior = np.sqrt(information.diagonal()), prior
        self._gram = information / np.outer(self._sizes, self._sizes)
        self._gram, self._target = self._gram + _RIDGE * np.eye(len(target)), target / self._sizes

    def _solved(self, chosen: Array) -> tuple[float, Array, Array]:
        effort.spend(2e5 + len(chosen) * np.sum(chosen) ** 2)
        gram = self._gram[np.ix_(chosen, chosen)]
        weights = np.linalg.solve(gram, self._target[chosen])
        cost = weights @ (gram @ weights / 2 - self._target[chosen])
        return cost + self._prior(chosen), weights, np.linalg.inv(gram)

    def subset(self, chosen: Array) -> Subset:
        criterion, weights, inverse = self._solved(chosen)
        coefficients, covariance = np.zeros(len(chosen)), np.zeros(self._gram.shape)
        coefficients[chosen], covariance[np.ix_(chosen, chosen)] = weights, inverse
        sizes = self._sizes
        return Subset(criterion, chosen, coefficients / sizes, covariance / np.outer(sizes, sizes))

    def neighbours(self, chosen: Array) -> tuple[float, Iterator[tuple[float, Array]]]:
        """Its criterion; and the subsets with one term added, dropped or swapped, best first."""
        (criterion, weights, inverse), prior = self._solved(chosen), self._prior
        inside, outside = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        cross = self._gram[np.ix_(inside, outside)]
        shares, variances = inverse @ cross, np.abs(inverse.diagonal())[:, None] + TINY
        scores = self._target[outside] - weights @ cross
        left = np.maximum(self._gram.diagonal()[outside] - np.sum(cross * shares, axis=0), _RIDGE)
        # Rows are the term that goes, and columns the one that comes. The last of each is none.
        scores = np.vstack([scores + shares * weights[:, None] / variances, scores])
        left = np.vstack([left + shares**2 / variances, left])
        changes = np.append(weights**2 / variances[:, 0], 0)[:, None] / 2
        changes = changes - np.pad(scores**2 / left, [(0, 0), (0, 1)]) / 2
        goes, comes = (np.append(prior.degrees[each], -1) for each in (inside, outside))
        changes += prior.changes(chosen)[np.ix_(goes, comes)]
        changes[:-1][prior.required[inside]] = changes[-1, -1] = np.inf

        def changed(place: int) -> tuple[float, Array]:
            (row, column), other = divmod(place, changes.shape[1]), chosen.copy()
            other[inside[row : row + 1]], other[outside[column : column + 1]] = False, True
            return criterion + changes[row, column], other

        order = np.argsort(changes, axis=None)[:_NEIGHBOURS]
        return criterion, map(changed, order[np.isfinite(changes.ravel()[order])])

    def descended(self, chosen: Array) -> tuple[float, Array]:
        """The local minimum that single changes lead to."""
        best = np.inf, chosen
        while True:
            criterion, others = self.neighbours(chosen)
            if criterion >= best[0]:  # rounding had promised a gain
                return best
            best, (better, chosen) = (criterion, chosen), next(others, (np.inf, chosen))
            if better > criterion - 1e-6:
                return best


def best_subsets(
    information: Array, descent: Array, present: Array, prior: Prior, starts: list[Array]
) -> list[Subset]:
    """The plausible subsets, best first, for a cost with that curvature at (p,) ``present`` values.

    The search descends from each of the (p,) ``starts``, and then looks around the best. The first
    start is always listed.
    """
    quadratic = _Quadratic(information, descent + information @ present, prior)
    minima = (quadratic.descended(start | prior.required) for start in starts)
    found = {x.tobytes(): (criterion, x) for criterion, x in minima}
    expanded: set[bytes] = set()
    for _ in range(_EXPANSIONS):
        least = min(criterion for criterion, _ in found.values())
        waiting = [key for key in found.keys() - expanded if found[key][0] < least + _PLAUSIBLE]
        if not waiting:
            break
        expanded.add(key := min(waiting, key=lambda key: (found[key][0], key)))
        own, others = quadratic.neighbours(found[key][1])
        found = {x.tobytes(): (criterion, x) for criterion, x in others} | found
        found[key] = own, found[key][1]
    ranked = sorted(found.values(), key=lambda each: each[0])
    plausible = [
        x for criterion, x in ranked[: 2 * _EXPANSIONS] if criterion < ranked[0][0] + _PLAUSIBLE
    ]
    plausible += [starts[0]] * (not any(np.array_equal(x, starts[0]) for x in plausible))
    return sorted(map(quadratic.subset, plausible), key=lambda each: each.criterion)


def averaged(subsets: list[Subset], centre: Array) -> tuple[Array, Array]:
    """Each (p,) term's probability, and the mean square (p, p) of the truth about ``centre``.

    The centre's own terms have won by the exact criterion, so no subset is likelier than they are,
    whatever the quadratic says.
    """
    own = [np.array_equal(each.chosen, centre != 0) for each in subsets]
    weights = special.softmax(-np.where(own, subsets[0].criterion, [x.criterion for x in subsets]))
    apart = np.array([each.coefficients for each in subsets]) - centre
    square = sum(w * each.covariance for w, each in zip(weights, subsets, strict=True))
    return weights @ [each.chosen for each in subsets], square + apart.T * weights @ apart
