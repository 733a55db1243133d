import numpy as np
import pandas as pd
import pytest
from signals import (
    DRIVEN,
    DRIVEN_PAIRS,
    GAINS,
    RATES,
    kicked,
    noisy,
    pushed,
    red_noise,
    rms,
    shapes,
    waves,
    with_gaps,
    z_scores,
)

import enkf_dmd
from enkf_dmd import DataError, FitWarning, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")


def ring_down(length, seed, sensors=2, rates=DRIVEN):
    start = np.random.default_rng([seed, 9]).standard_normal((len(rates), 2)) @ [1, 1j]
    return (shapes(sensors, len(rates)) * start @ np.exp(np.outer(rates, np.arange(length)))).real


def records(sensors=2, **more):
    return [noisy(ring_down(12 + seed, seed, sensors, **more), 0.3, seed) for seed in range(20)]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "gaps", "many", "outliers", "rank", "offset"])
def test_short_records_of_any_length_share_their_rates(case):
    data = [
        with_gaps(each, 0.15 * (case == "gaps")) + 5 * (case == "offset")
        for each in records(25 if case == "many" else 2)
    ]
    for each in data[::2] * (case == "outliers"):
        each[0, 7] += 25
    model = KalmanDMD(4 if case == "rank" else None).fit_many(data)
    assert len(model.rates) == 4 + (case == "offset")
    if case != "offset":
        assert np.abs(z_scores(model, DRIVEN_PAIRS)).max() < 3.5
    assert model.result.rates_std.max() < 0.006 and len(model.times) == 31
    later = ring_down(40, 19, len(data[0]))[:, 31:] + 5 * (case == "offset")
    assert rms(model.forecast(np.arange(31, 40)) - later) < 0.15


def test_records_that_noise_keeps_going_share_their_rates():
    model = KalmanDMD().fit_many(np.split(noisy(kicked(3000), 0.3), 20, axis=1)[::2])
    assert (
        set(model.result.kinds) == {"driven"} and np.abs(z_scores(model, DRIVEN_PAIRS)).max() < 3.5
    )


def test_each_record_has_its_own_inputs():
    inputs = list(np.random.default_rng(1).standard_normal((9, 2, 60)))
    clean = [
        (shapes(2) @ pushed(GAINS @ u)).real / 4 + ring_down(60, seed)
        for seed, u in enumerate(inputs)
    ]
    data = [noisy(each, 0.3, seed) for seed, each in enumerate(clean)]
    model = KalmanDMD().fit_many(data[:8], inputs=inputs[:8])
    assert np.abs(z_scores(model, DRIVEN_PAIRS)).max() < 3.5
    applied = model.apply(data[8][:, :30], inputs=inputs[8][:, :30])
    assert (
        rms(applied.forecast(np.arange(30, 60), inputs=inputs[8][:, 30:]) - clean[8][:, 30:]) < 0.15
    )


def test_known_periods_and_zero_growth_hold_over_several_records():
    data = records(rates=np.array([2j * np.pi / 12, 1.3j]))
    model = KalmanDMD(periods=[12], growth="zero").fit_many(data)
    assert not model.rates.real.any() and len(model.rates) == 4
    assert (
        np.abs(model.result.period - 12).min() < 1e-12 and np.abs(model.rates - 1.3j).min() < 0.01
    )


def test_labelled_records_are_saved_and_go_on(tmp_path):
    frames = [
        pd.DataFrame(each.T, pd.date_range(f"{2000 + j}-03-01", periods=each.shape[1]), ["a", "b"])
        for j, each in enumerate(records())
    ]
    frames[3] = frames[3][["b", "a"]]
    KalmanDMD().fit_many(frames).save(tmp_path / "fit.nc")
    model, later = enkf_dmd.load(tmp_path / "fit.nc"), ring_down(400, 19)[:, 31:]
    assert model.future_times(1)[0] == np.datetime64("2019-04-01")
    assert np.abs(z_scores(model.update(noisy(later, 0.3)), DRIVEN_PAIRS)).max() < 3.5
    assert rms(model.apply(frames[3]).reconstructed_data.values.T - ring_down(15, 3)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [2, 30])
@pytest.mark.parametrize("source", ["steady", "many", "lines"])
def test_apply_keeps_the_rates_and_modes_and_finds_the_state(source, sensors, tmp_path):
    rates = {"steady": RATES, "many": DRIVEN, "lines": 1j * RATES.imag}[source]
    if source == "many":
        model = KalmanDMD().fit_many(records(sensors))
    else:
        data = noisy(waves(np.arange(400), sensors, rates), 0.1)
        model = KalmanDMD(periods=2 * np.pi / rates[0].imag if source == "lines" else None).fit(
            data
        )
    before, clean = model.to_dataset(), 3 * ring_down(60, 77, sensors, rates)
    model.apply(noisy(clean[:, :20], 0.1), 1000 + np.arange(20)).save(tmp_path / "fit.nc")
    applied = enkf_dmd.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(np.sort_complex(applied.rates), np.sort_complex(model.rates))
    for rate, mode in zip(applied.rates, applied.modes.T, strict=True):
        assert abs(
            mode.conj() @ model.modes[:, np.abs(model.rates - rate).argmin()]
        ) == pytest.approx(1)
    mean, spread = applied.forecast(1000 + np.arange(20, 60), return_std=True)
    assert rms(mean - clean[:, 20:]) < 0.2 and rms((mean - clean[:, 20:]) / spread) < 1
    assert rms(applied.update(clean[:, 20:50]).reconstructed_data - clean[:, :50]) < 0.15
    assert model.to_dataset().identical(before)


def test_apply_finds_the_new_level_of_a_trend():
    times = np.arange(200)
    model = KalmanDMD().fit(noisy(np.cos(0.7 * times) + 0.1 * red_noise(200, 1.0), 0.1))
    clean = 40 + 2 * np.sin(0.7 * times[:50])
    assert rms(model.apply(noisy(clean[:40], 0.1)).forecast(times[40:50]) - clean[40:]) < 0.25


def test_a_record_of_another_system_is_reported():
    model = KalmanDMD().fit(noisy(waves(np.arange(200)), 0.1))
    with pytest.warns(FitWarning, match="another system"):
        model.apply(waves(np.arange(50), rates=np.array([2j])))


def test_records_that_do_not_belong_together_are_refused():
    data = records()
    for action, cause in (
        (lambda: KalmanDMD().fit_many([]), "at least one"),
        (lambda: KalmanDMD().fit_many([data[0][:1], data[1]]), "record 1.*1 sensors, not 2"),
        (lambda: KalmanDMD().fit_many(data, [np.arange(12)]), "20 records, but times has 1"),
        (lambda: KalmanDMD(time_varying=True).fit_many(data), "fit_many.*time_varying"),
    ):
        with pytest.raises(DataError, match=cause):
            action()


def test_a_line_that_changes_sign_at_each_step_goes_on_in_another_record():
    steps = np.arange(400)
    clean = np.cos(0.7 * steps) + 0.5 * (-1) ** steps
    model = KalmanDMD(periods=2 * np.pi / 0.7).fit(noisy(clean, 0.1))
    assert np.pi in model.rates.imag and model.result.rates_std.max() < 0.01
    applied = model.apply(noisy(clean[:20], 0.1, 1)).update(noisy(clean[20:50], 0.1, 2)[None])
    assert rms(applied.forecast(steps[50:60]) - clean[50:60]) < 0.1
