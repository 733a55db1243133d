from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.notebook import execute

with logged(snakemake.log[0]):
    execute(
        Path(snakemake.input.template), snakemake.params.parameters, Path(snakemake.output.notebook)
    )
