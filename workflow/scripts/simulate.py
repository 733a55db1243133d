from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.synthetic import write_truth

with logged(snakemake.log[0]):
    name = f"{snakemake.wildcards.kind}/{snakemake.wildcards.name}"
    write_truth(name, snakemake.params.block, snakemake.params.seed, Path(snakemake.output[0]))
