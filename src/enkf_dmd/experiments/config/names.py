"""Check the names in a config against the code that they refer to."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.config.plugins import resolve
from enkf_dmd.experiments.runs import Block


def present(blocks: Block | None) -> dict[str, Any]:
    """An overlay drops an entry by setting it to null."""
    return {name: block for name, block in (blocks or {}).items() if block is not None}


def require_known(name: str, known: Iterable[str], where: str) -> None:
    """Raise a `DataError` that says ``where`` the name stands, and lists the known ones."""
    if name not in known:
        raise DataError(f"{where}: {name!r} is unknown; it takes {', '.join(known)}")


def require_arguments(
    function: Callable[..., Any], given: Block, supplied: set[str], where: str
) -> None:
    """Raise unless ``given`` has the function's arguments, but for those that are ``supplied``."""
    declared = inspect.signature(function).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in declared.values())
    parameters = {
        name: each
        for name, each in declared.items()
        if name not in supplied and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }
    for name in () if takes_any else given:
        require_known(name, parameters, where)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise DataError(f"{where}: {name!r} is missing")


def resolved(name: str, ours: Block, where: str) -> Callable[..., Any]:
    """`resolve`, with the key in its error."""
    try:
        return resolve(name, ours)
    except DataError as error:
        raise DataError(f"{where}: {error}") from error
