"""The checks that every estimator passes, with each of its models."""

import copy
import pickle
import re
import sys
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from signals import PAIRS, RATES, ROOT, noisy, rate_errors, rms, waves

import enkf_dmd
from enkf_dmd import (
    CompressedDMD,
    DataError,
    EnKFDMD,
    ExactDMD,
    ExtendedDMD,
    KalmanDMD,
    NonlinearDMD,
)
from enkf_dmd.estimators.loading import ESTIMATORS
from enkf_dmd.models.linear.general.fit import GeneralFit

MODELS = {
    "exact": lambda: ExactDMD(4),
    "compressed": lambda: CompressedDMD(4, compressed_size=10),
    "extended": lambda: ExtendedDMD(np.asarray, 4),
    "etkf": lambda: EnKFDMD(4, 0.1, delay=2, compressed_size=6),
    "enkf": lambda: EnKFDMD(4, 0.1, True, analysis="enkf", compressed_size=6, seed=None),
    "steady": lambda: KalmanDMD(),
    "driven": lambda: KalmanDMD(4, driven=True),
    "general": lambda: KalmanDMD(4, driven=True),
    "drifting": lambda: KalmanDMD(4, time_varying=True),
    "moving": lambda: KalmanDMD(4, time_varying=True, driven=True),
    "nonlinear": lambda: NonlinearDMD(4),
}
DATA = noisy(waves(np.arange(80), 16), 0.1)


def fit(name, *record):
    """On so short a record structure would win, so the general model is handed its victory."""
    with pytest.MonkeyPatch.context() as patch:
        if name in ("driven", "general"):
            patch.setattr(GeneralFit, "criterion", -1e9 if name == "general" else np.inf)
        return MODELS[name]().fit(*record)


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    return fit(request.param, DATA, 10 + 0.5 * np.arange(80))


def test_every_estimator_and_model_is_checked():
    checked = {(type(each), each._model.name) for each in (fit(name, DATA) for name in MODELS)}
    checked.add((KalmanDMD, "probed"))  # no fit gives it, and test_flows.py checks it
    assert checked == {(kind, model) for kind in ESTIMATORS.values() for model in kind._models}


def test_the_truth_is_found_in_the_users_unit_of_time(fitted):
    assert np.abs(rate_errors(fitted, 2 * PAIRS)).max() < 0.05
    np.testing.assert_allclose(fitted.eigs, np.exp(0.5 * fitted.rates))
    assert rms(fitted.reconstructed_data - waves(np.arange(80), 16)) < 0.3


def test_the_results_have_their_shapes_and_norms(fitted):
    np.testing.assert_allclose(np.linalg.norm(fitted.modes, axis=0), np.ones(4))
    assert fitted.result.share.sum() == pytest.approx(1)
    assert fitted.rate_history().shape == fitted.koopman_eigs().shape == (80, 4)
    assert len(fitted.summary()) == 4 and fitted.future_times(2).tolist() == [50, 50.5]
    assert fitted.verdict in ("good", "approximate", "poor") and np.isfinite(fitted.log_likelihood)
    assert fitted.checks["passed"].all() == (fitted.verdict == "good")
    assert (fitted.rates_cov is not None) == fitted.has_uncertainty
    if fitted.has_uncertainty:
        assert np.linalg.eigvalsh(fitted.rates_cov).min() > 0 and (fitted.modes_std > 0).all()
        narrow = fitted.forecast([52], True, include_noise=False)[1]
        assert (narrow > 0).all() and (narrow < fitted.forecast([52], True)[1]).all()


def test_the_formula_of_the_result_gives_the_forecast(fitted):
    result, times = fitted.result, fitted.future_times(3)
    curves = np.exp(np.outer(result.rates, times - result.reference_time))
    tolerance = 0.01 if fitted.time_varying else 1e-9  # a drifting rate has a slope too
    tolerance = 1e-3 if isinstance(fitted, NonlinearDMD) else tolerance  # it integrates in steps
    expected = result.modes @ (result.amplitudes[:, None] * curves)
    np.testing.assert_allclose(fitted.forecast(times), expected, atol=tolerance)


def test_one_sensor_is_predicted_as_among_all(fitted):
    model, steps = fitted._model, np.array([3.0, 90])
    np.testing.assert_allclose(model.predict(steps, 7), model.predict(steps)[7:8])
    if fitted.has_uncertainty:
        one, every = model.predict_std(steps, True, 7), model.predict_std(steps, True)
        np.testing.assert_allclose(one, every[7:8])


def test_a_copy_goes_its_own_way(fitted):
    before = fitted.rates
    for twin in (copy.deepcopy(fitted), pickle.loads(pickle.dumps(fitted))):
        assert len(twin.update(waves([80], 16)).times) == 81
    assert len(fitted.times) == 80 and np.array_equal(fitted.rates, before)


def test_the_format_page_lists_all_that_is_stored(fitted):
    listed = re.findall(r"`(\w+)`", (ROOT / "src/enkf_dmd/files/saved_state.md").read_text("utf-8"))
    stored = [name for name in fitted.to_dataset().data_vars if re.match("state_|record_", name)]
    assert {re.sub(r"^(state|record)_|_(real|imag)$", "", name) for name in stored} <= {
        re.sub(r"_(real|imag)$", "", name) for name in listed
    }


@pytest.mark.parametrize("name", MODELS)
def test_results_before_a_fit_are_refused(name):
    with pytest.raises(AttributeError, match="not fitted"):
        MODELS[name]().forecast([1])


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_saving_and_going_on_equals_never_stopping(name, real, tmp_path):
    data = noisy(
        waves(np.arange(90), 16, RATES if real else PAIRS * [1, 1, 1.3, 1.3], real=real), 0.1
    )
    if name in ("steady", "driven", "general", "drifting", "nonlinear"):
        data[3, 70] = np.nan
    data[5] = np.nan
    model = fit(name, data[:, :60]).update(data[:, 60:75])
    model.save(tmp_path / "fit.nc")
    resumed = enkf_dmd.load(tmp_path / "fit.nc")
    resumed.dictionary = getattr(model, "dictionary", None)
    model.update(data[:, 75:], np.arange(75, 90))
    for step in range(75, 90):
        resumed.update(data[:, step], step)
    assert type(resumed) is type(model)
    for read in (
        lambda fit: fit.rates,
        lambda fit: fit.modes,
        lambda fit: fit.reconstructed_data,
        lambda fit: fit.rate_history(False),
        lambda fit: fit.forecast([100], return_std=fit.has_uncertainty),
    ):
        # Moving rates are read by differences, which enlarge the rounding.
        slack = 1e-5 if name == "moving" else 1e-10
        np.testing.assert_allclose(read(resumed), read(model), rtol=slack, atol=slack / 100)


@pytest.mark.parametrize("name", MODELS)
def test_refused_snapshots_change_nothing(name):
    data = noisy(waves(np.arange(43), 16), 0.1)
    model = fit(name, data[:, :40])
    before = model.to_dataset()
    for values, times, cause in (
        (data[:5, 40], 40, "do not match"),
        (data[:, 40], 39, "already runs to 39"),
        (data[:, 40:], [40, 41, 41], "duplicate"),
        (data[:, 40:] * [1, 1, np.inf], None, "infinite"),
        (data[:, 40] * 1j, None, "complex"),
    ):
        with pytest.raises(DataError, match=cause):
            model.update(values, times)
    assert model.to_dataset().identical(before)


def stopping(last, work, *arguments):
    """Count the calls that take in snapshots, and press Ctrl-C as the ``last`` of them ends."""
    count, names = 0, ("absorb", "_absorb", "analyse", "_solve", "advance", "_take_in")

    def watch(frame, event, _):
        nonlocal count
        if event == "return" and frame.f_code.co_name in names and (count := count + 1) == last:
            raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        work(*arguments)
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("name", MODELS)
def test_an_interrupted_update_changes_nothing(name):
    data = noisy(waves(np.arange(100), 16), 0.1)
    data[:, 70:] += 3
    data[2, 66] += 9
    model = fit(name, data[:, :60]).update(data[:, 60:73])
    twin, before = copy.deepcopy(model), model.to_dataset()
    count = stopping(-1, twin.update, data[:, 73:])
    for share in (0, 0.3, 0.7, 1):
        with pytest.raises(KeyboardInterrupt):
            stopping(1 + round(share * (count - 1)), model.update, data[:, 73:])
    assert model.to_dataset().identical(before)
    np.testing.assert_array_equal(model.update(data[:, 73:]).rates, twin.rates)


@st.composite
def odd_records(draw):
    steps = np.arange(draw(st.sampled_from([3, 5, 12, 60])))
    middle = steps[draw(st.integers(0, len(steps) - 1))]
    shapes = (
        steps == middle,
        steps >= middle,
        steps,
        steps % 2,
        0 * steps,
        np.sin(steps),
        3.0**steps,
    )
    rows = draw(st.lists(st.sampled_from(shapes), min_size=1, max_size=3))
    sizes = st.sampled_from([1, 1e-8, -1e8, 1j])
    size = draw(st.sampled_from([1, 1e-310, 1e-150, 1e150]))
    return np.array([row * draw(sizes) * size for row in rows])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*ESTIMATORS.values(), partial(KalmanDMD, time_varying=True)])
@given(odd_records())
@example(np.eye(200)[50])
@example(np.array([-1e-302 * np.eye(5)[0], np.full(5, 1e-310)]))
def test_any_finite_record_ends_in_a_fit_or_a_refusal(kind, record):
    with suppress(DataError):
        model = kind(np.asarray) if kind is ExtendedDMD else kind()
        assert np.isfinite(model.fit(record).rates).all()
        assert model.forecast(steps=2).shape[-1] == 2
        if model.has_uncertainty:
            assert model.simulate(steps=2).shape[-1] == 2
