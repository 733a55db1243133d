"""Run a parameterized notebook, safely beside others."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from traitlets.config import Config

from enkf_dmd.files.safe import replacing


def execute(template: Path, parameters: dict[str, Any], path: Path) -> None:
    """Execute ``template`` in this interpreter, and write the result to ``path``."""
    # A socket's path is limited to about 100 bytes, which a cluster's TMPDIR may exceed.
    short = None if len(tempfile.gettempdir()) < 50 else "/tmp"
    with tempfile.TemporaryDirectory(dir=short) as folder, replacing(path) as scratch:
        # The user's own "python3" kernel may belong to another environment.
        kernel = Path(folder, "kernels", "python3")
        kernel.mkdir(parents=True)
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        spec = {"argv": command, "display_name": "Python 3", "language": "python"}
        (kernel / "kernel.json").write_text(json.dumps(spec))
        os.environ.update(JUPYTER_PATH=folder, IPYTHONDIR=folder)
        executed = Path(folder, "executed.ipynb")
        papermill.execute_notebook(
            template,
            executed,
            parameters,
            kernel_name="python3",
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=300,
            # Kernels that start together race for TCP ports; private sockets cannot.
            config=Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/socket"}}),
        )
        scratch.write_bytes(executed.read_bytes())
