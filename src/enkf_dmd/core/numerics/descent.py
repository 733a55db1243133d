"""The step that every descent by Gauss-Newton or Fisher scoring without bounds takes."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from enkf_dmd.core.arrays import Array, solve_gram

Result = TypeVar("Result")


def marquardt_step(
    information: Array,
    descent: Array,
    attempt: Callable[[Array], Result | None],
    damping: float,
    retries: int,
    least: float = 1e-6,
) -> tuple[Result | None, float]:
    """Shorten a step until an ``attempt`` at it succeeds (Marquardt, 1963).

    Parameters
    ----------
    information, descent : (p, p), (p,)
        The cost's curvature, and minus its gradient.
    attempt : callable
        From a (p,) step to the result, or to None if that is no better.
    damping, least : float
        Shares of the diagonal: what is added to it at first, and at least after a failure.
    retries : int

    Returns
    -------
    The result or None, and the damping for the next step.
    """
    for _ in range(retries):
        damped = information + damping * np.diag(information.diagonal())
        if (result := attempt(solve_gram(damped, descent[:, None])[:, 0])) is not None:
            return result, damping / 30
        damping = max(damping * 10, least)
    return None, damping
