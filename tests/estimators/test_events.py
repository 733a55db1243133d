"""Onsets, level shifts and growing seasons: in a fit, in a stream, and on another record."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from signals import DRIVEN, SHAKEN, kicked, noisy, rms, shaken, shapes, waves, with_gaps

import enkf_dmd
from enkf_dmd import KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

RINGING = np.array([-0.01 + 0.3j, -0.016 + 0.8j])


def struck(count, blows, sensors=2, real=True, seed=0):
    """Modes of fixed shapes that start from rest, with other amplitudes at each blow."""
    rng, amplitudes = np.random.default_rng([seed, 11]), 0
    for time in blows:
        since = np.maximum(np.arange(count) - time, 0)
        sizes = rng.uniform(0.5, 1.5, (2, 1)) * np.exp(2j * np.pi * rng.random((2, 1)))
        amplitudes = amplitudes + sizes * np.exp(np.outer(RINGING, since)) * (
            np.arange(count) >= time
        )
    values = shapes(sensors) @ amplitudes
    return values.real if real else values


def scores(model, truth):
    """The errors of the rates that turn forwards, in standard errors."""
    kept = (model.rates.imag > 0) & (np.array(model.result.kinds) != "background")
    order = np.argsort(model.rates[kept].imag)
    errors = model.rates[kept][order] - truth
    return np.abs([errors.real, errors.imag] / model.result.rates_std[kept][order].T)


def by_formula(model, times):
    result = model.result
    curves = np.exp(np.outer(result.rates, times - result.reference_time))
    return ((result.modes * result.amplitudes) @ curves).real


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blows", "sensors", "real", "gaps"),
    [
        ([90], 1, True, 0),
        ([60, 300, 420], 2, True, 0),
        ([0, 250], 2, True, 0.1),
        ([90], 30, True, 0),
        ([90], 2, False, 0),
    ],
)
def test_blows_are_onsets_and_their_modes_ring_down(blows, sensors, real, gaps):
    clean = struck(640, blows, sensors, real)
    model = KalmanDMD().fit(with_gaps(noisy(clean, 0.03), gaps)[:, :600])
    assert set(model.result.kinds) <= {"ring-down", "offset"} and scores(model, RINGING).max() < 4
    assert model.events["time"].tolist() == pytest.approx([x for x in blows if x], abs=1)
    assert set(model.events["kind"]) == {"onset"} and not model.outliers.any()
    assert rms(model.reconstructed_data - clean[:, :600]) < 0.01 and model.verdict == "good"
    if len(blows) == 1:
        event = model.events.iloc[0]
        peak = np.abs(clean[event["sensor"]]).max()
        assert abs(event["size"] - peak) < 4 * event["size_std"] < 0.1


@pytest.mark.slow
def test_a_blow_is_found_long_before_the_end_of_a_long_record():
    model = KalmanDMD().fit(noisy(struck(23_000, [200], 1), 0.02))
    assert model.events["time"].tolist() == [200] and scores(model, RINGING).max() < 4


@pytest.mark.slow
def test_each_record_of_an_impact_test_has_a_blow_of_its_own():
    clean = [struck(400, [time], seed=seed) for seed, time in enumerate([50, 80, 35, 120])]
    model = KalmanDMD().fit_many([noisy(x, 0.03, seed) for seed, x in enumerate(clean[:3])])
    assert scores(model, RINGING).max() < 4 and model.events["time"].tolist() == [35]
    for fitted in (model, KalmanDMD().fit(noisy(struck(400, [0]), 0.03))):
        other = fitted.apply(noisy(clean[3], 0.03, 3)[:, :200])
        assert other.events["time"].tolist() == [120] and not other.warnings
        assert rms(other.forecast(np.arange(200, 400)) - clean[3][:, 200:]) < 0.015


@pytest.mark.slow
def test_a_shift_has_its_date_its_size_and_its_sensor_and_is_saved(tmp_path):
    days = pd.date_range("2020-01-01", periods=330, name="day")
    jump = np.array([[0.5], [-2.0]]) * (np.arange(330) >= 170)
    clean = waves(np.arange(330), 2, np.array([0.4j])) + 7 + jump
    model = KalmanDMD().fit(pd.DataFrame(noisy(clean, 0.2).T, days, ["a", "b"])[:300])
    (event,) = model.events.itertuples()
    assert (event.time, event.kind, event.sensor) == (days[170], "level shift", "b")
    assert abs(event.size + 2) < 4 * event.size_std
    assert event.size_std == pytest.approx(0.2 * np.sqrt(1 / 170 + 1 / 130), rel=0.2)
    mean, std = model.forecast(days[300:], return_std=True)
    assert rms(mean.T - clean[:, 300:]) < 0.06 and std.max(axis=None) < 0.25
    np.testing.assert_allclose(by_formula(model, np.arange(300, 330)), mean.T, atol=1e-6)
    model.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(enkf_dmd.load(tmp_path / "fit.nc").events, model.events)


def test_a_record_without_events_has_none_and_a_plain_sum_seeks_none():
    for seed in range(3):
        events = KalmanDMD().fit(noisy(kicked(400, 2, seed=seed), 0.3, seed)).events
        assert events.empty and list(events)[:4] == ["time", "kind", "size", "size_std"]
    assert KalmanDMD(driven=False).fit(noisy(1.0 * (np.arange(200) > 90), 0.1)).events.empty


def test_a_faulty_value_is_no_event_and_a_square_wave_is_a_season():
    values = noisy(waves(np.arange(300), 1, np.array([0.4j])), 0.1)
    values[0, [100, 104, 200]] += 3
    model = KalmanDMD().fit(values)
    assert model.events.empty and model.outliers.sum() == 3
    square = 1.0 * (np.arange(280) % 40 < 15)
    assert (
        rms(KalmanDMD().fit(noisy(square[:240], 0.1)).forecast(np.arange(240, 280)) - square[240:])
        < 0.1
    )


def test_a_season_and_its_noise_grow_with_the_level():
    t = np.arange(144)
    clean = 50 * np.exp(0.015 * t) * (1 + 0.3 * np.cos(np.pi * t / 6) + 0.2 * np.sin(np.pi * t / 2))
    model = KalmanDMD().fit(clean[:120] * noisy(np.ones(120), 0.04))
    assert np.ptp(model.rates.real) == 0 and {*model.result.kinds} == {
        "season",
        "overtone",
        "growing",
    }
    assert abs(model.rates[0].real - 0.015) < 4 * model.result.rates_std[0, 0] < 1e-3
    mean, std = model.forecast(t, return_std=True)
    assert rms(mean / clean - 1) < 0.02
    assert std[0, [0, -1]] == pytest.approx(2 * np.exp(0.015 * t[[0, -1]]), rel=0.3)
    np.testing.assert_allclose(by_formula(model, t), mean, rtol=1e-6)
    model.update(clean[120:] * noisy(np.ones(24), 0.04, 1))
    assert not model.outliers.any() and model.events.empty


def levelling_off():
    """Fourteen years of months, whose level triples in the first eight."""
    t = np.arange(168)
    level = 50 + 100 / (1 + np.exp((50 - t) / 12))
    clean = level * (1 + 0.3 * np.cos(np.pi * t / 6) + 0.2 * np.sin(np.pi * t / 2))
    return clean, clean * noisy(np.ones(168), 0.02)


@pytest.mark.slow
def test_a_season_stops_growing_when_the_level_does(tmp_path):
    clean, values = levelling_off()
    KalmanDMD().fit(values[:144]).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    assert rms(model.forecast(steps=24) / clean[144:] - 1) < 0.03
    assert rms(model.reconstructed_data / clean[:144] - 1) < 0.02
    applied = model.apply(values[100:144], np.arange(100, 144))
    assert rms(applied.forecast(steps=24) / clean[144:] - 1) < 0.05
    model.update(values[144:156])
    assert not model.outliers.any() and model.events.empty
    assert rms(model.forecast(steps=12) / clean[156:] - 1) < 0.03


T = np.arange(900)
STEADY = np.array([0.35j, 0.9j])
JUMPING = {
    "steady": (noisy(waves(T, 2, STEADY), 0.2), STEADY),
    "field": (noisy(waves(T, 40, STEADY), 0.2), STEADY),
    "driven": (noisy(kicked(900, 3), 0.1), DRIVEN),
    "general": (shaken(900), SHAKEN),
}


@pytest.mark.slow
@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize("kind", JUMPING)
def test_a_stream_takes_up_a_jump_and_keeps_its_rates(kind, history):
    values, rates = JUMPING[kind]
    jump = np.linspace(4, 2, len(values))[:, None]
    calm = copy.deepcopy(model := KalmanDMD(keep_history=history).fit(values[:, :500]))
    assert model._model.name == kind.replace("field", "steady")
    model.update((values + jump * (T >= 560))[:, 500:])
    calm.update(values[:, 500:])
    (event,) = model.events.itertuples()
    assert (event.time, event.kind) == (560, "level shift") and calm.events.empty
    assert abs(event.size - jump[event.sensor, 0]) < 4 * event.size_std < 1
    assert scores(model, rates).max() < 4 and model.warnings == calm.warnings
    later = np.arange(900, 920)
    assert rms(model.forecast(later) - jump - calm.forecast(later)) < 0.1
    np.testing.assert_allclose(by_formula(model, later), model.forecast(later), atol=1e-6)
    if history:
        assert rms(model.reconstructed_data - jump * (T >= 560) - calm.reconstructed_data) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize(("first", "shift"), [(0, 0), (50, 0), (0, 1)])
def test_a_stream_takes_up_a_blow_and_keeps_its_rates(first, shift, history):
    clean = struck(900, [first, 450]) + shift * (T > 300)
    values = noisy(clean, 0.03)
    model = KalmanDMD(keep_history=history).fit(values[:, :400]).update(values[:, 400:520])
    assert model.events[["time", "kind"]].values.tolist()[-1] == [450, "onset"]
    assert rms(model.forecast(T[520:600]) - clean[:, 520:600]) < 0.02 and not model.warnings
    assert scores(model.update(values[:, 520:]), RINGING).max() < 4


def test_a_blow_in_a_stream_of_driven_modes_is_an_onset():
    blow = 20 * waves(np.maximum(T - 600, 0), 3, DRIVEN) * (T >= 600)
    values = JUMPING["driven"][0] + blow
    model = KalmanDMD().fit(values[:, :500]).update(values[:, 500:])
    assert model.events[["time", "kind"]].values.tolist() == [[600, "onset"]]
    assert scores(model, DRIVEN).max() < 4 and not model.outliers.any()


@pytest.mark.slow
def test_a_stream_gives_the_same_however_it_is_cut_and_saved(tmp_path):
    values = JUMPING["steady"][0] + 3.0 * (T >= 510)
    whole, model = (KalmanDMD().fit(values[:, :500]) for _ in range(2))
    whole.update(values[:, 500:560])
    for first, last in [(500, 511), (511, 513), (513, 520), (520, 521), (521, 560)]:
        model.update(values[:, first:last]).save(tmp_path / "fit.nc")
        model = enkf_dmd.load(tmp_path / "fit.nc")
        assert len(model.events) == (last > 515) and model.outliers.any() == (last < 515)
    pd.testing.assert_frame_equal(model.events, whole.events)
    np.testing.assert_allclose(model.forecast(T[560:]), whole.forecast(T[560:]), atol=1e-8)


def test_a_change_of_frequency_is_no_event_and_is_warned_of():
    values = noisy(np.cos(np.cumsum(np.where(T < 600, 0.3, 0.36))), 0.1)
    model = KalmanDMD().fit(values[:500])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.update(values[500:])
    assert model.events.empty and any("stray" in str(each.message) for each in caught)
