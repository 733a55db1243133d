"""Fits and updates in memory, against the peers."""

from functools import partial

import numpy as np
from common import (
    DRIVEN_RATES,
    Rows,
    in_turns,
    kept_going,
    peak_bytes,
    rate_error,
    seconds,
    signal,
)
from odmd import OnlineDMD
from pydmd import BOPDMD
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from enkf_dmd import KalmanDMD
from enkf_dmd.core.arrays import Array, match
from enkf_dmd.experiments.robustness.families import draw
from enkf_dmd.experiments.robustness.methods import METHODS
from enkf_dmd.experiments.stages.peers import pyoma2_covariance
from enkf_dmd.experiments.systems.flows import ginzburg_landau


def ours(data: Array, rank: int | None, time_varying: bool = False) -> Array:
    return KalmanDMD(rank, time_varying=time_varying).fit(data).rates  # with modes and error bars


def theirs(data: Array, rank: int, trials: int = 0) -> Array:
    return BOPDMD(svd_rank=rank, num_trials=trials).fit(data, np.arange(data.shape[1])).eigs


def large() -> Rows:
    data = signal(100_000, 500, 10)
    fits = partial(ours, data, 10), partial(ours, data, None)
    own, untold, gram = in_turns(*fits, lambda: data.T @ data, repeats=7)
    yield "seconds for 100,000 x 500", own, ""
    yield "speed over BOPDMD", seconds(partial(theirs, data, 10), 1) / own, ">= 8"
    yield "time over one Gram product", own / gram, "<= 2, guard 2.6"
    yield "the same, told nothing", untold / gram, "<= 2.5"
    yield (
        "rate error over BOPDMD's",
        rate_error(ours(data, 10), 500) / rate_error(theirs(data, 10), 500),
        "",
    )
    for values in (data, data.astype("f4")):
        extra = peak_bytes(partial(ours, values, 10)) / values.nbytes
        yield f"extra memory over the data's size, {values.dtype}", extra, "<= 0.5"


def broadband() -> Rows:
    """A flow that amplifies random forcing, seen on a fine grid."""
    rng = np.random.default_rng(0)
    state = ginzburg_landau(80, 2500, (0.2, 0.2), rng).state
    data = CubicSpline(np.arange(len(state)), state)(np.linspace(0, len(state) - 1, 20_000))
    data += 0.3 * state.std() * rng.standard_normal(data.shape)
    own, svd = in_turns(partial(ours, data, None), partial(np.linalg.svd, data, False), repeats=1)
    yield "seconds for 20,000 x 2,500", own, ""
    yield "time over one SVD", own / svd, "<= 5"
    extra = peak_bytes(partial(ours, data, None)) / data.nbytes
    yield "extra memory over the data's size", extra, ""


def small() -> Rows:
    data = signal(20, 200, 4)
    own = seconds(partial(ours, data, 4))
    yield "seconds for 20 x 200", own, ""
    yield "speed over BOPDMD with 100 trials", seconds(partial(theirs, data, 4, 100)) / own, ">= 5"


def update() -> Rows:
    data, peer = signal(2000, 400, 10), OnlineDMD(2000)
    each = seconds(lambda: [peer.update(data[:, k], data[:, k + 1]) for k in range(20)]) / 20
    for drifting in (False, True):
        model = KalmanDMD(10, time_varying=drifting).fit(data[:, :200])
        own = seconds(lambda model=model: [model.update(y) for y in data[:, 200:].T], 1) / 200
        yield f"speed over OnlineDMD.update, time_varying={drifting}", each / own, ">= 10"


def drift() -> Rows:
    """An oscillation whose frequency rises by a third, on 2 sensors."""
    steps = np.arange(6000)
    angle = 0.3 * steps + 1e-5 * steps**2
    data = np.array([np.cos(angle), np.sin(angle)])
    data += 0.1 * np.random.default_rng(0).standard_normal(data.shape)

    def online() -> None:
        peer = OnlineDMD(2, 0.99)
        peer.initialize(data[:, :10], data[:, 1:11])
        for step in range(10, 2999):
            peer.update(data[:, step], data[:, step + 1])

    peer = seconds(online)
    own = seconds(partial(ours, data[:, :3000], 2, True))
    yield "time-varying fit of 2 x 3,000, over OnlineDMD's time", own / peer, "<= 5"
    for drifting, values in ((True, data), (False, signal(2, 6000, 2))):
        models = [KalmanDMD(2, time_varying=drifting).fit(values[:, :3000]) for _ in range(3)]
        own = min(seconds(partial(model.update, values[:, 3000:]), 1) for model in models)
        yield f"update with 3,000 more, the same, time_varying={drifting}", own / peer, "<= 2"


def monitored() -> Rows:
    """Three modes on 4 sensors that noise keeps going, on a clock whose pace swings by 2%."""

    def record(count: int) -> Array:
        finer, steps = 4, np.arange(count)
        dense = kept_going(4, finer * (count + 200), 0, DRIVEN_RATES / finer)
        clock = finer * (steps + 100 + 40 * np.sin(steps / 2000))
        data = CubicSpline(np.arange(dense.shape[1]), dense, axis=1)(clock)
        return data + 0.3 * data.std() * np.random.default_rng(1).standard_normal(data.shape)

    data, longer = record(30_000), record(300_000)
    constant, own = in_turns(
        *(partial(ours, data, None, moves) for moves in (False, True)), repeats=2
    )
    yield "seconds for a time-varying fit of 4 x 30,000", own, ""
    yield "over a fit with constant rates", own / constant, "<= 5"
    yield (
        "ten times the length, over that",
        seconds(partial(ours, longer, None, True), 1) / own,
        "<= 13",
    )
    model = KalmanDMD(time_varying=True, keep_history=False).fit(longer[:, :30_000])
    spans = [
        seconds(partial(model.update, x), 1) for x in np.split(longer[:, 30_000:150_000], 12, 1)
    ]
    yield "seconds for an update with 10,000", float(np.median(spans)), ""
    yield (
        "the last three updates over the three before",
        min(spans[-3:]) / min(spans[-6:-3]),
        "<= 1.5",
    )


def high_rank() -> Rows:
    """Showers that cross a line of 1,500 gauges, most of which are dry at any time."""
    rng, places, times = np.random.default_rng(0), np.arange(1500)[:, None], np.arange(200)
    data = rng.normal(-0.15, 0.05, (1500, 200))
    for start in rng.uniform(0, 200, 120):
        away = (places - rng.uniform(0, 1500) - rng.normal(3, 2) * (times - start)) / rng.uniform(
            5, 30
        )
        data += rng.gamma(2) * np.exp(-(away**2) - ((times - start) / rng.uniform(3, 15)) ** 2)
    data = np.maximum(data, 0)
    model, peer = KalmanDMD(50), BOPDMD(svd_rank=50)
    own = seconds(lambda: model.fit(data).rates, 2)
    yield (
        "rank 50 on 1,500 x 200, over BOPDMD's time",
        own / seconds(partial(peer.fit, data, times), 2),
        "<= 1",
    )
    left = [np.linalg.norm(fit - data) for fit in (model.reconstructed_data, peer.forecast(times))]
    yield "residual over BOPDMD's", left[0] / left[1], "<= 1"


def many_lines() -> Rows:
    """A free induction decay of 100 lines, whose sizes span a factor of 100."""
    rng, times = np.random.default_rng(0), np.arange(16_000)
    rates = -rng.uniform(3e-4, 3e-3, 100) + 1j * rng.uniform(-3, 3, 100)
    data = np.exp(np.outer(times, rates)) @ 10 ** rng.uniform(0, 2, 100)
    data += rng.standard_normal((len(times), 2)) @ [1, 1j]
    model = KalmanDMD()
    yield (
        "seconds for 100 lines in 16,000 complex points",
        seconds(lambda: model.fit(data).rates, 1),
        "",
    )
    yield "rank found", len(model.rates), ">= 95"
    yield "residual over the noise", np.std(model.reconstructed_data - data) / np.sqrt(2), "<= 1.02"


def driven() -> Rows:
    data, found = kept_going(8, 100_000), {}
    KalmanDMD().fit(data[:, :2000])  # compiles
    subspace = partial(pyoma2_covariance, data, np.arange(2.0), 6, 40)
    own, peer = in_turns(
        lambda: found.update(ours=ours(data, None)),
        lambda: found.update(theirs=subspace()["rates"]),
    )
    yield "seconds for a driven fit of 8 x 100,000", own, ""
    yield "over pyOMA2's time, with error bars and 40 block rows", own / peer, "<= 2, guard 2.4"
    errors = [np.linalg.norm(r[match(DRIVEN_RATES, r)] - DRIVEN_RATES) for r in found.values()]
    yield "rate error over pyOMA2's", errors[0] / errors[1], ""


def rigs() -> Rows:
    """Ten records of each of the robustness target's hardest families, told nothing."""
    for family, plain, target in (
        ("hammer", "subspace", "<= 20, guard 50"),
        ("shaker", "subspace", "<= 20"),
        ("plant", "autoregression", "<= 20, guard 75"),
    ):
        questions = [draw(family, 0, number).question for number in range(10)]
        METHODS["kalman"].answer(questions[0])  # compiles
        own, peer = np.median(
            [
                in_turns(
                    *(partial(METHODS[name].answer, each) for name in ("kalman", plain)), repeats=2
                )
                for each in questions
            ],
            axis=0,
        )
        yield f"median seconds for a {family} record", own, ""
        yield f"over the time of {METHODS[plain].label}", own / peer, target


def flaws() -> Rows:
    """The default fit of 3,000 snapshots that noise drives, with one flaw at a time."""
    rng, count, finer = np.random.default_rng(1), 3000, 8
    dense = kept_going(3, count * finer, rates=DRIVEN_RATES / finer)
    data, kept = dense[:, ::finer], np.sort(rng.choice(count * finer, count, replace=False))
    clean = kept_going(3, count * finer, 0, DRIVEN_RATES / finer)[:, ::finer]
    errors = np.std(data - clean) * np.exp(0.5 * rng.standard_normal(data.shape))
    records = {
        "jittered time stamps": (data, np.arange(count) + rng.uniform(-0.2, 0.2, count), None),
        "uneven times": (dense[:, kept], kept / finer, None),
        "unequal errors": (clean + errors * rng.standard_normal(data.shape), None, errors),
        "5% of gaps": (np.where(rng.random(data.shape) < 0.05, np.nan, data), None, None),
    }

    def fit(values: Array, times: Array | None, errors: Array | None) -> Array:
        return KalmanDMD().fit(values, times, errors=errors).rates

    fits = [partial(fit, *record) for record in ((data, None, None), *records.values())]
    plain, *others = in_turns(*fits, repeats=2)
    yield "seconds without a flaw", plain, ""
    for name, own in zip(records, others, strict=True):
        yield f"over that, with {name}", own / plain, "<= 3"


def inputs() -> Rows:
    """The default fit of 1,000 snapshots of three modes, which 2 or 20 inputs move."""

    def fit(count: int) -> None:
        rng = np.random.default_rng(2)
        given = rng.standard_normal((count, 1000))
        pushes = rng.standard_normal((3, count, 2)) @ [1, 1j] @ given
        modes = [
            lfilter([0, 1], [1, -np.exp(r)], x) for r, x in zip(DRIVEN_RATES, pushes, strict=True)
        ]
        data = (rng.standard_normal((3, 3, 2)) @ [1, 1j] @ modes).real
        KalmanDMD().fit(data + 0.1 * data.std() * rng.standard_normal(data.shape), inputs=given)

    few, many = in_turns(partial(fit, 2), partial(fit, 20), repeats=2)
    yield "seconds with 2 inputs", few, ""
    yield "over that, with 20 inputs", many / few, "<= 10"


def scaling() -> Rows:
    models = {
        "steady": (lambda *shape: signal(*shape, 4), KalmanDMD(4)),
        "drifting": (lambda *shape: signal(*shape, 4), KalmanDMD(4, time_varying=True)),
        "driven": (kept_going, KalmanDMD(driven=True)),
    }
    for name, (source, model) in models.items():
        for shapes in (((10_000, 300), (100_000, 300)), ((4, 1000), (4, 10_000), (4, 100_000))):
            fits = [
                lambda data=data, model=model: model.fit(data).rates
                for data in (source(*s) for s in shapes)
            ]
            for cost, measure in (("memory", peak_bytes), ("time", partial(seconds, repeats=1))):
                costs = [measure(fit) for fit in fits]
                for index in range(1, len(shapes)):
                    what = f"{name}: {cost}, {shapes[index]} over {shapes[index - 1]}"
                    yield what, costs[index] / costs[index - 1], "<= 13"


def stream() -> Rows:
    """100,000 updates on a steady oscillation, and as many on one that decays."""
    steps = np.arange(200_200.0)
    size = np.exp(-1e-3 * np.maximum(steps - 100_200, 0))
    data = size * np.array([np.cos(0.3 * steps), np.sin(0.3 * steps)])
    data += 0.1 * np.random.default_rng(0).standard_normal(data.shape)
    for drifting in (False, True):
        model = KalmanDMD(2, time_varying=drifting, keep_history=False).fit(data[:, :200])
        spans = [seconds(partial(model.update, part), 1) for part in np.split(data[:, 200:], 20, 1)]
        numbers = model.rates, model.rates_cov, *model.forecast(model.future_times(5), True)
        valid = all(np.isfinite(each).all() for each in numbers)
        valid = valid and np.linalg.eigvalsh(model.rates_cov).min() > 0
        yield f"finite, with a valid covariance, time_varying={drifting}", valid, ">= 1"
        yield "time of the last updates over the first", spans[-1] / spans[0], ""
