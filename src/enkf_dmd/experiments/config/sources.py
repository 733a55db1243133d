"""The code that a job runs, which Snakemake cannot see: a change to it must rerun the job.

Comments, docstrings and the place of the checkout do not count.
"""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
_DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """`ast.walk` without the expressions, which is several times quicker."""
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield from _statements(child)


@cache
def _tree(path: Path) -> ast.Module:
    """Without its docstrings."""
    tree = ast.parse(path.read_bytes(), path)
    for node in _statements(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
    return tree


def _chain(parts: Sequence[str], folders: Sequence[str]) -> list[Path]:
    """The files that Python runs to import a dotted name, found without running any."""
    files = []
    for part in parts:
        if not (spec := PathFinder.find_spec(part, folders)):
            break
        files += [Path(spec.origin)] if spec.origin else []
        # A namespace package's own list of folders would look up its parent among the imported.
        inside = [str(Path(folder, part)) for folder in folders]
        folders = [str(Path(spec.origin).parent)] if spec.origin else inside
        if spec.submodule_search_locations is None:
            break
    return files


@cache
def module_files(module: str) -> list[Path]:
    """A module's file, after the ``__init__`` of each package above it."""
    top, *rest = module.split(".")
    if top == PACKAGE.name:  # its own __init__ imports all, but only for the names that are used
        return _chain(rest, [str(PACKAGE)]) or [PACKAGE / "__init__.py"]
    if top in sys.stdlib_module_names:
        return []
    # An editable install may be found by an import hook alone.
    loaded = getattr(sys.modules.get(top), "__file__", None)
    home = [str(Path(loaded).parents[Path(loaded).stem == "__init__"])] if loaded else []
    return _chain([top, *rest], home or sys.path)


@cache
def _imports(path: Path) -> set[Path]:
    found: set[Path] = set()
    for node in _statements(_tree(path)) if path.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            found.update(*(module_files(alias.name) for alias in node.names))
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            for name in (prefix + alias.name for alias in node.names):
                if node.level:
                    folder = path.parents[node.level - 1]
                    found.update(folder.glob("__init__.py"), _chain(name.split("."), [str(folder)]))
                else:
                    found.update(module_files(name))
    return found


def _with_imports(paths: Iterable[Path], follows: Callable[[Path], bool]) -> set[Path]:
    found: set[Path] = set()
    fresh = set(paths)
    while fresh:
        found |= fresh
        fresh = set(filter(follows, set().union(*map(_imports, fresh)) - found))
    return found


def package_sources(paths: Iterable[Path], without: Sequence[str] = ()) -> set[Path]:
    """Those files and all that they import in turn, but for some paths within the package."""
    left_out = [PACKAGE / each for each in without]
    return _with_imports(
        paths,
        lambda path: path.is_relative_to(PACKAGE) and not any(map(path.is_relative_to, left_out)),
    )


def users_sources(module: str) -> set[Path]:
    """The files of a user's module and all that it imports in turn, but for installed libraries."""
    own = module_files(module)
    homes = {path.parent for path in own if path.name == "__init__.py"}
    libraries = {*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")}
    return _with_imports(
        own,
        lambda path: (
            (any(map(path.is_relative_to, homes)) or not any(map(path.is_relative_to, libraries)))
            or path.is_relative_to(PACKAGE)
        ),
    )


@cache
def _digest(path: Path) -> bytes:
    code = ast.dump(_tree(path)).encode() if path.suffix == ".py" else path.read_bytes()
    return hashlib.sha256(code).digest()


def fingerprint(paths: Iterable[Path]) -> str:
    """A short text that changes with the code in those files, and not with comments or layout."""
    return hashlib.sha256(b"".join(sorted(map(_digest, paths)))).hexdigest()[:16]
