# Find the checkout, and turn the defaults and the caller's config into a checked plan.

import os
import shlex
import sys
from pathlib import Path

import yaml
from snakemake.utils import update_config

# Not workflow.basedir, which is the caller's when this workflow is a module.
ROOT = Path(str(workflow.current_basedir)).parents[1]
PACKAGE = ROOT / "src" / "enkf_dmd"


# Jobs run this interpreter on the source that their rules depend on, whatever else is installed.
os.environ.update(PATH=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
os.environ.update(ENKF_DMD_SOURCE=str(PACKAGE.parent))
# For the pages' provenance. As a rule's parameter, another --cores would rerun them.
os.environ.update(ENKF_DMD_COMMAND=shlex.join(["snakemake", *sys.argv[1:]]))
sys.path.insert(0, str(PACKAGE.parent))
sys.path.append(os.getcwd())  # for a user's module:function

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.config.defaults import complete
from enkf_dmd.experiments.config.schema import require_valid, with_types


def refuse(message):
    sys.exit(f"error in the config: {message}")


def read_yaml(path):
    return yaml.safe_load((ROOT / path).read_text("utf-8"))


def plan():
    # The configfile directive will not do: a module that is given a config skips it.
    merged, schema = {}, read_yaml("workflow/schemas/config.schema.yaml")
    for name in ("paper", "claims", "study", "robustness", "config"):
        update_config(merged, read_yaml(f"config/{name}.yaml"))
    try:
        update_config(merged, with_types(config, workflow.config_settings.config, schema))
        require_valid(merged, schema)
        return complete(merged)
    except DataError as error:
        refuse(error)


PLAN = plan()


onstart:
    # Snakemake's limit on jobs a second adds one timer for each job that ends, and each timer looks
    # at every input file once a second. That soon takes a whole core, and only a cluster needs it.
    if workflow.local_exec:
        workflow.scheduler.job_rate_limiter = None
