import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.signal import lfilter
from signals import (
    PAIRS,
    RATES,
    noisy,
    rate_errors,
    rms,
    shapes,
    uneven_times,
    waves,
    with_gaps,
    z_scores,
)

from enkf_dmd import DataError, FitWarning, KalmanDMD
from enkf_dmd.core.sensors import components
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.experiments.scores.bounds import rate_bound
from enkf_dmd.experiments.systems import slow_manifold
from enkf_dmd.models.steady import fit as steady_fit
from enkf_dmd.models.steady import search, varpro
from enkf_dmd.models.steady.basis import Basis

TIMES = np.arange(150.0)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize("sensors", [1, 3, 400])
@pytest.mark.parametrize("awkward", [False, True])
def test_clean_data_are_recovered(rank, sensors, awkward):
    times = uneven_times(150) if awkward else TIMES
    model = KalmanDMD(rank).fit(with_gaps(waves(times, sensors), 0.2 * awkward), times)
    assert np.abs(rate_errors(model)).max() < 1e-8
    np.testing.assert_allclose(model.forecast([7.5, 200]), waves([7.5, 200], sensors), atol=1e-8)
    assert not model.warnings


@pytest.mark.parametrize("eigs", [[0.99, 0.98, 0.6], [1.0, -0.9, 0.5], [1.05, 0.1]])
def test_clean_real_eigenvalues(eigs):
    data = shapes(3, len(eigs)).real @ np.power.outer(eigs, np.arange(60))
    model = KalmanDMD().fit(data)
    np.testing.assert_allclose(np.sort(model.eigs.real), np.sort(eigs), atol=1e-8)
    np.testing.assert_allclose(model.reconstructed_data, data, atol=1e-8)


def test_estimate_and_covariance_equal_those_of_a_general_least_squares_solver():
    data = noisy(waves(TIMES, 1, RATES[:1]), 0.05)[0]

    def misfit(p):
        return (complex(*p[2:]) * np.exp(complex(*p[:2]) * TIMES)).real - data

    solution = least_squares(misfit, [0, 0.35, 1, 0], xtol=1e-14, ftol=1e-14, gtol=1e-14)
    covariance = np.linalg.inv(solution.jac.T @ solution.jac) * 2 * solution.cost / (150 - 4)
    model = KalmanDMD(2).fit(data)
    np.testing.assert_allclose(model.rates[0], complex(*solution.x[:2]), atol=1e-8)
    np.testing.assert_allclose(model.rates_cov[0], covariance[:2, :2], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensors", "level", "real", "gaps"),
    [(3, 0.7, True, 0), (3, 0.7, False, 0), (6, 0.7, True, 0.2), (1500, 11, True, 0)],
)
def test_error_bars_hold(sensors, level, real, gaps):
    scores, forecasts, modes = [], [], []
    for seed in range(40):
        times = uneven_times(150, seed) if gaps else TIMES
        data = with_gaps(noisy(waves(times, sensors, real=real), level, seed), gaps, seed)
        model = KalmanDMD(4 if real else 2).fit(data, times)
        scores.append(z_scores(model, PAIRS if real else RATES))
        mean, spread = model.forecast([60, 170], True, include_noise=False)
        forecasts.append((mean - waves([60, 170], sensors, real=real)) / spread)
        column = np.abs(model.rates - RATES[1]).argmin()
        mode, true = model.modes[:, column], shapes(sensors)[:, 1]
        modes.append((mode - true * np.vdot(true, mode) / sensors) / model.modes_std[:, column])
    assert 0.8 < rms(scores) < 1.2
    assert 0.8 < rms(forecasts) < 1.2
    assert 0.7 < rms(modes) < 1.2


def test_gaps_cost_only_what_the_bound_says():
    ratios = []
    for seed in range(30):
        times = uneven_times(150, seed)
        data = with_gaps(noisy(waves(times), 0.7, seed), 0.2, seed)
        halves = np.hstack([shapes(5), shapes(5).conj()]) / 2
        bound = rate_bound(times, PAIRS, halves, 0.7, ~np.isnan(data))
        ratios.append(rate_errors(KalmanDMD(4).fit(data, times)) / bound)
    assert 0.8 < rms(ratios) < 1.2


@pytest.mark.slow
@given(
    unit=st.sampled_from([1e-120, 3e-4, -7.0, 1e120]),
    tick=st.sampled_from([1e-9, 0.37, 86400.0]),
    origin=st.floats(-1e4, 1e4),
    seed=st.integers(0, 1000),
)
def test_units_origin_and_order_do_not_matter(unit, tick, origin, seed):
    data = noisy(waves(TIMES, seed=seed), 0.5, seed)
    order = np.random.default_rng(seed).permutation(5)
    plain = KalmanDMD().fit(data)
    moved = KalmanDMD().fit(unit * data[order], (TIMES + origin) * tick)
    np.testing.assert_allclose(moved.rates * tick, plain.rates, atol=1e-8)
    np.testing.assert_allclose(moved.rates_cov * tick**2, plain.rates_cov, rtol=1e-4, atol=1e-14)
    np.testing.assert_allclose(
        moved.reconstructed_data / unit, plain.reconstructed_data[order], atol=1e-6
    )


def test_pairs_are_exact_and_the_parts_add_up():
    model = KalmanDMD(5).fit(noisy(waves(TIMES) + 3, 0.3), TIMES + 10)
    for values in (model.rates, model.modes[0] * model.amplitudes):
        assert set(values) == set(values.conj())
    np.testing.assert_allclose(np.linalg.norm(model.modes, axis=0), 1)
    rebuilt = model.modes @ (model.amplitudes[:, None] * np.exp(np.outer(model.rates, TIMES)))
    np.testing.assert_allclose(rebuilt, model.reconstructed_data, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [1, 8, 500])
def test_pure_noise_gives_no_confident_mode(sensors):
    for seed in range(5):
        data = noisy(np.zeros((sensors, 120)), 1, seed)
        with pytest.warns(FitWarning, match="no mode stands out"):
            found, forced = KalmanDMD().fit(data), KalmanDMD(2).fit(data)
        assert len(found.rates) == 0
        assert forced.result.rates_std[:, 0].min() > 1
        np.testing.assert_allclose(found.forecast([130], True)[1], 1, rtol=0.25)


@pytest.mark.parametrize(("sensors", "pairs", "count"), [(1, 8, 300), (20, 5, 40)])
def test_many_equal_modes_are_all_found(sensors, pairs, count):
    rates = 1j * np.linspace(0.2, 2.7, pairs)
    model = KalmanDMD().fit(noisy(waves(np.arange(count), sensors, rates), 0.05))
    assert np.abs(rate_errors(model, np.concatenate([rates, -rates]))).max() < 0.005


def test_unequal_noise_is_found_and_used():
    levels = np.array([0.01, 0.1, 1, 30, 1000])
    data = noisy(waves(TIMES), levels[:, None])
    found, told = KalmanDMD().fit(data), KalmanDMD(4, noise=levels).fit(data)
    np.testing.assert_allclose(found.noise_std, levels, rtol=0.2)
    assert np.abs(z_scores(found)).max() < 4
    np.testing.assert_allclose(np.sort(found.rates), np.sort(told.rates), atol=1e-5)


def test_dead_and_stuck_sensors_and_empty_snapshots():
    data = noisy(waves(TIMES, 6), 0.2)
    data[1], data[4], data[:, [0, 70, 149]] = np.nan, 0.0, np.nan
    model = KalmanDMD().fit(data)
    assert np.abs(z_scores(model)).max() < 4
    assert np.isnan(model.modes[1]).all()
    assert np.isfinite(np.delete(model.reconstructed_data, 1, axis=0)).all()
    assert model.rate_history(smoothed=False).shape == (150, 4)


@pytest.mark.slow
def test_red_noise_is_reported_and_widens_the_error_bars():
    scores = []
    for seed in range(15):
        noise = lfilter([1], [1, -0.8], noisy(np.zeros((2, 300)), 0.15, seed))
        with pytest.warns(FitWarning, match="not white"):
            model = KalmanDMD(driven=False).fit(waves(np.arange(300), 2, np.array([0.2j])) + noise)
        scores.append(z_scores(model, np.array([0.2j, -0.2j])))
    assert 0.6 < rms(scores) < 1.5


def test_a_wrong_noise_level_is_reported():
    with pytest.warns(FitWarning, match="given noise level"):
        KalmanDMD(4, noise=0.01).fit(noisy(waves(TIMES), 0.5))


def test_an_unfinished_descent_is_reported(monkeypatch):
    def one_step_from_afar(problem, start, **_):
        return varpro.polish(problem, start.with_rates(start.rates + 0.01j), 0, rounds=1)

    monkeypatch.setattr(search, "polish", one_step_from_afar)
    with pytest.warns(FitWarning) as caught:
        KalmanDMD(2).fit(noisy(np.cos(0.2 * TIMES), 0.01))
    assert any("did not converge" in str(warning.message) for warning in caught)


def test_a_linear_trend_is_continued():
    data = noisy(5 + 0.02 * TIMES + np.cos(0.5 * TIMES), 0.1)
    mean, spread = KalmanDMD().fit(data).forecast([170], return_std=True)
    assert abs(mean.item() - 5 - 3.4 - np.cos(85)) < 2 * spread.item() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sketch", "filled"])
def test_the_routes_for_large_data_agree_with_the_exact_one(route, monkeypatch):
    data = with_gaps(noisy(waves(TIMES, 300), 1.0), 0.2 * (route == "filled"))
    exact = KalmanDMD().fit(data)
    monkeypatch.setattr(components, "_LARGEST_GRAM", 10)
    monkeypatch.setattr(steady_fit, "_LARGEST_MASKED", 10)
    large = KalmanDMD().fit(data)
    np.testing.assert_allclose(large.rates, exact.rates, atol=1e-6)
    np.testing.assert_allclose(large.result.rates_std, exact.result.rates_std, rtol=0.05)
    assert not large.warnings


@pytest.mark.parametrize(
    ("data", "times", "settings", "cause"),
    [
        (np.ones((3, 20)), None, {}, "constant"),
        (np.arange(2.0), None, {}, "too few snapshots"),
        (np.array([1, np.inf, 2, 3]), None, {}, "infinite"),
        (np.full(9, np.nan), None, {}, "missing"),
        (np.arange(4.0), [0, 1, 1, 2], {}, "duplicate time 1"),
        (np.arange(4.0), [3, 2, 1, 0], {}, "must increase"),
        (np.arange(4.0), [0, 1, 2], {}, "3 times for 4 snapshots"),
        (np.array(list("abcd")), None, {}, "numbers"),
        (np.arange(10.0), None, {"rank": 8}, "rank 8 is too high"),
        (np.arange(10.0), None, {"rank": 1.5}, "whole number"),
        (np.arange(10.0), None, {"noise": -1}, "positive"),
        (np.arange(10.0), None, {"noise": [1, 2]}, "2 levels for 1 sensors"),
        (np.arange(10.0), None, {"drift": 1}, "time_varying"),
    ],
)
def test_bad_input_names_its_cause(data, times, settings, cause):
    with pytest.raises(DataError, match=cause):
        KalmanDMD(**settings).fit(data, times)


def test_a_clean_ramp_has_a_history_although_its_two_rates_coincide():
    model = KalmanDMD().fit(2 * np.arange(200.0) + 1)
    assert np.isfinite(model.rate_history(smoothed=False)).all()
    # Two exponentials that nearly cancel keep about a third of the digits.
    assert model.forecast([210])[0] == pytest.approx(421, rel=1e-4)


def test_two_close_real_rates_do_not_stay_merged_in_a_pair():
    truth = slow_manifold(-0.01, -0.5, (2, -1), 1, 100)
    data = truth.state + 0.1 * np.random.default_rng(1122).standard_normal(truth.state.shape)
    rates = np.sort_complex(KalmanDMD(3).fit(data).rates)
    assert not rates.imag.any() and rates[2].real - rates[1].real > 1e-3


def test_a_constant_sensor_does_not_lower_the_noise_estimate():
    data = np.vstack([noisy(waves(np.arange(400), 1), 0.2), np.full(400, 3.0)])
    model = KalmanDMD().fit(data)
    assert model.noise_std[0] == pytest.approx(0.2, rel=0.1) and model.verdict == "good"


@pytest.mark.parametrize(
    ("sensors", "count", "real"), [(1, 1500, False), (1, 1500, True), (150, 200, True)]
)
def test_the_automatic_rank_has_no_fixed_cap(sensors, count, real):
    rng, modes = np.random.default_rng(0), 25 if real else 50
    rates = -1e-3 + 1j * (
        np.linspace(0.1 if real else -3, 3, modes) + rng.uniform(-0.02, 0.02, modes)
    )
    shapes = np.exp(2j * np.pi * rng.random((sensors, modes)))
    data = shapes @ np.exp(np.outer(rates, np.arange(count)))
    model = KalmanDMD().fit(noisy(data.real if real else data, 0.1))
    assert len(model.rates) == 50
    assert np.abs(model.rates - rates[:, None]).min(axis=1).max() < 2e-4


@pytest.mark.parametrize("real", [True, False])
def test_the_factored_basis_equals_the_plain_one(real):
    rng, times = np.random.default_rng(0), np.arange(1234.0)
    rates = rng.normal(0, 2e-3, 9) + 1j * rng.uniform(0.1, 3, 9)
    spectrum, rows = Spectrum(rates, np.ones(9, bool), real), rng.normal(size=(2, 1234))
    quick, plain = (Basis(spectrum, times, seen) for seen in (None, np.ones((1, 1234))))
    curves = np.exp((times[:, None] - spectrum.safe_anchors(times)) * rates)
    np.testing.assert_allclose(plain.values, spectrum.columns(curves), atol=1e-10)
    weights = rows[:, : spectrum.rank]
    results = ((b.gram, b.sums(rows), b.combined(weights), *b.timed(rows)) for b in (quick, plain))
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10 * np.abs(theirs).max())
    assert quick.is_factored and not plain.is_factored


@pytest.mark.parametrize("driven", [False, None])
def test_a_pulse_with_many_equal_overtones_is_found_under_heavy_noise(driven):
    places = np.arange(300)[:, None] / 300 - np.arange(200) / 58.3
    clean = np.exp(-(((places % 1 - 0.5) / 0.05) ** 2))
    model = KalmanDMD(driven=driven).fit(noisy(clean[:, :150], 0.3 * clean.std()))
    assert len(model.rates) > 16
    assert rms(model.forecast(np.arange(150, 200)) - clean[:, 150:]) < 0.15 * clean.std()


def test_a_field_without_noise_is_forecast_far_better_than_by_its_last_snapshot():
    """Heat that spreads from a point as it drifts, which no few modes describe exactly."""
    x, t = np.linspace(-10, 10, 200)[:, None], 1 + np.arange(100) / 20
    field = np.exp(-((x - 0.5 * t) ** 2) / t) / np.sqrt(t)
    ahead = KalmanDMD().fit(field[:, :80]).forecast(steps=20)
    assert rms(ahead - field[:, 80:]) < 0.1 * rms(field[:, 79:80] - field[:, 80:])
