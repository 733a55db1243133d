import os

# Before NumPy loads: the tests run in parallel, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from signals import last_bit_changed  # noqa: E402

from enkf_dmd.core.sensors.blocks import SensorBlocks  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--last-bit", type=int, metavar="SEED", help="change the last bit of all fitted data"
    )


@pytest.fixture(autouse=True)
def other_rounding(request, monkeypatch):
    """Stand in for another processor, to find tests that hang on this one's rounding."""
    if (seed := request.config.getoption("--last-bit")) is None:
        return
    exact = SensorBlocks._active

    def changed(blocks):
        for rows, block in exact(blocks):
            yield rows, np.ascontiguousarray(last_bit_changed(block * 1.0, seed))

    monkeypatch.setattr(SensorBlocks, "_active", changed)
