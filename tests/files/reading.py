"""One small record, and the checks that a reading of it must pass."""

import numpy as np
import pandas as pd
from advice import leads_to_a_reading, names_a_reading_flag

from enkf_dmd import DataError
from enkf_dmd.data.snapshots import as_snapshots
from enkf_dmd.files.readers import ReadOptions, read

COUNT = 40
STEPS = np.arange(COUNT)
VALUES = np.random.default_rng(3).normal(5, 2, (6, COUNT)).round(2)
DAYS = pd.date_range("2019-12-10", periods=COUNT)
HOURS = pd.date_range("2019-12-31 05:00", periods=COUNT, freq="h")
MONTHS = pd.date_range("1998-01-01", periods=COUNT, freq="MS")


def reading(*paths, **options):
    """Each refusal in any test must give advice that works."""
    try:
        return read(paths, ReadOptions(**options))
    except DataError as error:
        if names_a_reading_flag(message := str(error)):
            assert leads_to_a_reading(paths, options, message), f"useless advice: {message}"
        raise


def load(*paths, **options):
    return reading(*paths, **options).records[0].data


def assert_holds(data, times, values):
    """The data must give a fit just these times and these (sensors, snapshots) values."""
    found = as_snapshots(data)
    np.testing.assert_allclose(np.concatenate(list(found.slabs())), values, rtol=1e-6)
    assert (found.layout.axis.kind == "number") != isinstance(times, pd.DatetimeIndex)
    np.testing.assert_allclose(found.times, found.layout.axis.encode(times), rtol=0, atol=1e-9)
