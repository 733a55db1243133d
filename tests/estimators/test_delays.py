"""Inputs that arrive late."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from signals import DRIVEN_PAIRS, forced, noisy, rms, z_scores

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.estimators.lags import whole_delays

FINE = 4  # steps of the simulation in one of the record


def lagging(inputs, delay, pole=0.85):
    """A first-order plant in continuous time, whose held input comes ``delay`` steps late."""
    fine, late = pole ** (1 / FINE), np.zeros(round(delay * FINE) + 1)
    return lfilter(np.append(late, 1 - fine), [1, -fine], inputs.repeat(FINE))[::FINE]


def switching(count, seed=0):
    return np.random.default_rng(seed).choice([-1.0, 1.0], count // 5).repeat(5)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 1, 12, 7.5])
def test_a_delay_is_found_with_its_error(delay):
    inputs = switching(500)
    model = KalmanDMD().fit(noisy(lagging(inputs, delay), 0.02), 0.1 * np.arange(500), inputs)
    assert not model.rates.imag.any() and np.abs(model.eigs - 0.85).min() < 0.005
    assert model.delays == pytest.approx([0.1 * delay], abs=0.01)
    assert (0 < model.delays_std[0] < 0.01) == (delay > 0)
    turn = np.exp(-2j * np.pi * 0.1 * np.array([0.1, 0.3]))
    truth = 0.15 * turn ** (delay + 1) / (1 - 0.85 * turn)
    assert model.frequency_response([0.1, 0.3])[0, 0] == pytest.approx(truth, abs=0.02)


def test_a_smooth_input_gets_a_delay_only_if_the_response_is_late():
    """Two tanks with square-root outflows, the first of which overflows into the second."""
    found = []
    for seed in range(8):
        rng, flows = np.random.default_rng(seed), np.zeros(513, complex)
        flows[1:30] = np.exp(2j * np.pi * rng.random(29))
        flows, levels, seen = 2.8 + 134 * np.fft.irfft(flows), np.full(2, 5.0), []
        for flow in flows:
            seen.append(levels[1])
            out = np.sqrt(levels)
            levels = levels + 0.2 * np.array([0.8 * flow - out[0], out[0] - out[1]])
            levels = np.clip(levels + [0, max(levels[0] - 10, 0) * rng.random()], 0, 10)
        values, flows = noisy(np.array(seen), 0.01, seed)[:, None], flows.round(3)[:, None]
        assert whole_delays([(values, flows)]) == 0
        found.extend(whole_delays([(values[:-60], flows[60:])]))
    # With so smooth an input, the evidence for a true delay is not always enough.
    found = [delay for delay in found if delay]
    assert len(found) > 4 and found == pytest.approx([60] * len(found), abs=12)


def test_a_step_test_keeps_its_baseline():
    inputs = 1.0 * (np.arange(150) >= 10)
    model = KalmanDMD().fit(noisy(3 + 2 * lagging(inputs, 25), 0.02), inputs=inputs)
    assert model.delays == pytest.approx([25], abs=0.3)
    assert model.frequency_response([0.0]).real.item() == pytest.approx(2, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize("given", [None, ["0s", "9s"]])
def test_each_input_has_its_own_in_plans_streams_and_other_records(given, history, tmp_path):
    inputs, clean = forced(700)
    inputs, clean = np.array([inputs[0, :-9], inputs[1, 9:]]), clean[:, :-9]  # the second is early
    index = pd.date_range("2020-01-01", periods=691, freq="s")
    values, plan = pd.DataFrame(noisy(clean, 0.05).T, index), pd.DataFrame(inputs.T, index)
    model = KalmanDMD(delays=given, keep_history=history).fit(values[:500], inputs=plan[:500])
    assert model.delays * 86400 == pytest.approx([0, 9], abs=0.1)
    assert np.abs(z_scores(model, DRIVEN_PAIRS * 86400)).max() < 4
    for first, last in [(500, 503), (503, 600)]:
        model.save(tmp_path / "fit.nc")
        model = enkf_dmd.load(tmp_path / "fit.nc").update(
            values[first:last], inputs=plan[first:last]
        )
    assert rms(model.forecast(index[600:], inputs=plan[600:]).T - clean[:, 600:]) < 0.03
    other = model.apply(values[100:160], inputs=plan[100:160])
    assert rms(other.forecast(index[160:200], inputs=plan[160:200]).T - clean[:, 160:200]) < 0.03
    assert (
        not model.warnings
        and not other.warnings
        and model.settings["delays"] == (given and tuple(given))
    )


def test_a_sparse_plan_acts_after_the_delay():
    inputs = switching(400)
    model = KalmanDMD(delays=12).fit(noisy(lagging(inputs, 12), 0.02), inputs=inputs)
    truth = lagging(np.append(inputs, np.full(30, 3.0)), 12)
    assert model.forecast([400, 416], inputs=[3, 3])[0] == pytest.approx(
        truth[[400, 416]], abs=0.04
    )


def test_several_records_share_one_delay():
    inputs = [switching(200, seed) for seed in range(3)]
    model = KalmanDMD().fit_many(
        [noisy(lagging(u, 6), 0.02, j) for j, u in enumerate(inputs)], inputs=inputs
    )
    assert model.delays == pytest.approx([6], abs=0.1)


@pytest.mark.parametrize(
    ("delays", "inputs", "message"),
    [
        (3, None, "there are none"),
        ([1, 2], switching(50), "2 delays for 1 input"),
        (-1, switching(50), "cannot be negative"),
        (49, switching(50), "hardly longer than the delay"),
    ],
)
def test_bad_delays_are_refused(delays, inputs, message):
    with pytest.raises(DataError, match=message):
        KalmanDMD(delays=delays).fit(noisy(np.zeros(50), 1), inputs=inputs)
