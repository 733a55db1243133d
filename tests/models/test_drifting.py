import numpy as np
import pytest
from signals import noisy, rate_errors, rms, shapes, uneven_times, waves, with_gaps

from enkf_dmd import FitWarning, KalmanDMD
from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.experiments import systems
from enkf_dmd.models.drifting import smoother as drift_smoother
from enkf_dmd.models.drifting.filter import DriftModel, Observations
from enkf_dmd.models.drifting.smoother import smooth

TIMES = np.arange(250.0)


def sweep(times, sensors, real=True):
    """One mode whose frequency swings around 0.4, and that frequency."""
    values = shapes(sensors, 1) * np.exp(1j * (0.4 * times - 4 * np.cos(times / 50)))
    return values.real if real else values, 0.4 + 0.08 * np.sin(times / 50)


@pytest.mark.parametrize("segmented", [False, True])
def test_smoother_equals_the_closed_form_for_a_random_walk(segmented, monkeypatch):
    if segmented:
        monkeypatch.setattr(
            drift_smoother, "chunks", lambda *_, **__: [slice(0, 11), slice(11, 30)]
        )
    times, data = uneven_times(30), noisy(np.zeros(30), 1)
    level = Spectrum(np.zeros(1, complex), np.zeros(1, bool), real=True)
    model = DriftModel(level, 1, np.array([[0.3]]), np.zeros(1), 0.5)
    start = Belief(times[0], np.zeros(3), np.diag([2.0, 0, 0]))
    found = smooth(
        model, start, Observations(times, data[:, None], np.ones((30, 1, 1)), np.ones(30))
    )
    prior = 2 + 0.3 * (np.minimum.outer(times, times) - times[0])
    gain = prior @ np.linalg.inv(prior + 0.5 * np.eye(30))
    np.testing.assert_allclose(found.smoothed.means[:, 0], gain @ data, atol=1e-10)
    np.testing.assert_allclose(
        found.smoothed.signal_covariances.ravel(), 0.5 * gain.diagonal(), atol=1e-10
    )


def test_the_jacobian_matches_finite_differences():
    pattern = Spectrum(np.array([0.3j, 0]), np.array([True, False]), real=True)
    model = DriftModel(pattern, 2, np.zeros((2, 2)), np.zeros(3), 1.0)
    state = noisy(np.zeros(model.size), 0.3)
    moved, jacobian = model.propagate(state, 0.7, 0.245)
    nudged = [model.propagate(state + 1e-7 * unit, 0.7, 0.245)[0] for unit in np.eye(model.size)]
    np.testing.assert_allclose((np.array(nudged) - moved).T / 1e-7, jacobian, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensors", "real", "rank"), [(1, True, None), (2, False, 1), (60, True, None)]
)
def test_a_swinging_frequency_is_followed_within_its_error_bars(sensors, real, rank):
    clean, frequency = sweep(TIMES, sensors, real)
    model = KalmanDMD(rank, time_varying=True).fit(noisy(clean, 0.2))
    assert len(model.rates) == 1 + real
    (smoothed, spread), filtered = model.rate_history(return_std=True), model.rate_history(False)
    error = smoothed[:, 0].imag - frequency
    assert rms(error) < min(0.005, rms(filtered[:, 0].imag - frequency))
    assert 0.3 < rms(error / spread[:, 0, 1]) < 1.5
    np.testing.assert_allclose(smoothed[-1], model.rates)
    assert rms(model.reconstructed_data - clean) < 0.08
    between = np.array([10.5, 100.25, 252])
    mean, spread = model.forecast(between, True, include_noise=False)
    assert rms((mean - sweep(between, sensors, real)[0]) / spread) < 2.5
    np.testing.assert_allclose(model.noise_std, 0.2, rtol=0.15)


@pytest.mark.parametrize("sensors", [3, 30])
def test_gaps_and_uneven_times_cost_little(sensors):
    errors = np.zeros(2)
    for seed in range(3):
        times = uneven_times(250, seed)
        clean, frequency = sweep(times, sensors)
        for index, share in enumerate((0, 0.2)):
            model = KalmanDMD(2, time_varying=True).fit(
                with_gaps(noisy(clean, 0.3, seed), share, seed), times
            )
            errors[index] += rms(model.rate_history()[:, 0].imag - frequency)
    assert errors[1] < 1.25 * errors[0]


def test_koopman_eigenvalues_match_the_closed_form():
    truth = systems.modulated_rotation(1, 2, (1, 1), 0.04, 10)
    model = KalmanDMD(2, time_varying=True).fit(noisy(truth.state, 0.05), truth.times)
    assert rms(model.koopman_eigs() / truth.koopman_eigs - 1) < 0.04


def test_clean_steady_data_are_recovered():
    model = KalmanDMD(time_varying=True).fit(waves(TIMES[:80], 3))
    assert np.abs(rate_errors(model)).max() < 1e-8
    assert not model.warnings


def test_zero_drift_gives_nearly_the_constant_fit():
    data = noisy(waves(TIMES, 2), 0.3)
    frozen = KalmanDMD(4, 0.3, time_varying=True, drift=0, mode_drift=0).fit(data)
    steady = KalmanDMD(4, 0.3).fit(data)
    assert np.abs(rate_errors(frozen, steady.rates)).max() < steady.result.rates_std.min()
    np.testing.assert_allclose(frozen.result.rates_std, steady.result.rates_std, rtol=0.2)


def test_units_origin_and_order_do_not_matter():
    data = noisy(sweep(TIMES[:150], 3)[0], 0.2)
    plain = KalmanDMD(2, time_varying=True).fit(data)
    moved = KalmanDMD(2, time_varying=True).fit(3e5 * data[::-1], 0.01 * TIMES[:150] + 77)
    np.testing.assert_allclose(moved.rate_history() * 0.01, plain.rate_history(), atol=1e-7)
    np.testing.assert_allclose(moved.drift_std * 0.01**2.5, plain.drift_std, rtol=1e-4)


def test_unequal_noise_is_found():
    levels = np.array([0.03, 0.3, 100])
    model = KalmanDMD(2, time_varying=True).fit(noisy(sweep(TIMES, 3)[0], levels[:, None]))
    np.testing.assert_allclose(model.noise_std, levels, rtol=0.25)


def test_each_mode_keeps_its_column_and_its_own_drift():
    clean, frequency = sweep(TIMES, 3)
    model = KalmanDMD(4, time_varying=True).fit(
        noisy(clean + waves(TIMES, 3, np.array([1.3j]), seed=4), 0.2)
    )
    moving, still = (np.abs(model.rates - rate).argmin() for rate in (0.35j, 1.3j))
    history = model.rate_history().imag
    assert rms(history[:, moving] - frequency) < 0.004
    assert rms(history[:, still] - 1.3) < 0.001
    assert model.drift_std[moving, 1] > 10 * model.drift_std[still, 1]


@pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
def test_pure_noise_has_no_mode():
    model = KalmanDMD(time_varying=True).fit(noisy(np.zeros((3, 100)), 1))
    assert model.rate_history().shape == (100, 0)
    np.testing.assert_allclose(model.forecast([50, 120], True)[1], 1, rtol=0.2)


def test_a_mode_that_grows_out_of_nothing_is_followed_to_saturation():
    times = np.arange(400.0)
    size = 1 / np.sqrt(1 + np.exp(-0.08 * (times - 180)))
    wave = shapes(4, 1) * size * np.exp(1j * np.cumsum(0.3 + 0.1 * size**2))
    model = KalmanDMD(3, time_varying=True).fit(noisy(wave.real + 2, 0.003))
    assert abs(model.rates - 0.4j).min() < 0.004


def test_a_mode_that_is_lost_is_warned_of():
    data = noisy(waves(TIMES, 3) * (TIMES < 120) + np.cos(2.2 * TIMES), 0.05)
    with pytest.warns(FitWarning, match="died out or been lost"):
        KalmanDMD(6, time_varying=True).fit(data)
