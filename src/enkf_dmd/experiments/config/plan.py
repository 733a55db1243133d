"""Turn the checkout's defaults and the caller's config into the workflow's checked plan."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from enkf_dmd.experiments.config.defaults import complete
from enkf_dmd.experiments.config.names import present
from enkf_dmd.experiments.config.schema import require_valid, with_types
from enkf_dmd.experiments.levels import as_entries
from enkf_dmd.experiments.runs import Block

_DEFAULTS = ("paper", "claims", "study", "robustness", "config")


def overlaid(base: Any, overlay: Any) -> Any:
    """Mappings are merged key by key, and any other value replaces the one beneath."""
    if not (isinstance(base, Mapping) and isinstance(overlay, Mapping)):
        return overlay
    return {**base, **{key: overlaid(base.get(key), value) for key, value in overlay.items()}}


def _read(path: Path) -> Any:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # ten times quicker, where it is built
    return yaml.load(path.read_text("utf-8"), loader)


def _stop_varying(experiment: dict[str, Any], stated: Block) -> None:
    """A value that the caller states stands, although the defaults try several."""
    vary = as_entries(experiment.get("vary"))
    experiment["vary"] = [entry for entry in vary if entry.get("system") not in stated]


def plan(root: Path, config: Block, command_line: Block | None = None) -> dict[str, Any]:
    """The ``config`` over the defaults under ``root``, completed; else a `DataError`.

    ``command_line`` is the part of the config that came from ``--config``. The plan's
    ``of_the_paper`` lists those of its experiments that are the paper's.
    """
    schema = _read(root / "workflow" / "schemas" / "config.schema.yaml")
    layers = [_read(root / "config" / f"{name}.yaml") for name in _DEFAULTS]
    given = with_types(config, command_line or {}, schema)
    merged = reduce(overlaid, (*layers, given))
    require_valid(merged, schema)
    for name, block in present(given.get("experiments")).items():
        if "vary" not in block:
            _stop_varying(merged["experiments"][name], block.get("parameters", {}))
    full = complete(merged)
    return full | {
        "of_the_paper": [x for x in layers[0]["experiments"] if x in full["experiments"]]
    }
