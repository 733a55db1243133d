"""Infer an argument of a system that the paper leaves unstated, from its figures for exact DMD.

Exact DMD has nothing to tune, so its printed eigenvalues and errors tell which system was run.
"""

from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import chdtri

from enkf_dmd.core.arrays import Array, bounded_exp
from enkf_dmd.core.spectrum import log_eigenvalues
from enkf_dmd.errors import DataError
from enkf_dmd.experiments.runs import Block, seen_times, stream
from enkf_dmd.experiments.scores.metrics import matched
from enkf_dmd.experiments.systems import Truth, simulate
from enkf_dmd.files.netcdf import described, stamp, write_dataset
from enkf_dmd.models.baselines.solvers import solve_compressed

FORMULAS = ("printed", "per entry")  # the readings of the RMSE
_STRAY = 1e-3  # the chance of a Gaussian draw that lies so far out that it is set aside
_ROUNDS = 5


def _baseline_figures(truth: Truth, data: Array, seen: Array) -> Array:
    """DMD's (r,) eigenvalues, and then its RMSE on the record and past it."""
    assert truth.rates is not None
    eigs, modes, amplitudes = solve_compressed(data[:, seen], data[:, seen], len(truth.rates))
    rates, step = log_eigenvalues(eigs), truth.times[1] - truth.times[0]
    fitted = (modes * amplitudes) @ bounded_exp(np.outer(rates, np.arange(len(seen))))
    squares = np.sum((fitted.real - truth.state) ** 2, axis=0)
    errors = np.sqrt([squares[seen].mean(), squares[~seen].mean()])
    return np.append(np.exp(matched(truth.rates * step, rates)[0]).real, errors)


def _squared_distances(points: Array, sample: Array) -> Array:
    offsets = points - sample.mean(axis=0)
    return np.sum(offsets * np.linalg.solve(np.cov(sample.T), offsets.T).T, axis=-1)


def squared_distance(point: Array, sample: Array) -> float:
    """Mahalanobis's, of a (k,) point from the bulk of an (n, k) sample.

    In a few runs two eigenvalues merge into a pair. Those would set the covariance, and by their
    chance number, so they are set aside.
    """
    bulk, limit = sample, chdtri(sample.shape[1], _STRAY)
    for _ in range(_ROUNDS):
        bulk = sample[_squared_distances(sample, bulk) < limit]
    return float(_squared_distances(point, bulk))


def _distances(truth: Truth, block: Block, rng: np.random.Generator) -> list[float]:
    """Of the paper's figures from this system's, under each of the `FORMULAS`."""
    if truth.rates is None or len(truth.rates) != len(block["eigenvalues"]):
        raise DataError("infer needs a system with one true rate for each of its eigenvalues")
    seen = seen_times(truth.times, block["fit_until"])
    draws = rng.standard_normal((block["seeds"], *truth.state.shape))
    records = truth.state + block["noise"] * truth.noise_scale * draws
    sample = np.array([_baseline_figures(truth, data, seen) for data in records])
    return [
        squared_distance(np.append(block["eigenvalues"], factor * np.array(block["rmse"])), sample)
        for factor in (1, np.sqrt(len(truth.state)))
    ]


def write_inference(name: str, block: Block, master_seed: int, path: Path) -> None:
    """Write the distance of each candidate, all of which meet the same random numbers."""
    candidates, distances = list(product(*block["candidates"])), []
    for candidate in candidates:
        rng = stream(master_seed, name, "inference", 0)
        truth = simulate(block["system"], block["parameters"] | {block["name"]: candidate}, rng)
        distances.append(_distances(truth, block, rng))
    about = "squared Mahalanobis distance of the paper's figures from the candidate's"
    dataset = xr.Dataset(
        {
            "distance": described(("candidate", "formula"), distances, about),
            "value": described(("candidate", "component"), candidates, "the candidate"),
        },
        {"formula": described("formula", np.array(FORMULAS, object), "reading of the RMSE")},
    )
    write_dataset(stamp(dataset, "inference", dict(block), master_seed), path)
