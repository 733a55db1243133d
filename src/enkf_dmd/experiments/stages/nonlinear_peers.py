"""Other packages' methods for nonlinear systems. They need the ``peers`` extra.

None of them estimates the state. A forecast from the last, noisy snapshot would be unfair to them,
so each starts from the path of its own model that best fits the last few snapshots.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array

Record = dict[str, Any]
_FAR = 10  # times the size of the data: a path that runs away is stopped there
_SUBSTEPS = 2


def _smoothed(data: Array, window: int) -> Array:
    """By Savitzky and Golay's filter, as a user of a method with no model of noise would."""
    from scipy.signal import savgol_filter

    return savgol_filter(data, window, 3) if window > 4 else data


def _forecaster(step: Callable[[Array], Array], data: Array, recent: int) -> Record:
    """Of a map of (d, n) states over one step, at even times from the first on."""
    none = np.zeros((0, 1))
    return {"predict": lambda t: _run(step, data, recent, none.repeat(len(t), axis=1))}


def _run(step: Callable[[Array], Array], data: Array, recent: int, inputs: Array) -> Array:
    """The (d, m) course under (k, m) inputs, which the map gets as further rows of the states."""
    from scipy.optimize import least_squares

    reach, earlier = _FAR * np.abs(data).max(), data[:, :-recent]

    def paths(states: Array, count: int) -> Array:
        found = [states]
        for held in inputs.T[earlier.shape[1] :][: count - 1, :, None]:
            moved = step(np.vstack([found[-1], held.repeat(states.shape[1], axis=1)]))
            found.append(np.clip(np.nan_to_num(moved[: len(states)]), -reach, reach))
        return np.stack(found, axis=-1)

    def misfit(start: Array) -> Array:
        return (paths(start[:, None], recent)[:, 0] - data[:, -recent:]).ravel()

    def slopes(start: Array) -> Array:
        moved = paths(start[:, None] + 1e-6 * np.eye(len(start), len(start) + 1), recent)
        return (moved[:, :-1] - moved[:, -1:]).swapaxes(0, 1).reshape(len(start), -1).T / 1e-6

    start = least_squares(misfit, data[:, -recent], slopes, max_nfev=12).x
    return np.hstack([earlier, paths(start[:, None], inputs.shape[1] - earlier.shape[1])[:, 0]])


def _sindy_step(
    data: Array, times: Array, inputs: Array, degree: int, threshold: float, width: int
) -> Callable[[Array], Array]:
    import pysindy

    dt, polynomials = times[1] - times[0], pysindy.PolynomialLibrary(degree)
    library = pysindy.WeakPDELibrary(polynomials, spatiotemporal_grid=times, K=300, H_xt=width * dt)
    model = pysindy.SINDy(pysindy.STLSQ(threshold=threshold, alpha=1e-10), library)
    table = model.fit(data.T, t=times, u=inputs.T if len(inputs) else None).coefficients()
    table, h = np.pad(table, [(0, len(inputs)), (0, 0)]), dt / _SUBSTEPS
    powers = pysindy.PolynomialLibrary(degree).fit(np.vstack([data, inputs]).T).powers_

    def slope(states: Array) -> Array:
        return table @ np.prod(states ** powers[..., None], axis=1)

    def step(states: Array) -> Array:
        for _ in range(_SUBSTEPS):
            first = slope(states)
            second = slope(states + h / 2 * first)
            third = slope(states + h / 2 * second)
            states = states + h / 6 * (first + 2 * (second + third) + slope(states + h * third))
        return states

    return step


def pysindy_weak(
    data: Array, times: Array, degree: int, threshold: float, width: int, recent: int
) -> Record:
    """SINDy in the weak form, on test functions that reach ``width`` steps to either side."""
    return _forecaster(_sindy_step(data, times, data[:0], degree, threshold, width), data, recent)


def pysindy_control(
    data: Array, times: Array, inputs: Array, degree: int, threshold: float, width: int, recent: int
) -> Record:
    """The same with control. At a snapshot it gets the mean of the inputs held before and after."""
    centred = (inputs + np.hstack([inputs[:, :1], inputs[:, :-1]])) / 2
    step = _sindy_step(data, times, centred, degree, threshold, width)
    return {"respond": lambda plan: _run(step, data, recent, plan)}


def _kernel(degree: int) -> Record:
    parameters = {"degree": degree, "coef0": 1, "gamma": 1}
    return {"kernel_metric": "poly", "kernel_params": parameters}


def pydmd_lando(data: Array, times: Array, degree: int, smoothing: int, recent: int) -> Record:
    """LANDO: a kernel regression of each snapshot on the one before."""
    from pydmd import LANDO

    rows, size = _smoothed(data, smoothing), np.abs(data).max(axis=1)
    model = LANDO(x_rescale=1 / size, dict_tol=1e-8, **_kernel(degree))
    model.fit(rows[:, :-1], rows[:, 1:])
    return _forecaster(model.f, data, recent)


def pydmd_extended(
    data: Array, times: Array, degree: int, smoothing: int, rank: int, recent: int
) -> Record:
    """Kernel EDMD, whose forecast is a sum of Koopman modes."""
    from pydmd import EDMD

    size = np.abs(data).max(axis=1, keepdims=True)
    rows = _smoothed(data, smoothing) / size
    model = EDMD(svd_rank=rank, **_kernel(degree)).fit(rows[:, :-1], rows[:, 1:])
    values = np.vstack([model.eigenfunctions(snapshot) for snapshot in rows.T[-recent:]])
    curves = model.eigs ** np.arange(recent)[:, None]  # which the eigenfunctions should follow
    starts = np.sum(curves.conj() * values, axis=0) / np.sum(np.abs(curves) ** 2, axis=0)
    weights = model.modes * starts * curves[-1]

    def predict(every: Array) -> Array:
        powers = model.eigs[:, None] ** np.arange(1, len(every) - len(times) + 1)
        return np.hstack([data, size * np.clip((weights @ powers).real, -_FAR, _FAR)])

    return {"predict": predict}
