"""A forecast's band on a field whose coordinates err together."""

import numpy as np
import pytest
from signals import noisy, pushed, shapes

from enkf_dmd import KalmanDMD
from enkf_dmd.models.linear.general.fit import GeneralFit

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")


@pytest.mark.parametrize(("harmonics", "name"), [(None, "general"), (0, "driven")])
def test_each_sensors_band_is_the_scatter_of_its_forecast(harmonics, name, monkeypatch):
    """One force moves all the modes, so the next snapshot is unknown in a single direction."""
    force, rates = (
        np.random.default_rng(0).standard_normal(1500),
        np.array([-0.05 + 0.5j, -0.1 + 1.3j]),
    )
    states, loadings = pushed([force, force], rates), shapes(30)
    data = noisy((loadings @ states).real, 0.05)
    monkeypatch.setattr(GeneralFit, "criterion", -1e9)  # so that it wins where it takes part
    model = KalmanDMD(harmonics=harmonics).fit(data)
    assert model._model.name == name
    band = model.forecast(steps=1, return_std=True)[1][:, 0]
    wanted = np.hypot(loadings.sum(axis=1).real, 0.05)
    np.testing.assert_allclose(band, wanted, rtol=0.15)
