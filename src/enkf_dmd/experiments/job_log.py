"""Send a job's output to its log, and its cause of failure to the terminal too."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Run a block with its output in the file ``path``; an error ends the process."""
    with Path(path).open("w", encoding="utf-8", buffering=1) as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except Exception as error:
            traceback.print_exc(file=log)
            sys.exit(f"error: {error}")
