"""The command line's grammar and help."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from enkf_dmd._version import __version__

_EXAMPLES = {
    "fit": """\
  enkf-dmd fit co2.csv -o fit.nc
  enkf-dmd fit sst.nc -o fit.nc --variable sst --forecast 12 --report report.html
  enkf-dmd fit flow.mat -o fit.nc --variable VORTALL --dt 0.2 --rank 21 --time-varying
  enkf-dmd fit 'wind_*.nc' -o fit.nc --variable u,v --periods 24h,1y --growth stable
  enkf-dmd fit run1.csv run2.csv -o fit.nc --separate-records --inputs torque
  enkf-dmd fit onset.csv -o fit.nc --method nonlinear --forecast 500 --report report.html
  enkf-dmd fit re100 re150 re200 -o fit.nc --variable U --parameters Re=100,150,200 --at 180
""",
    "export": """\
  enkf-dmd export fit.nc -o modes.vtu
  enkf-dmd export fit.nc -o plant.mat
  enkf-dmd export fit.nc --play 1 -o shedding.pvd
""",
    "inspect": "  enkf-dmd inspect logger.dat\n",
    "update": """\
  enkf-dmd update fit.nc this_week.csv
  enkf-dmd update fit.nc this_hour.csv --fail-on change --fail-on poor
""",
    "validate": "  enkf-dmd validate fit.nc another_run.csv --report report.html\n",
    "table": """\
  enkf-dmd table fit.nc -o modes.csv
  enkf-dmd table fit.nc --history -o history.json
""",
    "forecast": """\
  enkf-dmd forecast fit.nc --steps 52 -o next_year.csv
  enkf-dmd forecast fit.nc --inputs plan.csv -o response.csv
""",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"needs a whole number, not {text!r}")
    return int(text)


def _answer(text: str) -> bool | None:
    answers = {"yes": True, "true": True, "no": False, "false": False, "auto": None}
    if text.lower() not in answers:
        raise argparse.ArgumentTypeError(f"takes yes, no or auto, not {text!r}")
    return answers[text.lower()]


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a positive number, not {text!r}")


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=purpose[0].upper() + purpose[1:] + ".",
        epilog="examples:\n" + _EXAMPLES[name],
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _add_results(command: argparse.ArgumentParser) -> None:
    command.add_argument("--forecast", type=_count, metavar="N", help="also store N steps ahead")
    command.add_argument("--report", type=Path, metavar="REPORT.html", help="write one HTML page")
    command.add_argument("--no-progress", action="store_true", help="show no line of progress")
    command.add_argument(
        "--fail-on",
        choices=["poor", "approximate", "change"],
        action="append",
        default=[],
        help="exit with status 3, after saving, on that verdict or a worse one, or on a new "
        "change of a rate; may be repeated",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "reading the file (needed only if it is ambiguous)"
    ).add_argument
    add("--variable", metavar="V", help="variables or columns to fit, joined by commas")
    add(
        "--time",
        metavar="T",
        help="the dimension, vector or columns (A,B) of times; a column's place from 1; "
        "an array's axis from 0; or 'none'",
    )
    add("--dt", type=_positive, help="the step, if the file has no times or only a counter")
    add(
        "--time-format",
        metavar="F",
        help="a strptime pattern, unix-s, unix-ms, spreadsheet or number",
    )
    add("--time-zone", metavar="ZONE", help="of the clock, such as Europe/Berlin or UTC")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="what 01/02/03 means")
    add(
        "--layout",
        choices=["wide", "long", "transposed", "year-month", "wrapped", "snapshots"],
        help="of a table; snapshots: each file is one",
    )
    add("--header-row", type=_whole, metavar="N", help="the line that names the columns; 0: none")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", metavar="D", help="one character, 'tab' or 'space'")
    add("--encoding", metavar="E", help="of the text, such as cp1251")
    add(
        "--missing",
        action="append",
        metavar="CODE",
        help="a value that means missing, as in --missing=-999; may be repeated",
    )
    add("--blank-rows", choices=["skip", "missing"], help="in a table with no times")
    add("--inputs", metavar="A,B", help="columns or variables that drive the system")
    add("--errors", metavar="A,B", help="those that hold the standard error of each value")
    add(
        "--weights",
        metavar="W",
        help="in the shares: volume (a mesh's default), area, none, a variable, or a file",
    )


def _add_files(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "input",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="text, xlsx, Parquet, NetCDF, Zarr, HDF5, .mat, NumPy, WAV, VTK, Tecplot, OpenFOAM "
        "or pictures, which may be packed; several files, a pattern or a folder are joined in time",
    )
    command.add_argument(
        "--separate-records", action="store_true", help="each file is a run of the same system"
    )


def _add_knowledge(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what you know (default: the data decide)").add_argument
    for name, purpose in (
        ("driven", "whether noise keeps the modes going"),
        ("robust", "whether to set outliers aside; no also takes the time stamps as they stand"),
    ):
        add(f"--{name}", type=_answer, nargs="?", const=True, metavar="yes|no", help=purpose)
        add(f"--no-{name}", dest=name, action="store_false", default=None, help=argparse.SUPPRESS)
    for name, shown, purpose in (
        ("periods", "P,Q", "known periods, in the unit of the times or as in 12.42h"),
        ("period-range", "LOW,HIGH", "where periods are sought; the rest is background"),
        ("frequency-range", "LOW,HIGH", "the same, in cycles for each unit of time"),
        ("delays", "D,E", "how late each input acts, or 0 for not at all"),
    ):
        add(f"--{name}", type=_items, nargs="+", metavar=shown, help=purpose)
    add("--harmonics", type=_whole, metavar="N", help="overtones of each fundamental")
    add("--growth", choices=["free", "stable", "zero"], help="a limit on the growth rates")


def _parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    top = _Parser(
        prog="enkf-dmd",
        description="Periods, growth rates, modes and forecasts of noisy data, with error bars.",
        epilog="examples:\n" + "".join(_EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    fit = _command(commands, "fit", "find the modes in a file")
    _add_files(fit)
    fit.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FIT.nc", help="where to save the fit"
    )
    fit.add_argument(
        "--method",
        choices=["kalman", "nonlinear", "enkf", "exact"],
        default="kalman",
        help="KalmanDMD (the default), NonlinearDMD, the published filter, or plain DMD",
    )
    fit.add_argument(
        "--rank",
        type=_count,
        metavar="R",
        help="modes; an oscillation counts as two; coordinates, if nonlinear (default: found)",
    )
    fit.add_argument(
        "--noise",
        type=_positive,
        metavar="S",
        help="the noise's standard deviation (default: found)",
    )
    fit.add_argument("--degree", type=_count, metavar="N", help="the highest of a nonlinear term")
    fit.add_argument(
        "--inflation",
        type=float,
        metavar="F",
        help="for --method enkf, a factor on the ensemble's spread at each step (default: 1)",
    )
    fit.add_argument("--time-varying", action="store_true", help="let rates and modes drift")
    fit.add_argument(
        "--keep-history",
        type=_answer,
        metavar="yes|no",
        help="no keeps only the course of the rates, so that updates do not grow the file",
    )
    fit.add_argument("--scheduler", metavar="ADDRESS", help="of a dask cluster that sees the files")
    sweep = fit.add_argument_group("a sweep, in which each input is a run").add_argument
    sweep("--parameters", nargs="+", metavar="[NAME=]A,B", help="the value of each in each run")
    sweep("--at", nargs="+", metavar="[NAME=]A", help="where the saved model is interpolated")
    _add_results(fit)
    _add_knowledge(fit)
    _add_reading(fit)

    inspect = _command(commands, "inspect", "say what would be read from a file, with no fit")
    _add_files(inspect)
    _add_reading(inspect)

    update = _command(commands, "update", "add later snapshots to a saved fit")
    update.add_argument("fit", type=Path, metavar="FIT.nc", help="replaced only on success")
    update.add_argument(
        "input", type=Path, nargs="+", metavar="MORE_DATA", help="the same sensors, later"
    )
    _add_results(update)
    _add_reading(update)

    forecast = _command(commands, "forecast", "forecast from a saved fit")
    forecast.add_argument("fit", type=Path, metavar="FIT.nc", help="written by the fit command")
    forecast.add_argument("--steps", type=_count, metavar="N", help="how far ahead")
    forecast.add_argument(
        "--inputs", type=Path, metavar="PLAN", help="a file of planned inputs, if the fit has any"
    )
    forecast.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .nc, .csv or .pvd file"
    )

    validate = _command(commands, "validate", "score a saved fit on another record")
    validate.add_argument("fit", type=Path, metavar="FIT.nc", help="stays as it is")
    validate.add_argument("input", type=Path, nargs="+", metavar="DATA", help="the same sensors")
    validate.add_argument("-o", "--output", type=Path, metavar="OUT", help="a .csv or .json file")
    validate.add_argument("--report", type=Path, metavar="REPORT.html", help="with that run in it")
    _add_reading(validate)

    table = _command(commands, "table", "write a saved fit's table of modes, for other programs")
    table.add_argument("fit", type=Path, metavar="FIT.nc", help="written by the fit command")
    table.add_argument("--history", action="store_true", help="each row's rates over time instead")
    table.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .csv or .json file"
    )

    export = _command(commands, "export", "write a saved fit's modes for ParaView, or its matrices")
    export.add_argument("fit", type=Path, metavar="FIT.nc", help="written by the fit command")
    export.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="a .vtu file, a .pvd file with --play, or a .mat or .npz file for the matrices",
    )
    export.add_argument("--play", type=_count, metavar="ROW", help="one period of that mode")
    export.add_argument("--frames", type=_count, default=24, metavar="N", help="in that period")
    return top


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments of one command."""
    arguments = (parser := _parser()).parse_args(argv)
    if arguments.command == "forecast" and not (arguments.steps or arguments.inputs):
        parser.error("forecast needs --steps, or --inputs with a plan")
    for name in (
        "periods",
        "period_range",
        "frequency_range",
        "delays",
    ):  # set apart by commas or spaces
        if groups := getattr(arguments, name, None):
            setattr(arguments, name, [item for group in groups for item in group])
    return arguments
