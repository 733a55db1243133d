import numpy as np
import pytest
from signals import noisy, waves
from sklearn.base import clone

from enkf_dmd import (
    CompressedDMD,
    DataError,
    EnKFDMD,
    ExactDMD,
    ExtendedDMD,
    FitWarning,
    KalmanDMD,
    NonlinearDMD,
    ParametricDMD,
)

DATA = noisy(waves(np.arange(60), 3), 0.05)


@pytest.mark.parametrize(
    "model",
    [
        KalmanDMD(4, [0.1, 0.2, 0.3], periods=["12h"], frequency_range=[0, 1], delays=[1, 2]),
        KalmanDMD(time_varying=True, drift=[1e-3, 1e-4]),
        NonlinearDMD(2, 3, 0.1),
        ParametricDMD(rank=4, growth="stable"),
        EnKFDMD(4, prior_std=[0.1, 0.2, 0.3], seed=None),
        ExactDMD(svd_rank=3),
        CompressedDMD(2, seed=5),
        ExtendedDMD(np.sin, 2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_clone_has_the_same_settings_and_its_own(model):
    twin = clone(model)
    np.testing.assert_equal(twin.get_params(), model.get_params())
    assert twin.set_params(rank=1) is twin and type(twin) is type(model)
    np.testing.assert_equal(twin.get_params(), model.get_params() | {"rank": 1})
    assert model.get_params()["rank"] != 1
    with pytest.raises(DataError, match="has no 'rnak'"):
        twin.set_params(rnak=2)


def test_new_settings_are_checked_and_drop_the_fit():
    with pytest.warns(FitWarning) as caught:
        model = KalmanDMD(2).fit(DATA)
    assert caught[0].filename == __file__
    with pytest.raises(DataError, match="growth"):
        model.set_params(growth="none")
    assert len(model.rates) == 2 and not hasattr(clone(model), "rates")
    assert not hasattr(model.set_params(svd_rank=4), "rates") and len(model.fit(DATA).rates) == 4


@pytest.mark.parametrize("drifts", [True, False])
def test_a_changed_setting_implies_what_it_would_in_the_constructor(drifts):
    changed = EnKFDMD(time_varying=not drifts).set_params(time_varying=drifts)
    assert changed.get_params() == EnKFDMD(time_varying=drifts).get_params()
