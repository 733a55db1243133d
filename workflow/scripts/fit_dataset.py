from pathlib import Path

from enkf_dmd.experiments.datasets import write_fit
from enkf_dmd.experiments.job_log import logged

with logged(snakemake.log[0]):
    write_fit(snakemake.params.block, Path(snakemake.input.data), Path(snakemake.output[0]))
