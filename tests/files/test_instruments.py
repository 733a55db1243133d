"""Instruments' own formats, what their headers state, and the advice that refusals give."""

import re
import sys
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
import pyuff
import xarray as xr
from advice import leads_to_a_reading
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat
from signals import noisy

import enkf_dmd
from enkf_dmd import DataError, FitWarning, KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.files.readers import ReadOptions, read

STEPS = np.arange(120)
A, B = np.round(noisy(np.array([np.sin(0.5 * STEPS), np.cos(0.5 * STEPS)]), 0.02), 3)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(head, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    Path("a.txt").write_text(head + "\n".join(rows) + "\n")
    return "a.txt"


def tdms():
    about = {"wf_increment": 0.01, "unit_string": "V"}
    with TdmsWriter("a.tdms") as file:
        file.write_segment([ChannelObject("g", n, x, about) for n, x in (("a", A), ("b", B))])
    return "a.tdms"


def uff():
    nodes = {"rsp_node": 0, "rsp_dir": 0, "ref_node": 0, "ref_dir": 0}
    about = {"type": 58, "func_type": 1, "binary": 0, "x": 0.01 * STEPS, "abscissa_spacing": 1}
    about |= nodes | {"ordinate_axis_units_lab": "V", "orddenom_spec_data_type": 0}
    about |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 0}
    sets = [about | {"id1": name, "data": values} for name, values in (("a", A), ("b", B))]
    pyuff.UFF("a.uff").write_sets(sets, "overwrite")
    return "a.uff"


def edf(rate=100):
    both = ("a", A, 100), ("b", B[:: 100 // rate], rate)
    signals = [edfio.EdfSignal(x, hz, label=name, physical_dimension="V") for name, x, hz in both]
    edfio.Edf(signals, data_record_duration=0.1).write("a.edf")
    return "a.edf"


def comtrade():
    channels = "".join(f"{k + 1},{n},,,V,0.001,0,0,-9999,9999,1,1,P\n" for k, n in enumerate("ab"))
    dates = "01/02/2020,00:00:00.000000\n" * 2
    Path("a.cfg").write_text(f"s,d,1999\n2,2A,0D\n{channels}50\n1\n100,120\n{dates}ASCII\n1\n")
    counts = np.round(1000 * np.array([A, B])).astype(int)
    return Path(text("", STEPS + 1, 10000 * STEPS, *counts)).rename("a.dat")


WRITERS = {"nptdms": tdms, "pyuff": uff, "edfio": edf, "comtrade": comtrade}


@pytest.mark.parametrize("library", WRITERS)
def test_channels_come_with_names_units_and_times(library, monkeypatch):
    found = enkf_dmd.read(path := Path(WRITERS[library]()))
    assert list(found) == ["a [V]", "b [V]"] and found.attrs["time_unit"] == "s"
    np.testing.assert_allclose(found.reset_index().T, [0.01 * STEPS, A, B], atol=1e-4)
    assert list(enkf_dmd.read(path, variable="b")) == ["b [V]"]
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=r"\[instruments\]"):
        enkf_dmd.read(path)


def waveforms(path, late=(0, 0), **about):
    starts = np.datetime64("2020-05-06T07:08:09") + np.array(late, "timedelta64[ms]")
    own = ({"wf_increment": 0.01, "wf_start_time": start} | about for start in starts)
    with TdmsWriter(path) as file:
        file.write_segment([*map(ChannelObject, "gg", "ab", (A, B), own)])
    return path


def test_a_channels_start_and_the_unit_of_its_axis_count():
    found = enkf_dmd.read([waveforms("1.tdms"), waveforms("2.tdms", (1200, 1200))])
    np.testing.assert_allclose(found.index, 0.01 * np.arange(240))
    found = enkf_dmd.read(waveforms("a.tdms", wf_xunit_string="ms"))
    np.testing.assert_allclose(found.index, 1e-5 * STEPS)
    with pytest.raises(DataError, match="their starts differ"):
        enkf_dmd.read(waveforms("a.tdms", (0, 30)))
    with pytest.raises(DataError, match="spectra"):
        enkf_dmd.read(waveforms("a.tdms", wf_xunit_string="Hz"))


def test_an_update_goes_on_at_its_files_start():
    assert main(["fit", waveforms("1.tdms"), "-o", "fit.nc"]) == 0
    assert main(["update", "fit.nc", waveforms("2.tdms", (1500, 1500))]) == 0
    assert enkf_dmd.load("fit.nc").times[120] == pytest.approx(1.5)


def test_padding_is_no_data_and_scalar_channels_are_named_for_their_nodes():
    sets = pyuff.UFF(uff()).read_sets()
    sets = [each | {"id1": "NONE", "rsp_node": 7 + k} for k, each in enumerate(sets)]
    pyuff.UFF("a.uff").write_sets(sets, "overwrite")
    Path("a.uff").write_text(Path("a.uff").read_text().replace("       120", "       119"))
    found = enkf_dmd.read("a.uff")
    assert list(found) == ["7 [V]", "8 [V]"] and len(found) == 119


def test_a_trigger_is_no_sensor():
    signals = [edfio.EdfSignal(x, 100, label=name) for name, x in (("a", A), ("Status", B))]
    edfio.Edf(signals, data_record_duration=0.1).write("a.edf")
    assert list(enkf_dmd.read("a.edf")) == ["a"]
    assert list(enkf_dmd.read("a.edf", variable="Status")) == ["Status"]


def test_a_fault_record_may_be_in_a_code_page():
    comtrade()
    Path("a.cfg").write_text(Path("a.cfg").read_text().replace(",b,", ",Öl,"), "cp1252")
    assert list(enkf_dmd.read("a.cfg")) == ["a [V]", "Öl [V]"]


def test_a_response_in_frequency_is_no_time_series():
    cycles = np.geomspace(1, 100, 120)
    np.savez("a.npz", freq=cycles, H=np.array([A, B]))
    xr.DataArray(A, {"frequency": cycles}, name="H").to_netcdf("a.nc")
    for path in (text("Frequency (Hz),re,im\n", cycles, A, B), "a.npz", "a.nc"):
        with pytest.raises(DataError, match="frequency response"):
            enkf_dmd.read(path)
    assert list(enkf_dmd.read(text("time,frequency\n", STEPS, cycles))) == ["frequency"]


@pytest.mark.parametrize(
    ("head", "delimiter", "ending", "names"),
    [
        ("time,a,b\n", ",", [""], ["a", "b"]),
        ("time,a,b\n", ",", ["", ""], ["a", "b"]),
        ("time;a;b;\ns;V;V\n", ";", [""], ["a", "b"]),
        ("time\ta\tb\t\n", "\t", [], ["a", "b"]),
        ('TITLE = "p"\nVARIABLES = "time","a"\n"b"\nZONE T="h"\n', " ", [], ["a", "b"]),
        ("# Probe 0 (1 2 3)\n#  Probe  0\n#  Time\n", " ", [], ["0"]),
    ],
)
def test_names_stand_over_their_own_columns(head, delimiter, ending, names):
    columns = [STEPS / 8, A, B][: len(names) + 1]
    found = enkf_dmd.read(text(head, *columns, *([x] * 120 for x in ending), delimiter=delimiter))
    assert list(found) == names
    np.testing.assert_array_equal(found.reset_index().T, columns)


def test_rows_in_order_are_not_sorted_by_a_column_that_is_not():
    with pytest.raises(DataError, match="rows seem to be in order"):
        enkf_dmd.read(text("time,b\n", STEPS, A, B))
    order = np.random.default_rng(0).permutation(120)
    assert len(enkf_dmd.read(text("time,b\n", STEPS[order] ** 1.5, B[order]))) == 120


def test_a_spreadsheets_serial_numbers_are_dates():
    path = text("Date,a\n", (43831 + STEPS / 24).round(10), A)
    assert list(enkf_dmd.read(path).index) == list(pd.date_range("2020", periods=120, freq="h"))
    assert enkf_dmd.read(path, time_format="number").index[0] == 43831


def test_months_in_any_order_and_a_wrapped_series_with_a_gap():
    months = "Dec,Nov,Oct,Sep,Aug,Jul,Jun,May,Apr,Mar,Feb,Jan,year\n"
    path = text(months, *A.reshape(10, 12).T[::-1], range(2000, 2010))
    np.testing.assert_array_equal(enkf_dmd.read(path)["value"], A)
    values = np.where(STEPS == 7, np.nan, A)
    path = text("NPTS= 120\n", *values.reshape(-1, 6).T)
    np.testing.assert_array_equal(enkf_dmd.read(path)["value"], values)


@pytest.mark.parametrize("time", ["1", "sec"])
def test_a_plan_needs_no_times_whatever_named_those_of_the_fit(time):
    path = text("sec,u,y\n", STEPS / 2, u := A + STEPS % 3, np.roll(u, 1) + 0.1 * B)
    assert main(f"fit {path} --time {time} --inputs u --rank 1 -o fit.nc".split()) == 0
    for plan, times in (("u\n1\n2\n3\n", [60, 60.5, 61]), ("u,sec\n1,70\n2,71\n", [70, 71])):
        Path("plan.csv").write_text(plan)
        assert main(["forecast", "fit.nc", "--inputs", "plan.csv", "-o", "next.csv"]) == 0
        assert pd.read_csv("next.csv")["sec"].tolist() == times


@pytest.mark.parametrize("library", WRITERS)
def test_a_cut_file_is_refused(library):
    path = Path(WRITERS[library]())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])
    with pytest.raises(DataError, match="truncated or damaged"):
        enkf_dmd.read(path)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"000001D STA    BHZXX\x07\xe4", "miniSEED"),
        (b"% Model: a\n% Version: COMSOL 6\n% x T @ t=0 T @ t=0.1\n0 1 2\n", "COMSOL"),
        (b"! filter\n# GHz S RI R 50\n1 2 3\n", "Touchstone"),
        (b"Title: x\nDate: y\nPlotname: Transient\n0 1\n", "SPICE"),
        ("Title: x\nPlotname: z".encode("utf-16-le"), "SPICE"),
    ],
)
def test_other_formats_are_refused_by_name(start, name):
    Path("a.dat").write_bytes(start)
    with pytest.raises(DataError, match=name):
        enkf_dmd.read("a.dat")


@pytest.mark.parametrize(
    ("head", "counter", "step", "unit"),
    [
        ("# dt = 0.02\na,b\n", False, 0.02, ""),
        ("Sample rate: 2 kHz\na,b\n", False, 5e-4, "s"),
        ("Sampling interval (ms),5\n\nsample,a,b\n", True, 5, "ms"),
        ("n,a,b,Increment\nindex,V,V,2.5e-3\n", True, 2.5e-3, ""),
        ("# dt = 0.02\ntime,a,b\n", True, 1, ""),  # the solver's step, and not the output's
        ("# dt = 0.02, fs = 10\na,b\n", False, 1, ""),
    ],
)
def test_a_step_that_the_header_states_is_used(head, counter, step, unit):
    found = enkf_dmd.read(text(head, *[STEPS] * counter, A, B))
    np.testing.assert_allclose(found.reset_index().T, [step * STEPS, A, B])
    assert found.attrs["time_unit"] == unit
    assert enkf_dmd.read("a.txt", dt=3).index[1] == 3


def test_a_wrapped_series_is_one_sensor():
    lines = "\n".join(" ".join(map(str, A[k : min(k + 5, 118)])) for k in range(0, 118, 5))
    Path("a.txt").write_text(f"a shock\nPoints: 118   Interval: 0.005 s\n{lines}\n")
    found = enkf_dmd.read("a.txt")
    np.testing.assert_allclose(found.reset_index().T, [0.005 * STEPS[:118], A[:118]])


def test_a_time_that_is_given_twice_or_as_an_interval_is_time():
    months = pd.date_range("1990", periods=120, freq="MS")
    found = enkf_dmd.read(
        text("", months.year, months.month, np.round(1990 + (STEPS + 0.5) / 12, 3), A)
    )
    assert found.shape == (120, 1) and list(found.index) == list(months)
    found = enkf_dmd.read(text("", STEPS, 0.25 * STEPS, A))
    assert found.shape == (120, 1) and found.index[1] == 0.25
    hours = pd.date_range("2021-01-13", periods=121, freq="h")
    for form, between in (("%d.%m.%Y %H:%M", " - "), ("%Y-%m-%dT%H:%M", "/")):
        spans = hours[:-1].strftime(form) + between + hours[1:].strftime(form)
        assert list(enkf_dmd.read(text("when,a\n", spans, A)).index) == list(hours[:-1])
    xr.DataArray(A, {"time": 100 * months.year + months.month}, name="a").to_netcdf("a.nc")
    assert list(enkf_dmd.read("a.nc").indexes["time"]) == list(months)


def test_labels_with_gaps_and_directives_are_no_times_or_names():
    names, codes = np.repeat([["Here", "There", "World"], ["HER", "THE", ""]], 40, axis=1)
    found = enkf_dmd.read(text("name,code,Year,value\n", names, codes, 2000 + STEPS % 40, A))
    assert list(found) == ["Here", "There", "World"]
    head = '# my run\n@ title "x"\n@ s1 legend "b"\n'
    found = enkf_dmd.read(text(head, 10 * STEPS, A, B, A * B, delimiter=" "))
    assert list(found) == ["column 2", "column 3", "column 4"]


def test_a_series_of_a_matrix_can_be_an_input():
    savemat("a.mat", {"data": np.transpose([A, B, A * B])})
    (found,) = read([Path("a.mat")], ReadOptions(time="0", inputs="1")).records
    np.testing.assert_array_equal(found.inputs["1"], B)
    np.testing.assert_array_equal(found.data.T, [A, A * B])


def test_an_array_with_time_down_its_rows_is_warned_of():
    tall = noisy(np.cos(0.5 * np.arange(300)[:, None] + np.arange(8)), 0.05)
    for columns in (3, 8):
        with pytest.warns(FitWarning, match="transpose it"):
            KalmanDMD().fit(tall[:, :columns])
    field = KalmanDMD().fit(tall, np.arange(8))  # a field with few snapshots
    assert np.abs(field.rates - 1j).min() < 0.01 and not field.warnings


def tall_array():
    np.save("a.npy", np.transpose([A, B]))
    return "a.npy"


def two_variables():
    xr.Dataset({"a": ("time", A), "b": ("time", B)}).to_netcdf("a.nc")
    return "a.nc"


NOTES = ["Model,1", "Range,2", "Gain,3", "Probe,x"] + [","] * 116
REFUSALS = {
    "rates": (lambda: edf(50), {"--variable": "a"}),
    "tall": (tall_array, {"--time": "0"}),
    "variables": (two_variables, {"--variable": "a"}),
    "wrapped": (lambda: text("", *A.reshape(-1, 4).T), {"--layout": "wrapped"}),
    "notes": (
        lambda: text("", NOTES, 0.1 * STEPS, A),
        {"--time": "3", "--variable": "4", "--decimal": ".", "--missing": "x"},
    ),
    "code": (lambda: text("t,a\n", STEPS, np.where(STEPS % 9, A, -999)), {"--missing": "-999"}),
    "clocks": (lambda: text("time,t,a\n", STEPS / 2, STEPS / 3, A), {"--time": "t"}),
    "rising": (lambda: text("p,q\n", STEPS**2, A), {"--time": "none"}),
    "blank": (lambda: text("a,b\n1,2\n\n", A, B), {"--blank-rows": "skip"}),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_the_flags_that_a_refusal_names_work_on_that_file(case, capsys):
    write, answers = REFUSALS[case]
    assert main(["inspect", path := write()]) == 1
    named = set(re.findall(r"--[a-z-]+", capsys.readouterr().err))
    assert named and main(["inspect", path, *(f"{flag}={answers[flag]}" for flag in named)]) == 0


def test_advice_that_cannot_work_is_noticed():
    path = [Path(text("t,a\n", STEPS, np.where(STEPS % 9, A, -999)))]
    assert leads_to_a_reading(path, {}, "give --missing=-999")
    assert not leads_to_a_reading(path, {}, "see --date-order", rounds=1)


def test_accountants_negatives_and_a_title_over_dates():
    for form in ("({})", "{}-"):
        cells = [form.format(-x) if x < 0 else x for x in A]
        np.testing.assert_array_equal(enkf_dmd.read(text("t,a\n", STEPS, cells))["a"], A)
    days = pd.date_range("2021", periods=120)
    rows = ["site", *days.strftime("%Y-%m-%d")], ["a", *A], ["b", *B]
    for head in ("sep=,\n", "Rain by site\n\n"):
        found = enkf_dmd.read(text(head, *zip(*rows, strict=True)))
        assert list(found.index) == list(days) and found.T.values.tolist() == [list(A), list(B)]


@pytest.mark.parametrize("name", ["inputs", "errors", "weights"])
def test_read_leaves_the_fits_arguments_to_the_fit(name):
    with pytest.raises(DataError, match="give it to fit"):
        enkf_dmd.read("a.csv", **{name: "u"})
