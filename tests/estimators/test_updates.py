"""Updates with data that are out of order, in other units, absurd, or long after the last."""

import numpy as np
import pandas as pd
import pytest
from signals import forced, kicked, noisy, rms, waves

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD, NonlinearDMD
from enkf_dmd.cli import main
from enkf_dmd.errors import interruptible

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")
STEADY = np.array([0.4j, 1.1j])


def test_errors_stay_with_their_sensors_in_any_order_of_the_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors = np.random.default_rng(0).uniform(0.5, 1.5, (2, 100)) * [[0.02], [0.3]]
    values = waves(np.arange(100), 2) + errors * noisy(np.zeros((2, 100)), 1)
    frame = pd.DataFrame(np.r_[values, errors].T, columns=["a", "b", "ea", "eb"]).rename_axis("t")
    frame[:80].to_csv("first.csv")
    later = frame[80:][["b", "a", "eb", "ea"]]
    later.to_csv("later.csv")
    main(["fit", "first.csv", "--errors", "ea,eb", "-o", "fit.nc"])
    expected = enkf_dmd.load("fit.nc").update(values[:, 80:], errors=errors[:, 80:]).rates
    for data, given in (
        (later, ["eb", "ea"]),
        (later, ["ea", "eb"]),
        (later[["b", "a"]][::-1], errors[::-1, :79:-1]),
    ):
        found = enkf_dmd.load("fit.nc").update(data, errors=given)
        np.testing.assert_allclose(found.rates, expected, rtol=1e-9)
    main(["update", "fit.nc", "later.csv"])
    np.testing.assert_allclose(enkf_dmd.load("fit.nc").rates, expected, rtol=1e-9)
    with pytest.raises(DataError, match="too small"):
        found.update(values[:, :1], errors=1e-200)


def test_bare_inputs_follow_rows_that_come_newest_first():
    inputs, response = forced(320)
    frame = pd.DataFrame(noisy(response, 0.05).T, np.arange(320.0))
    model = KalmanDMD().fit(frame.iloc[:300], inputs=inputs[:, :300])
    with pytest.raises(DataError, match="times as large"):
        model.update(frame.iloc[300:301], inputs=[1e200, 0])
    model.update(frame.iloc[318:299:-1], inputs=inputs[:, 318:299:-1])
    ahead = model.forecast(steps=1, inputs=inputs[:, 319:])
    np.testing.assert_allclose(np.ravel(ahead), response[:, 319], atol=0.05)


@pytest.mark.parametrize("signal", [waves(np.arange(310), 1, STEADY), kicked(310, 1)])
def test_a_few_snapshots_in_another_unit_lower_the_verdict(signal):
    celsius = noisy(15 + signal, 0.2)
    model = KalmanDMD().fit(celsius[:, :300])
    assert model.verdict == "good" != model.update(1.8 * celsius[:, 300:] + 32).verdict


def test_one_absurd_value_that_is_taken_in_makes_the_fit_poor():
    model = KalmanDMD(robust=False).fit(noisy(waves(np.arange(100), 2), 0.1))
    with pytest.raises(DataError, match="overflow"):
        model.update([1e200, 0])
    assert model.verdict == "good" and model.update([1e6, 0]).verdict == "poor"


@pytest.mark.parametrize(("count", "gap"), [(300, 2000), (300, 1e4), (100, 1e6)])
def test_a_steady_wave_is_taken_up_again_after_a_long_gap(count, gap, tmp_path):
    times = np.arange(count + 300) + gap * (np.arange(count + 300) >= count)
    data = noisy(waves(times, 3, STEADY), 0.1)
    KalmanDMD().fit(data[:, :count]).update(data[:, count], times[count]).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc").update(data[:, count + 1 :], times[count + 1 :])
    assert model.verdict == "good" and model.events.empty
    assert rms(model.reconstructed_data - waves(times, 3, STEADY)) < 0.05
    for ahead in times[-1] + np.add.outer([1, 5000], np.arange(30)):
        mean, std = model.forecast(ahead, True, include_noise=False)
        assert 0.1 < rms(mean - waves(ahead, 3, STEADY)) / rms(std) < 3


def test_a_hum_beside_driven_modes_raises_no_alarm_after_a_pause():
    times = np.arange(1500) + 3e4 * (np.arange(1500) >= 1200)
    data = noisy(kicked(1500, 2) + np.cos(0.9 * times), 0.2)
    model = KalmanDMD(keep_history=False).fit(data[:, :1200]).update(data[:, 1200:], times[1200:])
    assert model.verdict == "good" and "count of a steady wave's cycles" in model.notes[-1]


def test_a_nonlinear_model_refuses_what_it_cannot_take_in_and_stays_as_it_was():
    turn = np.exp(0.3j * np.arange(260)) / np.sqrt(1 + 30 * np.exp(-0.06 * np.arange(260)))
    data = noisy(np.array([turn.real, turn.imag]), 0.01)
    model = NonlinearDMD(degree=3).fit(data[:, :200])
    before = model.to_dataset()
    with pytest.raises(DataError, match="overflow"):
        model.update(1e200 * data[:, 200:])
    with pytest.raises(DataError, match="gap of 1e"):
        model.update(data[:, 200], 1e9)
    assert model.to_dataset().identical(before)


def test_ctrl_c_in_compiled_code_is_raised_as_itself():
    with pytest.raises(KeyboardInterrupt), interruptible():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
    with pytest.raises(SystemError), interruptible():
        raise SystemError


def test_more_harmonics_than_any_record_shows_are_refused():
    with pytest.raises(DataError, match="cannot show 100000 harmonics"):
        KalmanDMD(periods=[12], harmonics=100_000).fit(waves(np.arange(100)))


def test_drifting_rates_without_a_mode_simulate_their_noise():
    model = KalmanDMD(time_varying=True).fit(noisy(np.zeros(200), 1))
    assert not len(model.rates) and model.simulate(steps=500, seed=0).std() == pytest.approx(1, 0.2)
