"""The ``enkf-dmd`` command. Nothing numerical is imported until the arguments are parsed."""

import sys
from collections.abc import Sequence

from enkf_dmd.cli.arguments import parse
from enkf_dmd.errors import DataError, interruptible
from enkf_dmd.terminal import printable

ALARM = 3  # the exit status of --fail-on; 1 is that of an error, and 2 of wrong arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(argv)
    try:
        with interruptible():
            from enkf_dmd.cli import commands

            alarms = commands.run(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted; no file was left half-written", 130)
    except MemoryError:
        return _fail("out of memory; try a lower --rank, or fewer sensors or snapshots")
    except (DataError, OSError) as error:
        return _fail(str(error))
    except (ArithmeticError, RuntimeError, ValueError) as error:  # from NetCDF or LAPACK
        return _fail(f"the data could not be read or fitted ({type(error).__name__}: {error})")
    for text in alarms:
        print(f"enkf-dmd: alarm: {printable(text)}", file=sys.stderr)
    return ALARM if alarms else 0


def _fail(message: str, status: int = 1) -> int:
    print(f"enkf-dmd: error: {printable(message)}", file=sys.stderr)
    return status
