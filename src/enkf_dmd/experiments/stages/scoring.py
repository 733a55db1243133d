"""The score stage: every method's runs against the truth."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.experiments.levels import as_entries, level_variables
from enkf_dmd.experiments.runs import Block, collect, scored_times, seen_times
from enkf_dmd.experiments.scores.bounds import kept_going_bound, modes_given_rates, rate_bound
from enkf_dmd.experiments.scores.metrics import SCORES, Windows, is_error, mode_error, score_fit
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


def _against_floor(scores: Record, truth: Truth, data: Array, seen: Array) -> Record:
    if truth.rates is None or truth.contributions is None or np.isnan(data).any():
        return {}
    modes = modes_given_rates(data[:, seen], truth.times[seen], truth.rates)
    floor = mode_error(modes, truth.contributions)
    return {"mode_error_floor": floor, "mode_error_over_floor": scores["mode_error"] / floor}


def _score_method(
    method: Block, paths: Sequence[Path], block: Block, truths: xr.Dataset, noisy: xr.Dataset
) -> dict[tuple[int, int], Record]:
    """The scores of each level and seed that a method fitted."""
    windows = _windows(truths["time"].values, method["fit_until"], block["score_from"])
    noises, found = noisy["noise_std"].values * (not method["noise_free"]), {}
    for level, seed, fit in (run for each in paths for run in fit_records(each)):
        truth, noise = truth_of(truths, level, seed), noises[level, seed]
        gappy = measurements(noisy, level, seed) if block["missing"] else None
        scores = score_fit(truth, fit, windows, _bound(truth, windows.seen, noise, gappy))
        if "mode_error" in scores and noise:
            scores |= _against_floor(scores, truth, measurements(noisy, level, seed), windows.seen)
        found[level, seed] = scores
    # A failure has the scores of the method's other runs: left out, it would flatter their median.
    usual = {key for scores in found.values() if not scores["failed"] for key in scores}
    for run in [run for run, scores in found.items() if scores["failed"]]:
        kept = {key: value for key, value in found[run].items() if key in usual}
        kept |= {key: 0.0 for key in usual if key.endswith("coverage")}
        found[run] = kept | dict.fromkeys(filter(is_error, usual), np.inf)
    return found


def write_scores(
    block: Block,
    master_seed: int,
    truth_path: Path,
    noisy_path: Path,
    fit_paths: Mapping[str, Sequence[Path]],
    path: Path,
) -> None:
    """Write each score over (method, level, seed); NaN marks what was not run.

    Levels that are the same to a method share its runs, so each has their scores.
    """
    truths = read_artifact(truth_path)
    times, methods = truths["time"].values, [*fit_paths, RAW]
    shape = len(methods), len(block["noise"]), block["seeds"]
    scores: dict[tuple[int, ...], Record] = {run: {} for run in np.ndindex(shape)}
    with xr.open_dataset(noisy_path, cache=False) as noisy:
        for index, (name, paths) in enumerate(fit_paths.items()):
            method = block["methods"][name]
            found = _score_method(method, paths, block, truths, noisy)
            for level, seed in np.ndindex(shape[1:]):
                scores[index, level, seed] = found.get((method["fitted_at"][level], seed), {})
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
            **level_variables(block),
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
    block = json.loads(scores.attrs["parameters"])
    # Earlier releases varied one thing at most, and their levels shared no runs.
    block["vary"] = as_entries(block.get("vary"))
    for method in block.get("methods", {}).values():
        method["vary"] = as_entries(method["vary"])
        method.setdefault("fitted_at", list(range(len(block["noise"]))))
    return scores, block
