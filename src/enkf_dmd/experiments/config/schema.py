"""Hold a config to its JSON schema."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import jsonschema

from enkf_dmd.errors import DataError

_WORDS = {"true": True, "false": False, "null": None, "~": None}


def _entries(tree: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in nested mappings and lists, with the nearest key above it."""
    yield key, tree
    if isinstance(tree, Mapping):
        for name, branch in tree.items():
            yield from _entries(branch, name)
    elif isinstance(tree, list):
        for branch in tree:
            yield from _entries(branch, key)


def _parsed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)


def with_types(config: Any, command_line: Mapping[str, Any], schema: Mapping[str, Any]) -> Any:
    """Copy ``config``, with numbers for the nested values of ``--config``, which come as text."""
    texts = {key for key, rule in _entries(schema) if rule == {"type": "string"}}
    given = {entry for entry in _entries(command_line) if isinstance(entry[1], str)}

    def typed(tree: Any, key: str) -> Any:
        if isinstance(tree, Mapping):
            return {name: typed(branch, name) for name, branch in tree.items()}
        if isinstance(tree, list):
            return [typed(branch, key) for branch in tree]
        untyped = isinstance(tree, str) and (key, tree) in given and key not in texts
        return _parsed(tree) if untyped else tree

    return typed(config, "")


def require_valid(config: Mapping[str, Any], schema: Mapping[str, Any]) -> None:
    """Raise a `DataError` that names the first key that breaks the schema."""
    if errors := list(jsonschema.Draft202012Validator(schema).iter_errors(config)):
        # A misspelt key also leaves one missing, and the misspelling is what to report.
        error = min(errors, key=lambda error: error.validator != "additionalProperties")
        place = ".".join(map(str, error.absolute_path)) or "top level"
        raise DataError(f"{place}: {error.message}")
