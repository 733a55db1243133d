"""The command line's grammar and help."""

import argparse
import math
from pathlib import Path
from typing import Any, NoReturn

from enkf_dmd._version import __version__

_EXAMPLES = {
    "fit": """\
  enkf-dmd fit co2.csv -o fit.nc
  enkf-dmd fit sst.nc -o fit.nc --variable sst --forecast 12 --report report.html
  enkf-dmd fit flow.mat -o fit.nc --variable VORTALL --dt 0.2 --rank 21 --time-varying
""",
    "update": "  enkf-dmd update fit.nc this_week.csv\n",
    "forecast": "  enkf-dmd forecast fit.nc --steps 52 -o next_year.csv\n",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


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
        description=purpose.capitalize() + ".",
        epilog="examples:\n" + _EXAMPLES[name],
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _add_results(command: argparse.ArgumentParser) -> None:
    command.add_argument("--forecast", type=_count, metavar="N", help="also store N steps ahead")
    command.add_argument("--report", type=Path, metavar="REPORT.html", help="write one HTML page")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "reading the file (needed only if it is ambiguous)"
    ).add_argument
    add("--variable", metavar="V", help="the variable, or columns joined by commas")
    add(
        "--time",
        metavar="T",
        help="the dimension, vector or column of times; a column's place from 1; "
        "an array's axis from 0; or 'none'",
    )
    add("--dt", type=_positive, help="the step, if the file has no times")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="what 01/02/03 means")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", metavar="D", help="one character, 'tab' or 'space'")
    add("--encoding", metavar="E", help="of the text, such as cp1251")
    add("--missing", metavar="CODE", help="a value that means missing, as in --missing=-999")
    add("--blank-rows", choices=["skip", "missing"], help="in a table with no times")


def parser() -> argparse.ArgumentParser:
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
    fit.add_argument("input", type=Path, help="NetCDF, CSV, TSV, .npy, .npz or .mat")
    fit.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FIT.nc", help="where to save the fit"
    )
    fit.add_argument(
        "--method",
        choices=["kalman", "enkf", "exact"],
        default="kalman",
        help="KalmanDMD (the default), the published filter, or plain DMD",
    )
    fit.add_argument(
        "--rank",
        type=_count,
        metavar="R",
        help="modes; an oscillation counts as two (default: found)",
    )
    fit.add_argument(
        "--noise",
        type=_positive,
        metavar="S",
        help="the noise's standard deviation (default: found)",
    )
    fit.add_argument("--time-varying", action="store_true", help="let rates and modes drift")
    _add_results(fit)
    _add_reading(fit)

    update = _command(commands, "update", "add later snapshots to a saved fit")
    update.add_argument("fit", type=Path, metavar="FIT.nc", help="replaced only on success")
    update.add_argument("input", type=Path, metavar="MORE_DATA", help="the same sensors, later")
    _add_results(update)
    _add_reading(update)

    forecast = _command(commands, "forecast", "forecast from a saved fit")
    forecast.add_argument("fit", type=Path, metavar="FIT.nc", help="written by the fit command")
    forecast.add_argument("--steps", type=_count, required=True, metavar="N", help="how far ahead")
    forecast.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .nc or .csv file"
    )
    return top
