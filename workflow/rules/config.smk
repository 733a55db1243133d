# Find the checkout, and turn the defaults and the caller's config into a checked plan.

import os
import shlex
import sys
from pathlib import Path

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
from enkf_dmd.experiments.config.plan import plan


def refuse(message):
    sys.exit(f"error in the config: {message}")


# The configfile directive will not do: a module that is given a config skips it.
try:
    PLAN = plan(ROOT, config, workflow.config_settings.config)
except DataError as error:
    refuse(error)


onstart:
    # Snakemake's limit on jobs a second adds one timer for each job that ends, and each timer looks
    # at every input file once a second. That soon takes a whole core, and only a cluster needs it.
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    is_default = limit and (limit.max_jobs, limit.timespan) == (100, 1)
    is_typed = any(word.startswith("--max-jobs") for word in sys.argv)
    if workflow.local_exec and is_default and not is_typed:
        workflow.scheduler.job_rate_limiter = None
