import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import noisy, waves

import enkf_dmd
from enkf_dmd.cli import main

pytestmark = pytest.mark.slow

FRAME = pd.DataFrame(
    noisy(waves(np.arange(100), 2), 0.05).T,
    pd.date_range("2020-01-01", periods=100, name="date"),
    ["=1+1", "<script>$x"],
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME[:80].to_csv("old.csv")
    FRAME[80:].to_csv("new.csv")


def run(command):
    return main(command.split())


@pytest.mark.parametrize("flags", ["", "--time-varying", "--method enkf", "--method exact"])
def test_the_commands_give_what_python_gives(flags, capsys):
    assert run(f"fit old.csv -o fit.nc --rank {4 if 'method' not in flags else 2} {flags}") == 0
    model = enkf_dmd.load("fit.nc")
    assert "period [days]" in capsys.readouterr().out
    assert run("update fit.nc new.csv") == run("forecast fit.nc --steps 5 -o ahead.nc") == 0
    model = type(model)(**model.settings).fit(FRAME[:80]).update(FRAME[80:])
    expected, found = model.forecast(model.future_times(5)), xr.load_dataset("ahead.nc")
    np.testing.assert_allclose(found["forecast"], expected, atol=1e-6)
    assert list(found["time"].values) == list(expected.index)


def test_a_users_text_stays_text(tmp_path):
    assert run("fit old.csv -o fit.nc --forecast 3 --report page.html") == 0
    assert run("forecast fit.nc --steps 2 -o ahead.csv") == 0
    assert (tmp_path / "ahead.csv").read_text().startswith("date,'=1+1,'=1+1_std,")
    (tmp_path / "old.csv").rename("<b>.csv")
    assert run("fit <b>.csv -o fit.nc --report page.html") == 0
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;.csv" in page and "<b>" not in page and "http" not in page.split("base64")[0]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("t,x\n0,1\n1,2\n1,3\n2,5\n", "", "duplicate"),
        ("t,x\n0,1\n1,1\n2,1\n3,1\n", "", "constant"),
        ("t,x\n0,1.5\n1,2\n", "", "too few"),
        ("t,x\n0,1\n1,2\n2,4\n3,1\n", "--rank 9", "too high"),
        ("t,x\n0,1\n1,\n2,4\n3,1\n", "--method exact", "no missing values"),
    ],
)
def test_bad_data_get_one_line(tmp_path, capsys, content, flags, cause):
    (tmp_path / "bad.csv").write_text(content)
    assert run(f"fit bad.csv -o fit.nc {flags}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "fit.nc").exists()


def test_too_large_a_problem_is_refused_with_the_limit(monkeypatch, capsys):
    np.lib.format.open_memmap("big.npy", "w+", "f4", (50_000, 20))
    monkeypatch.setenv("ENKF_DMD_MAX_MEMORY_GB", "0.01")
    assert run("fit big.npy -o fit.nc") == 1
    assert "the limit is 0.01 GB" in capsys.readouterr().err


def test_an_input_is_never_overwritten(tmp_path):
    before = (tmp_path / "old.csv").read_bytes()
    assert run("fit old.csv -o old.csv") == 1
    assert (tmp_path / "old.csv").read_bytes() == before


def test_a_refused_or_killed_update_leaves_the_fit_whole(tmp_path):
    run("fit old.csv -o fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    FRAME[80:].iloc[:, :1].to_csv("narrow.csv")
    assert run("update fit.nc old.csv") == run("update fit.nc narrow.csv") == 1
    die_while_writing = (
        "import os, xarray; from enkf_dmd.cli import main\n"
        "def write(self, path, **_): path.write_bytes(b'half'); os.kill(os.getpid(), 9)\n"
        "xarray.Dataset.to_netcdf = write; main(['update', 'fit.nc', 'new.csv'])"
    )
    assert subprocess.run([sys.executable, "-c", die_while_writing]).returncode == -signal.SIGKILL
    assert (tmp_path / "fit.nc").read_bytes() == before


def test_help_has_examples_and_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "enkf_dmd", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "examples:" in done.stdout and "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "xarray", "matplotlib", "netCDF4"}
