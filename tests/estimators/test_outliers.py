import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals import DRIVEN_PAIRS, PAIRS, kicked, noisy, red_noise, rms, waves, with_gaps, z_scores

import enkf_dmd
from enkf_dmd import FitWarning, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")


def spoilt(data, share=0.05, seed=0):
    rng = np.random.default_rng([seed, 10])
    outlying = rng.random(data.shape) < share
    outlying[0, [0, -1]] = True
    errors = rng.uniform(5, 50, data.shape) * rng.choice([-1, 1], data.shape) * rms(data)
    return data + outlying * errors, outlying & (data == data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clean", "settings", "truth"),
    [
        (waves(np.arange(300), 1), {}, PAIRS),
        (with_gaps(waves(np.arange(300), 20), 0.1), {}, PAIRS),
        (waves(np.arange(300), 3, real=False), {}, PAIRS[:2]),
        (waves(np.arange(300), 3), {"rank": 4, "driven": False}, PAIRS),
        (waves(np.arange(300), 3), {"rank": 4, "time_varying": True}, PAIRS),
        (kicked(1000, 2), {}, DRIVEN_PAIRS),
    ],
)
def test_one_value_in_twenty_is_found_and_costs_no_more_than_a_gap(clean, settings, truth):
    data, outlying = spoilt(noisy(clean, 0.2))
    with pytest.warns(FitWarning, match=r"\d+ values were set aside"):
        model = KalmanDMD(**settings).fit(data)
    assert model.outliers[outlying].all() and model.outliers.sum() <= 1.03 * outlying.sum()
    assert np.abs(z_scores(model, truth)).max() < 3.5
    told = KalmanDMD(**settings, robust=False).fit(np.where(model.outliers, np.nan, data))
    np.testing.assert_allclose(model.rates, told.rates, atol=1e-8)


@given(seed=st.integers(0, 10_000), sensors=st.sampled_from([1, 4, 50]), count=st.integers(20, 300))
def test_gaussian_noise_loses_nothing(seed, sensors, count):
    data = noisy(waves(np.arange(count), sensors, seed=seed), 0.3, seed)
    assert not KalmanDMD(4, driven=False).fit(data).outliers.any()


@pytest.mark.slow
@pytest.mark.parametrize("period", [24, 23.6])
def test_a_sharp_daily_peak_is_signal_and_a_stray_one_is_not(period):
    rng, data = np.random.default_rng(3), noisy(np.zeros(480), 0.3)
    peaks = np.round(np.arange(8, 470, period)).astype(int)
    data[peaks] += 10 * rng.uniform(0.9, 1.1, len(peaks))
    data[[115, 307]] += [14, -9]
    outliers = KalmanDMD().fit(data).outliers[0]
    assert not outliers[peaks].any() and outliers[[115, 307]].all()


@pytest.mark.slow
def test_what_is_spiky_by_nature_is_kept_unless_asked():
    rng = np.random.default_rng(4)
    rain = rng.exponential(5, 800) * (rng.random(800) < 0.1)
    heavy = np.cos(0.3 * np.arange(8000)) + 0.2 * rng.standard_t(3, 8000)
    stormy = red_noise(800, 0.5) * np.where(np.abs(np.arange(800) - 400) < 40, 8, 1)
    transient = noisy(20 * np.exp(-0.5 * np.arange(200)), 0.1)
    assert not any(KalmanDMD().fit(each).outliers.any() for each in (rain, stormy, transient))
    assert KalmanDMD().fit(heavy).outliers.sum() < KalmanDMD(robust=True).fit(heavy).outliers.sum()


def test_a_spike_on_a_trend_is_found_though_it_lies_within_the_range():
    data = noisy(0.2 * np.arange(300) + red_noise(300, 1.0) / 5, 0.1)
    data[[60, 170]] += 4
    assert np.flatnonzero(KalmanDMD().fit(data).outliers).tolist() == [60, 170]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["steady", "driven", "drifting"])
@pytest.mark.parametrize("sensors", [2, 30])
def test_a_stream_sets_them_aside_and_a_saved_fit_keeps_them(model, sensors, tmp_path):
    clean = kicked(500, sensors) if model == "driven" else waves(np.arange(500), sensors)
    data, outlying = spoilt(noisy(clean, 0.1), 0.02)
    frame = pd.DataFrame(data.T, pd.date_range("2020-01-01", periods=500))
    fit = KalmanDMD(4, time_varying=model == "drifting").fit(frame[:350])
    fit.update(frame[350:420]).save(tmp_path / "fit.nc")
    fit = enkf_dmd.load(tmp_path / "fit.nc").update(data[:, 420:])
    assert fit.outliers.index.equals(frame.index)
    assert (
        fit.outliers.values.T[outlying].all() and fit.outliers.values.sum() <= 1.03 * outlying.sum()
    )
    outlying = fit.outliers.values.T
    assert fit.warnings == [f"{outlying.sum()} values were set aside as outliers"]
    (marks,) = (
        line
        for axes in fit.plot_summary().axes[:1]
        for line in axes.lines
        if "outlier" in line.get_label()
    )
    assert len(marks.get_xdata()) == outlying[fit._fitted.traced_sensor].sum()


def test_a_lasting_change_is_not_set_aside_for_long():
    data = noisy(np.cos(0.3 * np.arange(400)) * np.where(np.arange(400) > 250, 8, 1), 0.1)
    model = KalmanDMD().fit(data[:200]).update(data[200:])
    assert model.outliers.sum() < 30 and any("stray" in text for text in model.warnings)


def test_outliers_side_by_side_and_at_the_ends_are_found():
    rng = np.random.default_rng(5)
    data = noisy(waves(np.arange(200), 5), 0.2)
    outlying = rng.random(data.shape) < 0.04
    outlying[0, -2:] = outlying[1, 90:96:2] = outlying[2, [0, 2]] = True
    data += outlying * rng.choice([-1, 1], data.shape) * rng.uniform(10, 40, data.shape)
    with pytest.warns(FitWarning, match="outliers"):
        model = KalmanDMD().fit(data)
    assert len(model.rates) == 4 and np.array_equal(model.outliers, outlying)


def test_the_spikes_of_sparse_data_are_its_signal():
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=(30, 80)) ** 2 * (
        rng.random((30, 80)) < rng.uniform(0, 0.7, (30, 1))
    )
    assert not KalmanDMD(2, driven=False).fit(rain).outliers.any()
