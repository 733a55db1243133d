"""The score stage: every method's runs against the truth."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.runs import Block, collect, scored_times, seen_times
from enkf_dmd.experiments.scores.bounds import kept_going_bound, rate_bound
from enkf_dmd.experiments.scores.metrics import SCORES, Windows, score_fit
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.experiments.stages.synthetic import measurements, truth_of
from enkf_dmd.experiments.systems import Truth
from enkf_dmd.files.netcdf import described, read_artifact, stamp, write_dataset

RAW = "data"  # the measurements themselves, scored as if they were a running estimate


def fit_records(path: Path) -> Iterator[tuple[int, int, Record]]:
    """Level, seed and arrays of each run in a file of fits."""
    fits = read_artifact(path)
    arrays = {str(key): variable.values for key, variable in fits.data_vars.items()}
    for run, (level, seed) in enumerate(
        zip(fits["level"].values, fits["seed"].values, strict=True)
    ):
        yield int(level), int(seed), {key: values[run] for key, values in arrays.items()}


def _windows(times: Array, fit_until: float | None, score_from: float) -> Windows:
    return Windows(seen_times(times, fit_until), scored_times(times, score_from))


def _bound(truth: Truth, seen: Array, noise: float, data: Array | None) -> Array | None:
    if truth.shapes is not None and noise and data is None:
        return kept_going_bound(truth, noise, int(seen.sum()))
    if truth.rates is None or truth.contributions is None or not noise:
        return None
    present = None if data is None else np.isfinite(data[:, seen])
    return rate_bound(truth.times[seen], truth.rates, truth.contributions, noise, present)


def write_scores(
    block: Block,
    master_seed: int,
    truth_path: Path,
    noisy_path: Path,
    fit_paths: Mapping[str, Sequence[Path]],
    path: Path,
) -> None:
    """Write each score over (method, level, seed); NaN marks what was not run."""
    truths = read_artifact(truth_path)
    times, methods = truths["time"].values, [*fit_paths, RAW]
    shape = len(methods), len(block["noise"]), block["seeds"]
    scores: dict[tuple[int, ...], Record] = {run: {} for run in np.ndindex(shape)}
    with xr.open_dataset(noisy_path, cache=False) as noisy:
        noise = noisy["noise_std"].values
        for index, (name, paths) in enumerate(fit_paths.items()):
            method = block["methods"][name]
            windows = _windows(times, method["fit_until"], block["score_from"])
            for level, seed, fit in (run for each in paths for run in fit_records(each)):
                truth = truth_of(truths, level, seed)
                data = measurements(noisy, level, seed) if block["missing"] else None
                bound = _bound(
                    truth, windows.seen, noise[level, seed] * (not method["noise_free"]), data
                )
                scores[index, level, seed] = score_fit(truth, fit, windows, bound)
        if "states" in block["record"]:
            windows = _windows(times, block["fit_until"], block["score_from"])
            for level, seed in np.ndindex(shape[1:]):
                truth, data = truth_of(truths, level, seed), measurements(noisy, level, seed)
                scores[shape[0] - 1, level, seed] = score_fit(
                    truth, {"filtered": data}, windows, None
                )

    flat = collect(list(scores.values()), "run", SCORES)
    dataset = xr.Dataset(
        {
            key: (
                ("method", "level", "seed", *score.dims[1:]),
                score.values.reshape(*shape, *score.shape[1:]),
                score.attrs,
            )
            for key, score in flat.data_vars.items()
        },
        {
            "method": described("method", np.array(methods, object), "name of the method"),
            "noise": described("level", np.array(block["noise"], float), "noise level"),
            "seed": described("seed", np.arange(shape[2], dtype="i4"), "number of the seed"),
            "time": truths["time"].variable,
        },
    )
    if "seconds" in dataset:
        dataset["seconds"].attrs["units"] = "s"
    write_dataset(stamp(dataset, "scores", dict(block), master_seed), path)


def read_scores(path: Path) -> tuple[xr.Dataset, Block]:
    """The scores, and the block of the config that made them."""
    scores = read_artifact(path)
    return scores, json.loads(scores.attrs["parameters"])
