"""Find the peers' best settings for the study's nonlinear cases, on seeds that it does not use.

It prints what config/study.yaml holds under ``settings_by_level``, for the cases that are
named, or else for all.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import yaml

from enkf_dmd.experiments.stages.peers import PEERS
from enkf_dmd.experiments.systems import simulate

SEEDS = 5
GRIDS = {
    "pysindy_weak": {"threshold": [0.003, 0.03, 0.1, 0.3, 0.7], "width": [8, 20], "recent": [40]},
    "pysindy_control": {"threshold": [0.01, 0.03, 0.1, 0.2], "width": [4, 8, 14], "recent": [40]},
    "pydmd_lando": {"smoothing": [0, 7, 15], "recent": [15, 40]},
    "pydmd_extended": {
        "degree": [3, 7],
        "smoothing": [0, 15],
        "rank": [6, 10, 20],
        "recent": [1, 30],
    },
}


def error(case: dict, noise: float, method: dict, settings: dict, seed: int) -> float:
    """Relative, of the forecast."""
    rng = np.random.default_rng([2026, seed])
    truth = simulate(case["system"], case["parameters"], rng)
    seen = truth.times <= case["fit_until"] + 1e-9
    data = truth.state + noise * truth.noise_scale * rng.standard_normal(truth.state.shape)
    np.random.seed(seed)  # noqa: NPY002  the peers draw from NumPy's global stream
    try:
        peer = PEERS[method["estimator"]]
        known = {} if truth.inputs is None else {"inputs": truth.inputs[:, seen]}
        known |= method.get("settings", {})
        found = peer(data[:, seen], truth.times[seen], **known, **settings)
        run = (
            found["respond"](truth.inputs) if "respond" in found else found["predict"](truth.times)
        )
        errors = (run - truth.state)[:, ~seen]
    except (ArithmeticError, ValueError):
        return np.inf
    return float(
        np.nan_to_num(np.linalg.norm(errors) / np.linalg.norm(truth.state[:, ~seen]), nan=np.inf)
    )


def best(case: dict, noise: float, method: dict) -> tuple[float, dict]:
    """The least median error on the grid, and its settings."""
    grid = GRIDS[method["estimator"]]
    choices = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    errors = [
        np.median([error(case, noise, method, x, seed) for seed in range(SEEDS)]) for x in choices
    ]
    return min(errors), choices[int(np.argmin(errors))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study = yaml.safe_load((Path(__file__).parents[1] / "config/study.yaml").read_text("utf-8"))
    for name, case in study["study"].items():
        for key, method in case["methods"].items():
            if method["estimator"] in GRIDS and name in (sys.argv[1:] or [name]):
                errors, settings = zip(*(best(case, x, method) for x in case["noise"]), strict=True)
                print(name, key, list(settings), np.round(errors, 3), flush=True)
