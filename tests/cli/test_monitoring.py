"""A stream that runs unattended: its exit status, and its tables for other programs."""

import json

import numpy as np
import pandas as pd
import pytest
from signals import kicked, noisy

import enkf_dmd
from enkf_dmd.cli import main

pytestmark = pytest.mark.slow


def write_hour(hour, frequency):
    values = noisy(kicked(1500, 2, np.array([frequency * (1j - 0.02)]), seed=0), 0.2, hour)
    index = pd.date_range(f"2024-05-01 {hour}:00", periods=1500, freq="s", name="time")
    pd.DataFrame(values.T, index, ["=a", "+b"]).to_csv(f"{hour}.csv")
    return f"{hour}.csv"


def test_a_change_raises_the_alarm_once_and_reaches_the_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = "-o fit.nc --time-varying --keep-history no --fail-on approximate"
    assert main(f"fit {write_hour(0, 0.8)} {write_hour(1, 0.8)} {flags}".split()) == 0
    update = "update fit.nc {} --fail-on change --fail-on poor"
    statuses = [
        main(update.format(write_hour(hour, frequency) + more).split())
        for hour, frequency, more in ((2, 0.8, ""), (3, 0.72, " --report a.html"), (4, 0.72, ""))
    ]
    assert statuses == [0, 3, 0]
    assert "alarm: the frequency of mode 1 changed by -0.01" in capsys.readouterr().err
    assert "changed suddenly at 2024-05-01 03:00" in (tmp_path / "a.html").read_text("utf-8")

    model = enkf_dmd.load("fit.nc")
    assert main(["table", "fit.nc", "--history", "-o", "history.json"]) == 0
    rows = json.loads((tmp_path / "history.json").read_text())
    assert [row["frequency"] for row in rows] == model.history()["frequency"].tolist()
    assert rows[-1]["time"] == "2024-05-01T04:24:59"
    assert main(["table", "fit.nc", "-o", "table.csv"]) == 0
    table = pd.read_csv("table.csv", index_col="row")
    assert table.loc[1, "frequency_hz"] == pytest.approx(0.72 / (2 * np.pi), rel=0.01)
    assert main(["table", "fit.nc", "-o", "table.txt"]) == 1


def test_a_verdict_raises_the_alarm_after_the_fit_is_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = f"fit {write_hour(0, 0.8)} -o fit.nc --rank 2 --driven no --fail-on approximate"
    assert main(command.split()) == 3
    assert enkf_dmd.load("fit.nc").verdict != "good"
    assert main(["table", "fit.nc", "-o", "table.csv"]) == 0
    assert pd.read_csv("table.csv")["sensor"][0] in ("'=a", "'+b")
