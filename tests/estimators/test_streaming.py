import pickle

import numpy as np
import pytest
from signals import noisy, rate_errors, rms, uneven_times, waves, with_gaps

from enkf_dmd import DataError, FitWarning, KalmanDMD


@pytest.mark.parametrize(("gaps", "real"), [(0, True), (0.2, True), (0, False)])
def test_a_stream_ends_where_the_batch_fit_does(gaps, real):
    times = uneven_times(500)
    data = with_gaps(noisy(waves(times, real=real), 0.5), gaps)
    batch = KalmanDMD(4 if real else 2).fit(data, times)
    stream = (
        KalmanDMD(4 if real else 2).fit(data[:, :50], times[:50]).update(data[:, 50:], times[50:])
    )
    assert np.abs(rate_errors(stream, batch.rates)).max() < 0.3 * batch.result.rates_std.min()
    np.testing.assert_allclose(
        np.sort(stream.rates_cov, None), np.sort(batch.rates_cov, None), rtol=0.1, atol=1e-9
    )
    assert rms(stream.reconstructed_data - batch.reconstructed_data) < 0.02
    assert not stream.warnings


def test_the_filtered_history_narrows_to_the_final_estimate():
    model = KalmanDMD(4).fit(noisy(waves(np.arange(150)), 0.3))
    history, spread = model.rate_history(smoothed=False, return_std=True)
    np.testing.assert_allclose(history[-1], model.rates, atol=1e-7)
    assert np.all(spread[30] > 4 * spread[-1])
    assert 0.3 < rms((history - model.rates)[20:].real / spread[20:, :, 0]) < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
@pytest.mark.parametrize("time_varying", [False, True])
def test_a_long_stream_stays_valid_and_takes_no_more_memory(time_varying):
    times = np.arange(6000)
    envelope = np.exp(-0.05 * np.maximum(times - 2000, 0))
    data = noisy(waves(times, 2, np.array([0.3j])) * envelope, 0.1)
    model = KalmanDMD(2, time_varying=time_varying, keep_history=False).fit(data[:, :100])
    assert abs(model.update(data[:, 100:2000]).rates[0] - 0.3j) < 1e-3
    size = len(pickle.dumps(model.update(data[:, 2000:3000])))  # an event has made it linear
    model.update(data[:, 3000:])
    assert np.isfinite(model.forecast([6001], True)).all()
    assert np.linalg.eigvalsh(model.rates_cov).min() > 0
    assert len(pickle.dumps(model.update(data[:, -1]))) < 1.3 * size  # an episode may be open
    with pytest.raises(DataError, match="keep_history"):
        model.rate_history()


def test_a_drift_that_starts_after_the_fit_is_followed_or_reported():
    times = np.arange(900)
    late = np.maximum(times - 300, 0)
    data = noisy(np.exp(1j * (0.3 * times + 1e-4 * late**2)), 0.2)
    following = KalmanDMD(1, time_varying=True).fit(data[:200]).update(data[200:])
    assert rms(following.rate_history(False)[450:, 0].imag - 0.3 - 2e-4 * late[450:]) < 0.01
    with pytest.warns(FitWarning, match="stray from the model"):
        KalmanDMD(1).fit(data[:200]).update(data[200:])


def test_a_sensor_that_comes_alive_is_learnt_or_reported():
    clean = waves(np.arange(250))
    data = noisy(clean, 0.1)
    data[2, :100] = np.nan
    model = KalmanDMD(4).fit(data[:, :100]).update(data[:, 100:])
    assert rms(model.reconstructed_data[2] - clean[2]) < 0.05
    with pytest.warns(FitWarning, match="left out"):
        KalmanDMD(4, time_varying=True).fit(data[:, :100]).update(data[:, 100:])
