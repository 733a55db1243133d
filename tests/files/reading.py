"""One small record, and the checks that a reading of it must pass."""

import numpy as np
import pandas as pd

from enkf_dmd.data.snapshots import as_snapshots
from enkf_dmd.files.readers import ReadOptions, read

COUNT = 40
STEPS = np.arange(COUNT)
VALUES = np.random.default_rng(3).normal(5, 2, (6, COUNT)).round(2)
DAYS = pd.date_range("2019-12-10", periods=COUNT)
HOURS = pd.date_range("2019-12-31 05:00", periods=COUNT, freq="h")
MONTHS = pd.date_range("1998-01-01", periods=COUNT, freq="MS")


def reading(*paths, **options):
    return read(paths, ReadOptions(**options))


def load(*paths, **options):
    return reading(*paths, **options).records[0].data


def assert_holds(data, times, values):
    """The data must give a fit just these times and these (sensors, snapshots) values."""
    found = as_snapshots(data)
    np.testing.assert_allclose(np.concatenate(list(found.slabs())), values, rtol=1e-6)
    assert (found.layout.axis.kind == "number") != isinstance(times, pd.DatetimeIndex)
    np.testing.assert_allclose(found.times, found.layout.axis.encode(times), rtol=0, atol=1e-9)
