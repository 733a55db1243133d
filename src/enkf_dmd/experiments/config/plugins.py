"""Code and data that a config names outside this package."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from enkf_dmd.errors import DataError


def is_users(name: str) -> bool:
    """Whether a system's or an estimator's name has the form ``module:function``."""
    return ":" in name


def resolve(name: str, ours: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """One of ``ours`` by its name, or the user's ``module:function``."""
    if not is_users(name):
        if name not in ours:
            raise DataError(f"{name!r} is unknown; it takes {', '.join(ours)}, or module:function")
        return ours[name]
    module, _, function = name.partition(":")
    try:
        found = getattr(import_module(module), function, None)
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise DataError(f"cannot import {module!r} for {name!r}: {error}") from error
    if not callable(found):
        raise DataError(f"the module {module!r} has no function {function!r}")
    return found


def takes(function: Callable[..., Any], argument: str) -> bool:
    """Whether a function or a class has an argument of that name, or accepts any."""
    declared = inspect.signature(function).parameters
    return argument in declared or any(each.kind == each.VAR_KEYWORD for each in declared.values())


def packaged_file(block: Mapping[str, Any]) -> Path:
    """The ``path`` of a data set, inside its installed ``package``."""
    package = find_spec(block["package"].partition(".")[0])
    if package is None:
        raise DataError(f"package: {block['package']!r} is not installed")
    for folder in package.submodule_search_locations or []:
        if (path := Path(folder, block["path"])).is_file():
            return path
    raise DataError(f"path: there is no file {block['path']!r}")
