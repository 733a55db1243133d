"""Data and measures that the benchmarks share."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

from enkf_dmd.core.arrays import Array, chunks, match

Rows = Iterator[tuple[str, float, str]]  # what was measured, its value, and its target
NOISE = 0.5
DRIVEN_RATES = np.array([0.4, 0.9, 1.7]) * (1j - 0.02)


def true_rates(rank: int, snapshots: int) -> Array:
    return -0.5 / snapshots + 1j * np.linspace(0.2, 1.4, rank // 2)


def signal(sensors: int, snapshots: int, rank: int, dtype: str = "f8", seed: int = 0) -> Array:
    rng = np.random.default_rng(seed)
    curves = np.exp(np.outer(true_rates(rank, snapshots), np.arange(snapshots)))
    data = np.empty((sensors, snapshots), dtype)
    for part in chunks(sensors, snapshots):
        shapes = rng.standard_normal((part.stop - part.start, rank))
        data[part] = shapes @ np.vstack([curves.real, curves.imag])
        data[part] += NOISE * rng.standard_normal(data[part].shape)
    return data


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    spans = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        spans.append(time.perf_counter() - start)
    return min(spans)


def in_turns(*works: Callable[[], object], repeats: int = 3) -> Array:
    """The best seconds of each. Taking turns keeps a machine's slow spells out of their ratios."""
    return np.min([[seconds(work, 1) for work in works] for _ in range(repeats)], axis=0)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rate_error(rates: Array, snapshots: int) -> float:
    wanted = true_rates(len(rates), snapshots)
    return float(np.abs(rates[match(wanted, rates)] - wanted).max())


def kept_going(
    sensors: int, snapshots: int, noise: float = 0.7, rates: Array = DRIVEN_RATES
) -> Array:
    """Three oscillations at those rates that noise drives, under that share of noise."""
    rng = np.random.default_rng(0)
    gusts = rng.standard_normal((3, snapshots + 2000, 2)) @ [1, 1j]
    pairs = zip(rates, gusts, strict=True)
    modes = np.array([lfilter([np.sqrt(-r.real)], [1, -np.exp(r)], k)[2000:] for r, k in pairs])
    data = (rng.standard_normal((sensors, 3, 2)) @ [1, 1j] @ modes).real
    return data + noise * data.std() * rng.standard_normal(data.shape)


def in_a_process(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak resident GB and output of Python with those arguments."""
    # A child's peak starts from its parent's, so a small process starts it.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    *printed, peak = subprocess.check_output(command, text=True).splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, int(peak) * unit / 1e9, "\n".join(printed)
