"""What the commands do."""

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import netCDF4
from tqdm import tqdm

from enkf_dmd import progress
from enkf_dmd.cli.terminal import printable
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.loading import build, load
from enkf_dmd.files.forecast import forecast_dataset, forecast_frame, write_forecast
from enkf_dmd.files.netcdf import require_writable, write_dataset, write_text
from enkf_dmd.files.readers import ReadOptions, read
from enkf_dmd.views.table import describe_fit, mode_listing

_PRINTED_SENSORS = 4


@contextmanager
def _progress_bar() -> Iterator[None]:
    """A bar on a terminal, once the work has taken a second."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(delay=1, disable=None, leave=False, bar_format=layout, miniters=0, total=1) as bar:

        def show(task: str, done: int, total: int) -> None:
            bar.desc, bar.total, bar.n = task, total, done
            bar.update(0)

        with progress.listening(show):
            yield


def _options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(
        **{field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    )


def _check_outputs(inputs: list[Path], outputs: list[Path | None]) -> None:
    """Fail before the work, and never write over what is being read."""
    taken = [path.resolve() for path in inputs]
    for path in filter(None, outputs):
        require_writable(path)
        if path.resolve() in taken:
            raise DataError(f"cannot write {path}: this command already uses that file")
        taken.append(path.resolve())


def _finish(
    model: Estimator[Any], path: Path, arguments: Namespace, options: ReadOptions, notes: list[str]
) -> None:
    """Write the report and then the fit, so that a failure leaves an old fit as it was."""
    steps, fit = arguments.forecast, model._fitted
    dataset = model.to_dataset().assign_attrs(read_options=json.dumps(asdict(options)))
    if steps:
        dataset = dataset.merge(forecast_dataset(fit, steps, "forecast_time"), compat="override")
    if arguments.report:
        from enkf_dmd.views.page import fit_report

        write_text(fit_report(fit, arguments.input.name, steps, notes), arguments.report)
    write_dataset(dataset, path)

    for label, texts in (("note", notes), ("warning", model.warnings)):
        for text in texts:
            print(f"{label}: {printable(text)}", file=sys.stderr)
    print(printable(describe_fit(fit)))
    if len(model.rates):
        print(
            "\n" + mode_listing(fit).rename(columns=printable).to_string(index=False, col_space=6)
        )
    if steps and fit.layout.space.size <= _PRINTED_SENSORS:
        frame = forecast_frame(fit, steps).rename(columns=printable).rename_axis(None)
        print("\nforecast\n" + frame.to_string(max_rows=10, float_format="{:.6g}".format))


def _fit(arguments: Namespace) -> None:
    _check_outputs([arguments.input], [arguments.output, arguments.report])
    model = build(arguments.method, arguments.rank, arguments.noise, arguments.time_varying)
    options = _options(arguments)
    notes: list[str] = []
    with _progress_bar():
        model.fit(read(arguments.input, options, notes.append))
    _finish(model, arguments.output, arguments, options, notes)


def _update(arguments: Namespace) -> None:
    model = load(arguments.fit)
    _check_outputs([arguments.input], [arguments.fit, arguments.report])
    with netCDF4.Dataset(arguments.fit) as file:
        stored = json.loads(getattr(file, "read_options", "{}"))
        arguments.forecast = arguments.forecast or len(file.dimensions.get("forecast_time", ()))
    given = {key: value for key, value in asdict(_options(arguments)).items() if value is not None}
    options = replace(ReadOptions(**stored), **given)
    notes: list[str] = []
    with _progress_bar():
        model.update(read(arguments.input, options, notes.append))
    arguments.forecast = arguments.forecast or None
    _finish(model, arguments.fit, arguments, options, notes)


def _forecast(arguments: Namespace) -> None:
    _check_outputs([arguments.fit], [arguments.output])
    write_forecast(load(arguments.fit)._fitted, arguments.steps, arguments.output)


def run(arguments: Namespace) -> None:
    """Carry out the parsed command."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit's own warnings are printed with its results
        {"fit": _fit, "update": _update, "forecast": _forecast}[arguments.command](arguments)
