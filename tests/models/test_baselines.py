import numpy as np
import pydmd
import pytest
from signals import noisy, rate_errors, uneven_times, waves

from enkf_dmd import CompressedDMD, DataError, ExactDMD, ExtendedDMD
from enkf_dmd.core.arrays import match
from enkf_dmd.experiments import systems

ODE = systems.slow_manifold(-0.01, -0.5, (2, -1), 1, 100)


def test_clean_ode_gives_the_true_eigenvalues():
    eigs = ExactDMD().fit(ODE.state).eigs
    assert sorted(eigs.real.round(4)) == [0.6065, 0.9802, 0.99]


@pytest.mark.filterwarnings("ignore:Input data condition")
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("rank", [0, 4])
def test_exact_dmd_agrees_with_pydmd(rank, real):
    data = noisy(waves(np.arange(80), 30, real=real), 0.1)
    ours, theirs = ExactDMD(svd_rank=rank).fit(data), pydmd.DMD(svd_rank=rank, exact=True).fit(data)
    order = match(theirs.eigs, ours.eigs)
    assert len(ours.eigs) == len(theirs.eigs)
    np.testing.assert_allclose(ours.eigs[order], theirs.eigs, rtol=0, atol=1e-10)
    products = (ours.modes * ours.amplitudes)[:, order], theirs.modes * theirs.amplitudes
    np.testing.assert_allclose(*products, rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        ours.reconstructed_data, theirs.reconstructed_data, rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("compression", ["gaussian", "svd"])
def test_compressed_dmd_returns_full_modes(compression):
    times = 0.5 * np.arange(40)
    model = CompressedDMD(4, compression=compression, compressed_size=8).fit(
        waves(times, 200), times
    )
    assert np.abs(rate_errors(model)).max() < 1e-10
    np.testing.assert_allclose(model.forecast([30.3]), waves([30.3], 200), atol=1e-9)


def test_a_dictionary_makes_the_ode_linear():
    model = ExtendedDMD([lambda x: x, lambda x: x[0] ** 2]).fit(ODE.state[:2, :50])
    assert np.abs(rate_errors(model, ODE.rates)).max() < 1e-9
    np.testing.assert_allclose(model.forecast(ODE.times), ODE.state[:2], atol=1e-8)


def test_what_a_baseline_cannot_do_is_named():
    data = waves(np.arange(20))
    with pytest.raises(DataError, match="evenly spaced"):
        ExactDMD().fit(data, uneven_times(20))
    with pytest.raises(DataError, match="rank of 4 at most"):
        ExactDMD(5).fit(data)
    with pytest.raises(DataError, match="no uncertainty"):
        ExactDMD().fit(data).forecast([1], return_std=True)
    with pytest.raises(DataError, match="one column for each snapshot"):
        ExtendedDMD(lambda x: x.T).fit(data)
    with pytest.raises(AttributeError, match="not fitted"):
        _ = ExactDMD().eigs
