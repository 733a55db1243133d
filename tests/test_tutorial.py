import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from signals import ROOT

pytestmark = pytest.mark.slow


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run(arguments, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(arguments, cwd=folder, env=os.environ | {"PATH": path}, check=True)


def test_the_tutorials_commands_find_the_cycles_of_co2(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    run(["bash", "-euc", "".join(blocks("docs/tutorial.md", "sh"))], tmp_path)
    periods = xr.load_dataset(tmp_path / "co2.nc", decode_timedelta=False)["period"].values
    assert abs(periods - 365.25).min() < 1 and abs(periods - 365.25 / 2).min() < 1
    assert len((tmp_path / "next_year.csv").read_text().splitlines()) == 53


@pytest.mark.parametrize(
    "page", ["docs/tutorial.md", "docs/using-a-fit.md", "docs/fields.md", "README.md"]
)
def test_the_python_examples_run(page, tmp_path):
    assert blocks(page, "python")
    run([sys.executable, "-c", "".join(blocks(page, "python"))], tmp_path)
