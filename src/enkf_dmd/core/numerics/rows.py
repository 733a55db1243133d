"""Work on arrays with a row for each sensor, which may lie on dask's workers.

Each function takes a plain function of some rows, so one piece of arithmetic serves both.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array, chunks
from enkf_dmd.core.numerics.threads import in_parallel

_FAN_IN = 4  # terms that one task adds up
_SMALL = 2**24  # bytes: a result this small should outlive the cluster


def is_remote(values: Any) -> bool:
    """Whether dask holds an array."""
    return hasattr(values, "dask") and values.dask is not None


def add_up(terms: Iterable[Any]) -> Any:
    """The sum of anything that can be added; lists are joined."""
    return reduce(operator.add, terms)


def cut(beside: Sequence[Any], rows: slice) -> list[Any]:
    """Some rows of each array. One with a single row serves all."""
    return [each if len(each) == 1 else each[rows] for each in beside]


def _blocks(values: Any) -> Any:
    # Optimising would drop the references that keep a persisted array on the workers.
    return values.to_delayed(optimize_graph=False).ravel()


def _tasks(function: Callable[..., Any], lead: Any, beside: Sequence[Any]) -> list[Any]:
    import dask

    ends, work = np.cumsum(lead.chunks[0]), dask.delayed(function, pure=False, traverse=False)
    spans = [slice(end - count, end) for count, end in zip(lead.chunks[0], ends, strict=True)]
    arguments = (
        _blocks(each) if is_remote(each) else [cut([each], span)[0] for span in spans]
        for each in (lead, *beside)
    )
    return list(map(work, *arguments))


def _each(function: Callable[..., Any], width: int, lead: Array, *beside: Array) -> Iterable[Any]:
    parts = chunks(len(lead), width) or [slice(0)]
    return in_parallel(
        lambda part: function(lead[part], *cut(beside, part)), parts, len(lead) * width
    )


def _sum_here(function: Callable[..., Any], width: int, lead: Array, *beside: Array) -> Any:
    return add_up(_each(function, width, lead, *beside))


def sum_rows(function: Callable[..., Any], lead: Any, *beside: Any, width: int = 0) -> Any:
    """Add up ``function`` of groups of rows. ``width`` counts the numbers it needs for one."""
    here = partial(_sum_here, function, width or lead.shape[1])
    if not is_remote(lead):
        return here(lead, *beside)
    import dask

    terms = _tasks(here, lead, beside)
    while len(terms) > 1:
        groups = (terms[start : start + _FAN_IN] for start in range(0, len(terms), _FAN_IN))
        terms = [dask.delayed(add_up)(group) for group in groups]
    return terms[0].compute()


def stacked(pieces: Iterable[Array], count: int) -> Array:
    """Consecutive groups of ``count`` rows in all as one array, without holding them twice."""
    result, start = np.empty(0), 0
    for piece in pieces:
        if len(piece) == count:
            return piece
        result = result if start else np.empty((count, *piece.shape[1:]), piece.dtype)
        result[start : start + len(piece)], start = piece, start + len(piece)
    return result


def _map_here(function: Callable[..., Array], width: int, lead: Array, *beside: Array) -> Array:
    return stacked(_each(function, width, lead, *beside), len(lead))


def _assembled(tasks: list[Any], counts: Sequence[int], like: Array) -> Any:
    import dask.array as da

    shapes = [(count, *like.shape[1:]) for count in counts]
    pairs = zip(tasks, shapes, strict=True)
    return da.concatenate([da.from_delayed(task, shape, like.dtype) for task, shape in pairs])


def map_rows(function: Callable[..., Array], lead: Any, *beside: Any, width: int = 0) -> Any:
    """Stack ``function`` of groups of rows. The result lies where ``lead`` does."""
    here = partial(_map_here, function, width or lead.shape[1])
    if not is_remote(lead):
        return here(lead, *beside)
    like = function(np.ones((1, *lead.shape[1:]), lead.dtype), *cut(beside, slice(1)))
    return _assembled(_tasks(here, lead, beside), lead.chunks[0], like)


def _take(rows: Array, kept: Array) -> Array:
    return rows[kept]


def select(values: Any, kept: Array) -> Any:
    """The rows of a remote array where ``kept`` (d,) is true."""
    if kept.all():
        return values
    counts = np.add.reduceat(kept, np.cumsum([0, *values.chunks[0][:-1]]), dtype=int)
    tasks = _tasks(_take, values, [kept])
    tasks = [task for task, count in zip(tasks, counts, strict=True) if count]
    return _assembled(
        tasks, counts[counts > 0].tolist(), np.empty((0, *values.shape[1:]), values.dtype)
    )


def spread(values: Any, active: Array) -> Any:
    """Place the rows of ``values`` where ``active`` is true, and NaN elsewhere."""
    if active.all():
        return values
    if is_remote(values):
        import dask

        masks = np.split(
            active, np.flatnonzero(active)[np.cumsum(values.chunks[0][:-1], dtype=int)]
        )
        tasks = list(map(dask.delayed(spread), _blocks(values), masks))
        return _assembled(
            tasks, list(map(len, masks)), np.empty((0, *values.shape[1:]), values.dtype)
        )
    blank = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    result = np.full((len(active), *values.shape[1:]), blank)
    result[active] = values
    return result


def kept_ready(values: Any) -> Any:
    """A remote array, computed once and held by the workers; any other as it is."""
    if not is_remote(values):
        return values
    if values.nbytes > _SMALL:
        return values.persist(optimize_graph=False)  # see `_blocks`
    import dask.array as da

    return da.from_array(values.compute(optimize_graph=False), values.chunks)
