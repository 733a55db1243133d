from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.synthetic import write_noisy

with logged(snakemake.log[0]):
    name, truth = (
        f"{snakemake.wildcards.kind}/{snakemake.wildcards.name}",
        Path(snakemake.input.truth),
    )
    write_noisy(
        name, snakemake.params.block, snakemake.params.seed, truth, Path(snakemake.output[0])
    )
