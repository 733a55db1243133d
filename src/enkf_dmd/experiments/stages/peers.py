"""Other packages' methods, through their own code. They need the ``peers`` extra."""

from collections.abc import Callable
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.spectrum import log_eigenvalues
from enkf_dmd.experiments.stages.nonlinear_peers import (
    pydmd_extended,
    pydmd_lando,
    pysindy_control,
    pysindy_weak,
)
from enkf_dmd.experiments.systems.truth import SPECTRAL_CYCLES, SPECTRAL_RANKS

Record = dict[str, Any]
_LSTSQ = np.linalg.lstsq


def delayed(data: Array, least_rows: int) -> Array:
    """Stack delays, as PyDMD advises for few sensors, up to at least that many rows."""
    from pydmd.utils import pseudo_hankel_matrix

    delays = -(-least_rows // len(data))
    return pseudo_hankel_matrix(data, delays) if delays > 1 else data


def _record(model: Any, rates: Array, sensors: int) -> Record:
    weighted = model.modes[:sensors] * model.amplitudes
    return {
        "rates": rates,
        "predict": lambda times: (weighted @ bounded_exp(np.outer(rates, times))).real,
    }


def _one_step(model: Any, data: Array, times: Array, least_rows: int) -> Record:
    model.fit(delayed(data, least_rows))
    return _record(model, log_eigenvalues(model.eigs) / (times[1] - times[0]), len(data))


def pydmd_exact(data: Array, times: Array, rank: int, least_rows: int = 0) -> Record:
    """Exact DMD, with amplitudes fitted to all snapshots."""
    from pydmd import DMD

    return _one_step(DMD(svd_rank=rank, exact=True, opt=True), data, times, least_rows)


def pydmd_total(data: Array, times: Array, rank: int, least_rows: int = 0) -> Record:
    """Total-least-squares DMD."""
    from pydmd import DMD

    model = DMD(svd_rank=rank, tlsq_rank=rank, exact=True, opt=True)
    return _one_step(model, data, times, least_rows)


def pydmd_forward_backward(data: Array, times: Array, rank: int, least_rows: int = 0) -> Record:
    """Forward-backward DMD."""
    from pydmd import FbDMD

    return _one_step(FbDMD(svd_rank=rank, exact=True, opt=True), data, times, least_rows)


def _finite_lstsq(matrix: Array, right: Array, rcond: float | None = None) -> Any:
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise np.linalg.LinAlgError("the fit overflowed")
    return _LSTSQ(matrix, right, rcond=rcond)


def pydmd_bagged(
    data: Array,
    times: Array,
    rank: int,
    least_rows: int = 0,
    constraints: tuple[str, ...] = (),
    warm_start: bool = False,
    trials: int = 100,
    trial_size: float = 0.5,
    stall: float = 1e-12,
) -> Record:
    """Optimized DMD with bagging, whose spread over the trials is its error bar.

    ``warm_start`` replaces its own first guess by total-least-squares DMD, and ``stall`` is the
    relative gain at which a descent stops.
    """
    from pydmd import BOPDMD

    rows = delayed(data, least_rows)
    model = BOPDMD(
        svd_rank=rank,
        init_alpha=pydmd_total(data, times, rank, least_rows)["rates"] if warm_start else None,
        num_trials=trials,
        trial_size=trial_size,
        eig_constraints=set(constraints),
        varpro_opts_dict={"eps_stall": stall},
    )
    # On an overflowed matrix LAPACK may never return, and a failure has to be counted.
    with mock.patch("numpy.linalg.lstsq", _finite_lstsq):
        model.fit(rows, times[: rows.shape[1]])
    record = _record(model, model.eigs, len(data))
    if trials:
        # Its one spread is that of a complex number; a real rate has it all in the real part.
        share = np.where(np.abs(model.eigs.imag) > model.eigenvalues_std, 0.5, 1.0)
        record["rates_cov"] = (share * model.eigenvalues_std**2)[:, None, None] * np.eye(2)
    return record


def pydmd_optimized(
    data: Array,
    times: Array,
    rank: int,
    least_rows: int = 0,
    constraints: tuple[str, ...] = (),
    warm_start: bool = False,
) -> Record:
    """Optimized DMD: ``BOPDMD`` without bagging."""
    return pydmd_bagged(data, times, rank, least_rows, constraints, warm_start, trials=0)


def pydmd_control(data: Array, times: Array, inputs: Array, least_rows: int = 0) -> Record:
    """DMD with control. The inputs raise the rank of stacked delays, so nothing is truncated."""
    from pydmd import DMDc
    from pydmd.utils import pseudo_hankel_matrix

    rows = delayed(data, least_rows)
    # A window's newest snapshot feels the input of its own time through the feed-through.
    controls = pseudo_hankel_matrix(inputs, len(rows) // len(data) + 1)
    model = DMDc(svd_rank=-1, svd_rank_omega=-1).fit(rows, controls)
    return {"rates": log_eigenvalues(model.eigs) / (times[1] - times[0])}


def pyoma2_covariance(data: Array, times: Array, rank: int, block_rows: int) -> Record:
    """Covariance-driven subspace identification at a given order, with its error bars."""
    ssi, step = import_module("pyoma2.functions.ssi"), times[1] - times[0]
    hankel, spread = ssi.build_hank(data, data, block_rows, "cov", calc_unc=True, nb=50)
    observability, states, outputs, _ = ssi.SSI_fast(hankel, block_rows, rank)
    found = ssi.SSI_poles(
        observability, states, outputs, rank, step, HC=False, calc_unc=True, H=hankel, T=spread
    )
    frequencies, ratios, _, rates, frequency_std, ratio_std = (each[:, -1] for each in found[:6])
    # It gives the errors of the frequency and the damping ratio, which are nearly independent.
    spreads = 2 * np.pi * np.column_stack([frequencies * ratio_std, frequency_std])
    kept = np.isfinite(rates)
    return {"rates": rates[kept], "rates_cov": spreads[kept, :, None] ** 2 * np.eye(2)}


def pyoma2_sliding(data: Array, times: Array, rank: int, block_rows: int, window: int) -> Record:
    """The same without error bars, on a window that moves on by an eighth of its length.

    A local rate is that of the window around its time, and a filtered one that of the last before.
    """
    ssi, step, found = import_module("pyoma2.functions.ssi"), times[1] - times[0], []
    ends = np.arange(window, len(times) + 1, window // 8)
    for part in (data[:, end - window : end] for end in ends):
        transition = ssi.SSI_fast(
            ssi.build_hank(part, part, block_rows, "cov")[0], block_rows, rank
        )
        rates = log_eigenvalues(np.linalg.eigvals(transition[1][-1])) / step
        found.append(rates[np.argsort(-rates.imag)])
    places = np.arange(len(times))
    local = [np.interp(places, ends - window / 2, each) for each in np.transpose(found)]
    filtered = np.array(found)[np.maximum(np.searchsorted(ends, places + 1, "right") - 1, 0)]
    return {"rates": found[-1], "local_rates": np.transpose(local), "filtered_rates": filtered}


def pyspod_welch(data: Array, times: Array, block: int, overlap: float = 75) -> Record:
    """Spectral POD from blocks of that many snapshots, which overlap by that percentage."""
    from pyspod.spod.standard import Standard

    with TemporaryDirectory() as folder, redirect_stdout(StringIO()):
        grid = {"time_step": 1, "n_space_dims": 1, "n_variables": 1}
        blocks = {"n_dft": block, "overlap": overlap, "n_modes_save": SPECTRAL_RANKS}
        model = Standard(grid | blocks | {"savedir": folder}).fit([data.T.copy()])
        bins = np.round(SPECTRAL_CYCLES * block).astype(int)
        shapes = [np.array(model.get_modes_at_freq(each)).reshape(len(data), -1) for each in bins]
    return {"spectral_shapes": np.stack(shapes, axis=1)}


def _stream(model: Any, data: Array, times: Array, start: int) -> Record:
    model.initialize(data[:, :start], data[:, 1 : start + 1])
    operators = [model.A.copy()] * (start + 1)
    for step in range(start + 1, len(times)):
        model.update(data[:, step - 1], data[:, step])
        operators.append(model.A.copy())
    rates = log_eigenvalues(np.linalg.eigvals(np.array(operators))) / (times[1] - times[0])
    rates = np.take_along_axis(rates, np.argsort(-rates.imag, axis=1), axis=1)
    return {"rates": rates[-1], "local_rates": rates, "filtered_rates": rates}


def odmd_online(data: Array, times: Array, weighting: float = 0.9) -> Record:
    """Online DMD, which forgets old snapshots geometrically."""
    from odmd import OnlineDMD

    return _stream(OnlineDMD(len(data), weighting), data, times, 5 * len(data))


def odmd_window(data: Array, times: Array, window: int, weighting: float = 1.0) -> Record:
    """DMD over a sliding window."""
    from odmd import WindowDMD

    return _stream(WindowDMD(len(data), window, weighting), data, times, window)


def truncated_svd(data: Array, times: Array, rank: int) -> Record:
    """The record's leading singular components: denoising with no model of the dynamics."""
    shapes = np.linalg.svd(data, full_matrices=False)[0][:, :rank]
    denoised = shapes @ (shapes.T @ data)
    return {"fitted": denoised, "filtered": denoised}


PEER_PACKAGES = ("pydmd", "odmd", "pyoma2", "pysindy", "pyspod")  # each begins its peers' names
PEERS: dict[str, Callable[..., Record]] = {
    peer.__name__: peer
    for peer in (
        pydmd_exact,
        pydmd_total,
        pydmd_forward_backward,
        pydmd_optimized,
        pydmd_bagged,
        pydmd_control,
        pyoma2_covariance,
        pyoma2_sliding,
        pyspod_welch,
        odmd_online,
        odmd_window,
        truncated_svd,
        pysindy_weak,
        pysindy_control,
        pydmd_lando,
        pydmd_extended,
    )
}
