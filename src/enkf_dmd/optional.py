"""Libraries that only some uses need."""

import importlib
from typing import Any

from enkf_dmd.errors import DataError


def require(module: str, purpose: str, extra: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("PIL", "pillow")
        raise DataError(
            f"{purpose} needs {package}: run pip install {package} (it is in the extra '{extra}', "
            f"as in pip install '.[{extra}]')"
        ) from None
