"""Find the best settings of the paper's filter for the ODE, on seeds that no result uses.

The paper states none, so it gets those that serve it best: the least geometric mean of the median
errors that its Tables 1 and 2 report. Run `make reproduce` first, for the inferred start. It prints
the best few for each method of config/paper.yaml, in about five minutes on two cores.
"""

import itertools
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from enkf_dmd import DataError, EnKFDMD
from enkf_dmd.experiments.config.plan import plan
from enkf_dmd.experiments.runs import seen_times, stream
from enkf_dmd.experiments.scores.metrics import Windows, score_fit
from enkf_dmd.experiments.stages.synthetic import inferred
from enkf_dmd.experiments.systems import Truth, simulate

ROOT = Path(__file__).parents[1]
SCORES = ("eigenvalue_error", "running_rmse_per_entry", "prediction_rmse_per_entry")
DRAWS, FIRST_SEEDS, FINALISTS, FINAL_SEEDS = 300, 12, 16, 100
SPREADS = (0.003, 0.01, 0.03, 0.1, 0.3)
SHARED = {
    "ensemble_size": (20, 30, 60, 120),
    "prior_std": list(itertools.product(SPREADS, repeat=3)),
}
CHOICES = {
    "enkf": SHARED | {"delay_threshold": (0.002, 0.005, 0.02, 0.05), "max_delay": (10, 20, 40)},
    "enkf_walk": SHARED
    | {
        "process_std": list(itertools.product((0.01, 0.03), (1e-5, 1e-4, 1e-3), (0.01, 0.03))),
        "delay": (10, 20, 40),
    },
}


def errors(case: dict, truth: Truth, seeds: range, settings: dict) -> np.ndarray:
    """The median of each of the `SCORES`."""
    seen, found = seen_times(truth.times, case["fit_until"]), []
    for seed in seeds:
        rng, noise = stream(0, "ode", "tuning", seed), case["noise"][0]
        data = (truth.state + noise * rng.standard_normal(truth.state.shape))[:, seen]
        try:
            model = EnKFDMD(3, noise, seed=seed, **settings).fit(data, truth.times[seen])
        except DataError:
            found.append([np.inf] * len(SCORES))
            continue
        fitted = model.forecast(truth.times)
        filtered = np.hstack([model.filtered_data, fitted[:, ~seen]])
        fit = {"rates": model.rates, "fitted": fitted, "filtered": filtered}
        scores = score_fit(truth, fit, Windows(seen, seen), None)
        found.append([scores[name] for name in SCORES])
    return np.median(found, axis=0)


def main() -> None:
    """Try random settings on a few seeds, and then the best of them on many others."""
    case, rng = plan(ROOT, {})["experiments"]["ode"], np.random.default_rng(0)
    start = inferred(ROOT / "results/experiments/ode/inference.nc")
    truth = simulate(case["system"], case["parameters"] | start, rng)
    rounds = range(FIRST_SEEDS), range(FIRST_SEEDS, FIRST_SEEDS + FINAL_SEEDS)
    for method, choices in CHOICES.items():
        tried = [
            {key: values[rng.integers(len(values))] for key, values in choices.items()}
            for _ in range(DRAWS)
        ]
        for seeds in rounds:
            with Pool() as pool:
                found = np.array(pool.map(partial(errors, case, truth, seeds), tried))
            best = np.argsort(found.prod(axis=1))[:FINALISTS]
            tried, found = [tried[index] for index in best], found[best]
        for settings, medians in list(zip(tried, found, strict=True))[:5]:
            print(method, settings, medians.round(4), flush=True)


if __name__ == "__main__":
    main()
