"""Level shifts and unequal errors, in records that only the general model describes."""

import numpy as np
import pytest
from scipy import signal
from signals import SHAKEN_PAIRS, forced, noisy, red_noise, rms, shaken

import enkf_dmd
from enkf_dmd import KalmanDMD
from enkf_dmd.core.arrays import match
from enkf_dmd.core.rules import HeldInputs, Rules
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.coordinates import coordinates_of
from enkf_dmd.core.sensors.empty_band import floor_of
from enkf_dmd.models.linear.general.fit import GeneralFit

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

T = np.arange(1500.0)
DATA = shaken(1500)
SIZES = DATA.std() * np.array([[2.0], [-1.5], [1.0]])


def general_fit(data, inputs=None):
    blocks = SensorBlocks(lambda: [data], len(data), T[: data.shape[1]])
    held = None if inputs is None else HeldInputs(T, inputs.T)
    view = coordinates_of(blocks, None)
    return GeneralFit.of(blocks, view, None, False, Rules(), held, np.zeros(0))


def assert_modes_right(model):
    own = match(SHAKEN_PAIRS, model.rates)
    off = model.rates[own] - SHAKEN_PAIRS
    assert model._model.name == "general"
    assert np.abs(np.column_stack([off.real, off.imag]) / model.result.rates_std[own]).max() < 3.5


def test_a_shift_is_an_event_and_leaves_the_modes_alone(tmp_path):
    KalmanDMD().fit(DATA + SIZES * (T >= 900)).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    (event,) = model.events.itertuples()
    assert (event.kind, event.time) == ("level shift", 900)
    assert event.size == pytest.approx(SIZES[event.sensor, 0], abs=3.5 * event.size_std)
    assert_modes_right(model)
    assert rms(model.forecast([5000]) - SIZES) < 0.05 * rms(SIZES)
    assert rms(model.residuals) < 0.1 * DATA.std()


def test_several_shifts_are_found_and_one_may_lie_in_a_gap():
    data = DATA + SIZES * (T >= 400) - SIZES[::-1] * (T >= 1010)
    data[:, 1000:1020] = np.nan
    model = general_fit(data).model()[0]
    times = [event.time for event in model.events()]
    assert len(times) == 2 and times[0] == 400 and 1000 <= times[1] <= 1020
    sizes = model.sensors.unwhiten(model.lift.loadings @ model.tracker.coefficients[1:].T)
    np.testing.assert_allclose(sizes, np.hstack([SIZES, -SIZES[::-1]]), atol=0.1 * rms(SIZES))


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_disturbance_is_no_shift(seed):
    inputs, response = forced(1500, 8, seed)
    slow = np.array([red_noise(1500, 0.95, 8 * seed + sensor) for sensor in range(8)])
    assert not general_fit(noisy(response + 0.01 * slow / slow.std(), 0.01, seed), inputs).jumps


def test_a_smooth_trend_is_no_shift():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        common = rng.standard_normal((5, 2)) @ [red_noise(200, 0.85, 2 * seed + j) for j in (0, 1)]
        steps = common + rng.standard_normal((5, 200)) + rng.uniform(0, 3, (5, 1))
        assert not general_fit(np.cumsum(steps, axis=1)).jumps


def test_a_blow_is_no_shift():
    ringing = np.exp((-0.01 + 0.5j) * np.maximum(T - 700, 0)) * (T >= 700)
    assert not general_fit(DATA + 5 * SIZES * ringing.real).jumps


def test_values_with_large_errors_do_not_spoil_the_model():
    errors = np.where(np.random.default_rng(0).random(DATA.shape) < 0.05, 1.0, 0.001)
    model = KalmanDMD().fit(noisy(DATA, errors, seed=5), errors=errors)
    assert_modes_right(model)
    assert rms((model.reconstructed_data - DATA)[errors == 1]) < 0.1


def test_only_a_spectrum_that_ends_abruptly_gets_a_floor():
    noise, times = noisy(np.zeros(6000), 1), np.arange(6000)
    edged = signal.lfilter(signal.firwin(201, 0.3), 1, noise)
    steep = signal.sosfilt(signal.butter(4, 0.02, output="sos"), noise)
    lines = 1e-4 * noise + np.cos(np.outer(times, 0.1 * np.arange(1, 9))).sum(axis=1)
    dropout = np.where(abs(times - 1000) < 300, np.nan, edged)
    floors = floor_of(np.c_[edged, dropout, steep, lines, noise])
    assert floors / edged.var() == pytest.approx([1e-3, 1e-3, 0, 0, 0], abs=1e-4)
