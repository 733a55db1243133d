"""What a person reads and sees."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from signals import RATES, kicked, noisy, waves

import enkf_dmd
from enkf_dmd import ExactDMD, KalmanDMD, progress
from enkf_dmd.views.findings import KINDS
from enkf_dmd.views.modes import in_phase

pytestmark = [
    pytest.mark.xdist_group("report"),
    pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning"),
]

NAMES = [f"<b>accelerometer</b> {floor}" for floor in "ABCDEF"]
HERTZ = np.array([2, 5, 8, 11, 14])


@pytest.fixture(scope="module")
def tower():
    """Five ring-downs with real shapes, and one outlier."""
    t = np.arange(400) / 50
    shapes = np.sin(np.outer(np.arange(1, 7) / 6, np.arange(5) + 0.5) * np.pi) / np.arange(1, 6)
    values = noisy(shapes @ np.exp(np.outer(2 * np.pi * HERTZ * (1j - 0.01), t)).real, 0.01)
    values[2, 150] += 40
    index = pd.Timestamp("2024-05-01") + pd.to_timedelta(t, unit="s")
    return KalmanDMD().fit(pd.DataFrame(values.T, index, NAMES)), shapes


def overprinted(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw(renderer)
    texts = []
    for axes in figure.axes:
        ticks = [x.label1 for axis in (axes.xaxis, axes.yaxis) for x in axis._update_ticks()]
        texts += [*ticks, *axes.texts, axes.title, axes.xaxis.label, axes.yaxis.label]
    boxes = [
        (x.get_text(), x.get_window_extent(renderer).padded(-1)) for x in texts if x.get_text()
    ]
    return [
        (a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)
    ]


def titled(figure, start):
    return next(axes for axes in figure.axes if axes.get_title().startswith(start))


def test_a_model_prints_its_verdict_and_its_whole_table_on_a_narrow_terminal(tower, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    lines = str(tower[0]).splitlines()
    assert lines[0].startswith("verdict good") and "..." not in str(tower[0])
    table = lines[next(n for n, line in enumerate(lines) if line.startswith("mode")) :]
    assert re.split(r"\s\s+", table[0])[:4] == ["mode", "kind", "confirmed", "frequency [Hz]"]
    assert [round(float(line.split()[3])) for line in table[1:6]] == list(HERTZ)
    assert max(len(line) for line in table if not line.endswith(".")) <= 60
    assert repr(KalmanDMD(3)).startswith("KalmanDMD(rank=3, ")


def test_a_notebook_gets_the_same_with_names_as_text(tower):
    page = tower[0]._repr_html_()
    assert "Verdict: good" in page and page.count("<td>ring-down</td>") == 5 and "<b>" not in page
    assert KalmanDMD()._repr_html_() is None


def test_a_notebook_shows_a_figure_without_pyplot(tower):
    shown, _ = DisplayFormatter().format(tower[0].plot_modes(1))
    assert "image/png" in shown


@pytest.mark.slow
def test_the_report_opens_with_what_was_found_and_lists_the_outliers(tower, tmp_path):
    tower[0].save_report(tmp_path / "tower.html")
    page = (tmp_path / "tower.html").read_text("utf-8")
    order = (
        "Verdict: good",
        "Mode 1 is a ring-down",
        "<th>kind</th>",
        KINDS["ring-down"][1],
        "(MAC)",
    )
    assert sorted(places := [page.index(text) for text in order]) == places and "<b>" not in page
    assert "<td>2024-05-01 00:00:03</td><td>&lt;b&gt;accelerometer&lt;/b&gt; C</td>" in page


@pytest.mark.slow
def test_every_mode_is_a_signed_shape_over_named_sensors_and_nothing_overprints(tower):
    figure = tower[0].plot_summary()
    panels = [axes for axes in figure.axes if axes.get_ylabel() == "signed shape"]
    assert len(panels) == 5 and not overprinted(figure)
    for axes, shape in zip(panels, tower[1].T, strict=True):
        assert [label.get_text() for label in axes.get_xticklabels()] == list("ABCDEF")
        drawn = np.array(axes.containers[0][0].get_ydata(), float)
        np.testing.assert_allclose(drawn * np.sign(drawn @ shape), shape, atol=0.02)
    assert titled(figure, "Likeness").images[0].get_array().shape == (5, 5)
    assert np.ptp(titled(figure, "Close-up").get_xlim()) < np.ptp(figure.axes[0].get_xlim()) / 2


def test_a_travelling_wave_is_not_taken_for_a_real_shape():
    x = np.linspace(0, 6, 20)
    assert in_phase(np.exp(1j * x), None) is None
    np.testing.assert_allclose(
        abs(in_phase(np.sin(x) * np.exp(2j), None)), abs(np.sin(x)), 0, 1e-12
    )


@pytest.mark.slow
def test_a_meaningless_mode_and_one_large_residual_flatten_nothing():
    values = noisy(waves(np.arange(100), 12), 0.01)
    figure = ExactDMD(9).fit(values).plot_summary()
    rates = titled(figure, "Spectrum")
    heights = (rates.transScale + rates.transLimits).transform([(0, 0), (0, RATES[0].real)])[:, 1]
    assert np.ptp(heights) > 0.03 and not overprinted(figure)
    values[:, 50] += 10
    model = KalmanDMD(4, driven=False, robust=False).fit(values)
    assert titled(model.plot_summary(), "Residuals").get_ylim()[1] < model.residuals.max() / 2


def test_every_kind_in_the_results_is_explained():
    described = re.findall(r'"([a-z -]+)"', enkf_dmd.Decomposition.kinds.__doc__)
    assert set(described) - {"trend"} <= set(KINDS)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Jupyter(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stream", "variable", "wanted", "shown"),
    [
        (Terminal, "", None, True),
        (Jupyter, "", None, True),
        (io.StringIO, "", None, False),
        (Terminal, "0", None, False),
        (Jupyter, "", False, False),
        (io.StringIO, "0", True, True),
    ],
)
def test_progress_names_each_stage_where_it_is_wanted(stream, variable, wanted, shown, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_wanted", None)
    monkeypatch.setattr("sys.stderr", seen := stream())
    monkeypatch.setenv(progress.VARIABLE, variable)
    enkf_dmd.show_progress(wanted)
    KalmanDMD().fit(noisy(kicked(200, 1), 0.3))
    stages = "fitting the general model", "choosing terms, 2 models tried", "checking the fit"
    assert all(stage in seen.getvalue() for stage in stages) if shown else not seen.getvalue()


def test_a_title_has_only_the_digits_that_the_error_supports():
    t = np.arange(60)
    model = KalmanDMD(2).fit(noisy(np.cos(0.7 * t)[None], 0.3))
    title = model.plot_modes().subfigs[0].get_suptitle()
    assert re.fullmatch(r"Mode 1: [\w-]+, frequency 0\.11\d{2,3}, share 100\.0%", title)
