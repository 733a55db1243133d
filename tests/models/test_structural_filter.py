"""The compiled filter and smoother against statsmodels', and the gradient against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals import forced, kicked, noisy, uneven_times, with_gaps
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from enkf_dmd.core.rules import HeldInputs
from enkf_dmd.models.linear.components.correlation import Correlation
from enkf_dmd.models.linear.components.feedthrough import Feedthrough
from enkf_dmd.models.linear.components.free_mode import FreeMode
from enkf_dmd.models.linear.components.line import Line
from enkf_dmd.models.linear.components.oscillator import Oscillator
from enkf_dmd.models.linear.components.trend import Level, Offset
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.parameters import Parameters
from enkf_dmd.models.linear.statespace.run import Run
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure


def some_terms(seed):
    rng = np.random.default_rng(seed)
    terms = (
        Oscillator(complex(-0.05, rng.uniform(0.3, 2)), rng.normal(size=(2, 2)) @ [1, 1j]),
        Oscillator(complex(-rng.uniform(0.1, 1)), rng.normal(size=2)),
        Level(0j, rng.normal(size=2) / 10),
    )
    return Structure(rng.uniform(0.1, 1, 2), True, terms)


def textbook(terms, times, values):
    """The same model, built from the differential equation and not from the package's matrices."""
    (wave, red, level), gaps = terms.terms, np.append(np.diff(times), 1)
    turned, kept = np.exp(wave.rate * gaps), np.exp(red.rate.real * gaps)
    steps, spread = np.zeros((2, 4, 4, len(times)))
    steps[:2, :2] = [[turned.real, -turned.imag], [turned.imag, turned.real]]
    steps[2, 2], steps[3, 3] = kept, 1
    stationary = 1 / -np.expm1(2 * np.array([wave.rate, wave.rate, red.rate]).real)
    spread[range(3), range(3)] = stationary[:, None] * (1 - np.abs([turned, turned, kept]) ** 2)
    spread[3, 3] = gaps
    model = KalmanSmoother(2, 4, nobs=len(times))
    model.bind(np.ascontiguousarray(values))
    model["design"] = np.column_stack(
        [wave.loading.real, -wave.loading.imag, red.loading, level.loading]
    )
    model["obs_cov"], model["selection"] = np.diag(terms.noise), np.eye(4)
    model["transition"], model["state_cov"] = steps, spread
    model.initialize_known(np.zeros(4), np.diag([*stationary, 0]))
    return model


@given(seed=st.integers(0, 1000), even=st.booleans(), gaps=st.sampled_from([0, 0.3]))
def test_the_likelihood_and_the_smoother_are_those_of_statsmodels(seed, even, gaps):
    times = np.arange(300.0) if even else uneven_times(300, seed)
    values, terms = with_gaps(noisy(kicked(300, 2, seed=seed), 0.5), gaps, seed).T, some_terms(seed)
    series = Series(times, values, even)
    trial, expected = Trial(series, terms), textbook(terms, times, values).smooth()
    assert -trial.cost - series.count * np.log(2 * np.pi) / 2 == pytest.approx(expected.llf, 1e-6)
    run = Run(trial.system, series)
    states = run.smoothed(run.track(series.channels))
    np.testing.assert_allclose(states, expected.smoothed_state.T, atol=1e-5)
    sensing = trial.system.sensing
    variances = np.einsum("ci,ijt,cj->tc", sensing, expected.smoothed_state_cov, sensing)
    np.testing.assert_allclose(run.filter.reading().signal_variance(), variances, atol=1e-4)


@pytest.mark.parametrize("count", [2501, 2504])
def test_a_long_record_whose_gains_settle_has_statsmodels_innovations_and_last_state(count):
    times, values, terms = np.arange(count * 1.0), noisy(kicked(count, 2), 0.5).T, some_terms(3)
    values[[5, 300], 1] = np.nan
    series = Series(times, values, True)
    trial, expected = Trial(series, terms), textbook(terms, times, values).filter()
    assert trial.filter.repeats()[-1] > 1500
    states = np.zeros((2, 4))
    scaled = trial.filter.whiten(np.stack([series.channels, -series.channels]), states)
    wanted = expected.standardized_forecasts_error.T
    np.testing.assert_allclose(scaled[:, 301:], [wanted[301:], -wanted[301:]], atol=1e-5)
    np.testing.assert_allclose(states[0], expected.filtered_state[:, -1], atol=1e-5)


def test_separate_records_have_the_sum_of_their_likelihoods():
    times, values, terms = np.arange(90.0), kicked(90, 2).T, some_terms(1)
    joined = Trial(Series(times, values, True, restarts=np.array([30.0])), terms)
    apart = [Trial(Series(times[p], values[p], True), terms) for p in (slice(30), slice(30, None))]
    assert joined.cost == pytest.approx(sum(trial.cost for trial in apart))


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("beside", [{}, {"restarts": [60]}, {"errors": True}])
def test_the_gradient_is_that_of_the_cost(even, beside):
    times, (inputs, values) = np.arange(150.0) if even else uneven_times(150), forced(150)
    known = {"inputs": HeldInputs(times, inputs.T), "restarts": times[beside.get("restarts", [])]}
    if "errors" in beside:
        known["errors"] = np.random.default_rng(0).uniform(0.5, 3, (150, 2))
    free = FreeMode(-0.1 + 1j, np.array([1, 0.5j]), np.array([0.2, 0.1j]), start=0.7)
    terms = some_terms(2).adding(free, Line(0.4j, 2), Offset())
    terms = terms.adding(Feedthrough(np.eye(2) / 10), Correlation(np.tri(3)))
    series = Series(times, with_gaps(values, 0.1).T, even, **known)
    parameters = Parameters(Trial(series, terms))
    nudges = 1e-5 * np.diag(parameters.scale)
    costs = [
        [Trial(series, parameters.structure(parameters.vector + s * n)).cost for s in (1, -1)]
        for n in nudges
    ]
    expected = -np.diff(costs)[:, 0] / 2e-5
    np.testing.assert_allclose(
        parameters.derivatives().gradient * parameters.scale, expected, atol=2e-3
    )


@given(st.integers(0, 1000), st.sampled_from([0, 0.2]))
def test_the_scores_of_jumps_are_those_of_step_regressors(seed, gaps):
    values = with_gaps(noisy(np.zeros((400, 2)), 1, seed), gaps, seed)
    mode = Oscillator(-0.2 + 0.7j, np.array([1, 0.5 + 1j]))
    trial = Trial(Series(np.arange(400.0), values, True), Structure(np.ones(2), True, (mode,)))
    scores, information = (
        trial.filter.scores(trial.innovations[None]),
        trial.filter.level_information(),
    )
    for time in (3, 200, 398):
        steps = np.eye(2)[:, None] * (np.arange(400) >= time)[:, None]
        whitened = trial.filter.whiten(steps).reshape(2, -1)
        np.testing.assert_allclose(
            scores[0, time, 2:], whitened @ trial.innovations.ravel(), atol=1e-6
        )
        np.testing.assert_allclose(information[time], whitened @ whitened.T, rtol=1e-3, atol=1e-9)
