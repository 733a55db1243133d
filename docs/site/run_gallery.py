"""Run the Python blocks of each gallery page, and show below each what it printed and drew.

A page's blocks share their variables. An error in one, such as a failed assertion, stops the build.
"""

import contextlib
import io
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from sphinx.errors import ExtensionError

from enkf_dmd import FitWarning

_PICTURES = "build/gallery"
_BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


def _output(code, variables, page, root):
    """Of one block, as Markdown. Its PNG files are kept below the ``root`` of the sources."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # a printed model repeats them
        try:
            exec(compile(code, page, "exec"), variables)
        except Exception as error:
            raise ExtensionError(f"{page} fails with {error!r} in this block:\n\n{code}") from error
    text = printed.getvalue().rstrip()
    shown = f"\n\n```{{code-block}} text\n:class: output\n\n{text}\n```" if text else ""
    for path in sorted(Path().glob("*.png")):
        shutil.move(path, root / (kept := f"{_PICTURES}/{Path(page).name}-{path.name}"))
        shown += f"\n\n![{path.stem}](/{kept})"
    return shown


def _run_page(app, page, source):
    if not page.startswith("docs/gallery/"):
        return
    variables, root = {}, Path(app.srcdir)
    (root / _PICTURES).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(root / "data", "data")
        source[0] = _BLOCK.sub(
            lambda block: block[0] + _output(block[1], variables, page, root), source[0]
        )


def setup(app):
    os.environ["COLUMNS"] = "100"  # the width to which a model prints its table
    app.connect("source-read", _run_page)
