"""Speed and memory against their targets: python benchmarks/run.py [name ...]

Both sides of a ratio run in this process, one after the other, with the same BLAS threads.
A target that is out of reach, or met only on some runs, has a guard, as in "<= 2, guard 2.6".
Then only a figure beyond the guard fails the run, and docs/performance.md gives the cause.
"""

import logging
import operator
import os
import sys
import warnings

import fits
import numpy as np
import on_disk

FAILED = "FAILED"
PARTS = (
    *(fits.large, fits.small, fits.update, fits.drift, fits.high_rank, fits.many_lines),
    *(fits.driven, fits.monitored, fits.rigs, fits.flaws, fits.inputs, fits.scaling, fits.stream),
    fits.broadband,
    *(on_disk.table, on_disk.start, on_disk.file, on_disk.series, on_disk.cluster, on_disk.remote),
)


def outcome(value: float, target: str) -> str:
    """Empty if the target is met or there is none, and otherwise whether a guard holds."""
    sign, _, limits = target.partition(" ")
    holds = operator.ge if sign == ">=" else operator.le
    met = [holds(value, float(limit)) for limit in limits.split(", guard ") if limit]
    return "" if all(met) else "short of the target" if met[-1] else FAILED


def main() -> int:
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)  # pyOMA2 reports each step
    os.environ["TQDM_DISABLE"] = "1"
    benchmarks = {each.__name__: each for each in PARTS}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(benchmarks)}")
    print(f"{os.cpu_count()} processors, NumPy {np.__version__}")
    missed = 0
    for name in sys.argv[1:] or benchmarks:
        for what, value, target in benchmarks[name]():
            said = outcome(value, target)
            missed += said == FAILED
            print(f"{name:11}{what:68}{value:9.3g}  {target}  {said}".rstrip(), flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
