"""The files of the package that some of its modules import, so that a change reruns their jobs."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# Far quicker than parsing, which every start of the workflow would wait for.
_IMPORT = re.compile(r"^ *from enkf_dmd([\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)


def _file(module: str) -> Path | None:
    stem = PACKAGE.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem / "__init__.py", Path(f"{stem}.py"))), None)


@cache
def _imports(path: Path) -> set[Path]:
    """With the ``__init__`` of each folder above it, which Python runs too."""
    found = {folder / "__init__.py" for folder in path.parents if PACKAGE in folder.parents}
    for module, grouped, plain in _IMPORT.findall(path.read_text("utf-8")):
        for name in re.findall(r"\w+", re.sub(r"#.*| as \w+", "", grouped or plain)):
            found.add(_file(f"{module}.{name}") or _file(module) or path)
    return set(filter(Path.is_file, found))


def with_imports(paths: Iterable[Path]) -> set[Path]:
    """Those files, and all that they import in turn."""
    found: set[Path] = set()
    fresh = set(paths)
    while fresh:
        found |= fresh
        fresh = set().union(*map(_imports, fresh)) - found
    return found
