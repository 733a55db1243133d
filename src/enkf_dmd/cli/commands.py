"""What the commands do."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from enkf_dmd import progress
from enkf_dmd.cli.alarms import alarms
from enkf_dmd.cli.cluster import connected, on_workers
from enkf_dmd.cli.habits import Habits
from enkf_dmd.cli.sweep import plan_sweep
from enkf_dmd.data.observed import Observed
from enkf_dmd.data.records import Record
from enkf_dmd.data.weights import sensor_weights
from enkf_dmd.errors import DataError, naming
from enkf_dmd.estimators.loading import build, fit_records, load
from enkf_dmd.estimators.parametric import ParametricDMD, fit_run
from enkf_dmd.estimators.with_inputs import HELD
from enkf_dmd.files.forecast import (
    Forecast,
    forecast_dataset,
    forecast_frame,
    next_times,
    write_forecast,
)
from enkf_dmd.files.netcdf import write_dataset
from enkf_dmd.files.paths import expand
from enkf_dmd.files.readers import Reading, ReadOptions, read
from enkf_dmd.files.safe import locked, require_writable, write_text
from enkf_dmd.files.tables import write_table
from enkf_dmd.terminal import printable
from enkf_dmd.views.equations import leaving_the_data
from enkf_dmd.views.text import results_text
from enkf_dmd.views.verdict import describe_verdict, reasons

_NEEDS_A_PLAN = "a fit with inputs needs a plan to forecast: use forecast --inputs PLAN"
_PRINTED_SENSORS = 4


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


def _tell(label: str, texts: list[str]) -> None:
    for text in texts:
        print(f"{label}: {printable(text)}", file=sys.stderr)


def _describe(reading: Reading) -> None:
    print("\n".join(map(printable, reading.description)), flush=True)


def _finish(
    model: Any,
    path: Path,
    arguments: Namespace,
    reading: Reading,
    sweep: ParametricDMD | None = None,
) -> None:
    """Write the report and then the fit, so that a failure leaves an old fit as it was."""
    steps, fit = arguments.forecast, model._fitted
    forecast = Forecast.of(fit, next_times(fit, steps)) if steps else None
    dataset = model.to_dataset().assign_attrs(reading.attributes())
    if forecast:
        dataset = dataset.merge(forecast_dataset(forecast, "forecast_time"), compat="override")
    if arguments.report:
        from enkf_dmd.views.page import fit_report

        title = arguments.input[0].name + " and more" * (len(arguments.input) > 1)
        page = fit_report(
            fit,
            title,
            steps,
            reading.description,
            reading.notes,
            sweep.plot_summary() if sweep else None,
        )
        write_text(page, arguments.report)
    write_dataset(dataset, path)

    print(f"\nverdict {describe_verdict(fit)}", flush=True)
    _tell(
        "warning", reasons(fit) + (leaving_the_data(fit, next_times(fit, steps)) if steps else [])
    )
    _tell("note", reading.notes + fit.notes)
    print("\n" + results_text(fit))
    if forecast and fit.layout.space.size <= _PRINTED_SENSORS:
        frame = forecast_frame(forecast).rename(columns=printable).rename_axis(None)
        print("\nforecast\n" + frame.to_string(max_rows=10, float_format="{:.6g}".format))


def _read(arguments: Namespace) -> Reading:
    reading = read(arguments.input, _options(arguments), separate=arguments.separate_records)
    _describe(reading)
    return reading


def _inspect(arguments: Namespace) -> None:
    reading = _read(arguments)
    for record in reading.records:
        found = Record.of(record.data, None, record.inputs, record.errors)
        sensor_weights(record.weights, found.snapshots.layout)  # both refuse what a fit would
    _tell("note", reading.notes)


def _sweep(arguments: Namespace) -> list[str]:
    (runs, values, at), models = plan_sweep(arguments), []
    lines: list[str] = []
    notes: list[str] = []
    for run in runs:
        _describe(reading := read([run], _options(arguments)))
        lines, notes = lines + reading.description[:1], notes + reading.notes
        with naming(run):
            fit = partial(fit_records, records=reading.records)
            models.append(fit_run(build(vars(arguments)), fit))
        models[-1]._fitted.observed = Observed()  # or all the runs' data would stay in memory
    sweep = ParametricDMD().combine(models, values)
    print(
        "\n"
        + sweep.summary()
        .rename(columns=printable)
        .to_string(index=False, float_format="{:.6g}".format)
    )
    notes += [text for text in sweep.warnings if text.startswith("the run at")]
    whole = replace(
        reading, description=lines + reading.description[1:], notes=list(dict.fromkeys(notes))
    )
    _finish(model := sweep.at(at), arguments.output, arguments, whole, sweep)
    return alarms(model._fitted, arguments.fail_on)


def _fit(arguments: Namespace) -> list[str]:
    _check_outputs(expand(arguments.input), [arguments.output, arguments.report])
    model = build(vars(arguments))
    if arguments.parameters or arguments.at:
        return _sweep(arguments)
    if arguments.forecast and arguments.inputs:
        raise DataError(_NEEDS_A_PLAN)
    if arguments.scheduler and arguments.separate_records:
        raise DataError("--scheduler does not go with --separate-records, which are read whole")
    reading = _read(arguments)
    with connected(arguments.scheduler):
        reading = on_workers(reading) if arguments.scheduler else reading
        fit_records(model, reading.records)
        _finish(model, arguments.output, arguments, reading)
    return alarms(model._fitted, arguments.fail_on)


def _update(arguments: Namespace) -> list[str]:
    _check_outputs(expand(arguments.input), [arguments.fit, arguments.report])
    with locked(arguments.fit):
        model: Any = load(arguments.fit)
        fit = model._fitted
        if arguments.forecast and fit.inputs:
            raise DataError(_NEEDS_A_PLAN)
        if arguments.inputs and not fit.inputs:
            raise DataError("this model was fitted without inputs, so an update takes none")
        if arguments.errors and fit.typical_errors is None:
            raise DataError("this model was fitted without errors, so an update takes none")
        if arguments.weights:
            raise DataError("a fit keeps the weights that it began with; drop --weights")
        habits = Habits.of(arguments.fit, fit)
        arguments.forecast = arguments.forecast or habits.forecast
        reading = habits.read_more(arguments.input, _options(arguments), fit)
        _describe(reading)
        (record,), known = reading.records, fit.model.rate_changes()
        model.update(record.data, **record.beside)
        _finish(model, arguments.fit, arguments, reading)
    return alarms(fit, arguments.fail_on, known)


def _validate(arguments: Namespace) -> None:
    _check_outputs([arguments.fit, *expand(arguments.input)], [arguments.output, arguments.report])
    model: Any = load(arguments.fit)
    if not hasattr(model, "validate"):
        raise DataError("only a fit of --method kalman or nonlinear can be validated")
    fit = model._fitted
    reading = Habits.of(arguments.fit, fit).read_more(arguments.input, _options(arguments), fit)
    _describe(reading)
    (record,) = reading.records
    scores = model.validate(record.data, inputs=record.inputs, report=arguments.report)
    scores.insert(0, "sensor", list(map(fit.layout.describe_sensor, range(len(scores)))))
    if arguments.output:
        write_table(scores.reset_index(drop=True), arguments.output)
    _tell("note", reading.notes + [HELD] * fit.model.is_held)
    scores["sensor"] = scores["sensor"].map(printable)
    print("\n" + scores.to_string(index=False, max_rows=30, float_format="{:.4g}".format))


def _table(arguments: Namespace) -> None:
    _check_outputs([arguments.fit], [arguments.output])
    model = load(arguments.fit)
    frame = model.history() if arguments.history else model.table().reset_index(names="row")
    write_table(frame, arguments.output)


def _planned(model: Any, arguments: Namespace) -> Forecast:
    fit = model._fitted
    plan, times = Habits.of(arguments.fit, fit).read_plan(arguments.inputs, fit)
    if (steps := arguments.steps or len(plan)) > len(plan):
        raise DataError(f"the plan has {len(plan)} rows, too few for --steps {steps}")
    following = next_times(fit, steps)
    times = following if times is None else times[:steps]
    planned = model._planned(times, plan[:steps])
    _tell("warning", leaving_the_data(replace(fit, model=planned), times))
    return Forecast.of(fit, times, planned)


def _forecast(arguments: Namespace) -> None:
    _check_outputs([arguments.fit, *filter(None, [arguments.inputs])], [arguments.output])
    model = load(arguments.fit)
    fit = model._fitted
    if arguments.inputs:
        write_forecast(_planned(model, arguments), arguments.output)
    elif fit.inputs:
        raise DataError(_NEEDS_A_PLAN)
    else:
        write_forecast(
            Forecast.of(fit, times := next_times(fit, arguments.steps)), arguments.output
        )
        _tell("warning", leaving_the_data(fit, times))


def _export(arguments: Namespace) -> None:
    _check_outputs([arguments.fit], [arguments.output])
    if arguments.output.suffix.lower() == ".pvd" and not arguments.play:
        raise DataError("a .pvd file plays one mode; choose its row with --play")
    load(arguments.fit).export(arguments.output, play=arguments.play, frames=arguments.frames)


def run(arguments: Namespace) -> list[str]:
    """Carry out the parsed command, and return any alarms."""
    commands: dict[str, Callable[[Namespace], list[str] | None]] = {
        "fit": _fit,
        "inspect": _inspect,
        "update": _update,
        "forecast": _forecast,
        "validate": _validate,
        "table": _table,
        "export": _export,
    }
    progress.show_progress(False if vars(arguments).get("no_progress") else None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit's own warnings are printed with its results
        return commands[arguments.command](arguments) or []
