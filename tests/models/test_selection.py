"""The criterion against closed forms, and the rules that say which models may compete."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from signals import kicked, noisy

from enkf_dmd.core.estimates.autoregression import stationary_moments, window_moments
from enkf_dmd.core.estimates.peaks import grid_cells, highest_peaks, on_grid
from enkf_dmd.core.numerics.descent import marquardt_step
from enkf_dmd.core.rules import Rules
from enkf_dmd.models.linear.components.correlation import Correlation
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.oscillator import Oscillator
from enkf_dmd.models.linear.components.trend import Level, Offset, Slope
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.structural import penalties
from enkf_dmd.models.linear.structural.criterion import criterion, is_allowed

TIMES = np.arange(60.0)
VALUES = noisy(kicked(60, 1) + 2, 0.5).T
WAVE, RED = Oscillator(-0.1 + 0.5j, np.array([0.3 + 0j])), Oscillator(-0.2 + 0j, np.array([0.4]))


def model(*terms):
    return Structure(np.array([0.25]), True).adding(*terms)


def test_the_criterion_is_the_gaussian_density_and_the_documented_penalties():
    lags, rate = np.abs(TIMES[:, None] - TIMES), WAVE.rate
    covariance = 0.09 * np.exp(rate * lags).real / (1 - np.exp(2 * rate.real)) + 0.25 * np.eye(60)
    covariance += 100 * VALUES.var()  # the offset's diffuse prior, about the mean
    density = stats.multivariate_normal(cov=covariance).logpdf(VALUES[:, 0] - VALUES.mean())
    penalty = 3 + 4 * 5 / (60 - 4 - 1) + 0.8 * np.log(60)  # a rate and a size, and one noise level
    found = criterion(Trial(Series(TIMES, VALUES, True), model(Offset(), WAVE)))
    assert found + 30 * np.log(2 * np.pi) == pytest.approx(penalty - density)


@pytest.mark.parametrize(
    ("rules", "terms", "allowed"),
    [
        ({}, [Offset(), Slope(), WAVE, Line(0.01 + 1j, grows=True)], True),
        ({}, [Level(0j, np.ones(1))], False),
        ({"driven": False}, [Line(1j)], True),
        ({"driven": False}, [RED], False),
        ({"driven": True}, [Line(1j)], False),
        ({"growth": "stable"}, [WAVE, Line(-0.01 + 1j, grows=True)], True),
        ({"growth": "stable"}, [Offset(), Slope()], False),
        ({"growth": "zero"}, [Line(1j, grows=True)], False),
        ({"band": (0.8, 1.2)}, [Line(1j), WAVE], True),
        ({"band": (0.8, 1.2)}, [Line(0.5j)], False),
        ({"overtones": 1}, [Line(0.5j, harmonics=3)], False),
        ({"frequencies": (1.0,)}, [Line(1j, known=True), Line(2j)], True),
        ({"frequencies": (1.0,)}, [Line(2j)], False),
        ({"frequencies": (1.0,)}, [Line(1j, known=True), Line(0.5j, harmonics=2)], False),
    ],
)
def test_the_users_rules_decide_which_models_compete(rules, terms, allowed):
    assert is_allowed(model(*terms), Series(TIMES, VALUES, True, rules=Rules(**rules))) == allowed


def test_dates_decide_which_periods_are_favoured():
    periods = np.array([12, 52, 52.1775, 13])
    plain, weekly = (
        penalties.whole_period(periods, 100, Rules(calendar=x)) for x in (None, (52.1775,))
    )
    assert (plain == plain.min()).tolist() == [True, True, False, False]
    assert (weekly == plain.min()).tolist() == [False, False, True, False]


def test_shared_process_noise_follows_the_oscillators():
    root = np.array([[1.0, 0, 0], [0.5, 1, 0], [0.2, -0.7, 0.4]])
    shared = model(WAVE, RED, Correlation(root))
    (fewer,), (more,) = (x.of(Correlation) for x in (shared.without(RED), shared.adding(RED.but())))
    np.testing.assert_allclose(fewer.root, root[:2, :2], atol=1e-8)
    np.testing.assert_array_equal(more.root, np.block([[root, np.zeros((3, 1))], [0, 0, 0, 1]]))
    assert not shared.without(WAVE).of(Correlation)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("length", [1, 30])
def test_moments_of_a_long_table_keep_a_faint_rest_after_a_large_start(real, length):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(400_000 // length, 3)) + (0 if real else 1j * rng.normal(size=3))
    table[0] *= 1e9
    count = len(table) - length + 1
    windows = np.hstack([*(table[lag : lag + count] for lag in range(length)), np.ones((count, 1))])
    expected = [half.T @ half.conj() for half in np.split(windows, [count // 2])]
    for found, own in zip(window_moments([table], length, 2), expected, strict=True):
        sizes = np.sqrt(np.outer(own.diagonal(), own.diagonal()).real)
        np.testing.assert_allclose(found / sizes, own / sizes, atol=1e-10)


@given(seed=st.integers(0, 99), real=st.booleans())
def test_stationary_moments_are_those_of_windows_among_zeros(seed, real):
    table = kicked(50, 2, seed=seed, real=real).T
    (expected,) = window_moments([np.pad(table, [(5, 5), (0, 0)])], 6)
    np.testing.assert_allclose(
        stationary_moments(table, 6)[:-1, :-1], expected[:-1, :-1], atol=1e-9
    )


def test_a_damped_step_shrinks_until_it_is_accepted():
    information, descent = np.diag([2.0, 8.0]), np.array([2.0, -8.0])
    step, _ = marquardt_step(information, descent, lambda x: x if x[0] < 0.2 else None, 0, 5, 1)
    np.testing.assert_allclose(step, [1 / 11, -1 / 11])
    assert marquardt_step(information, descent, lambda _: None, 0, 5)[0] is None


def test_peaks_are_found_at_uneven_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 400))
    part, cells = grid_cells(times, 3)
    grid = on_grid(cells, (np.cos(0.6 * times) + 2 * np.cos(1.9 * times))[part, None])
    peaks = highest_peaks(np.abs(np.fft.rfft(grid[:, 0], 2 * len(grid))), 2)
    assert 3 * np.pi * peaks / len(grid) == pytest.approx([1.9, 0.6], abs=0.01)
