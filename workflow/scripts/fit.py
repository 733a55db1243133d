from pathlib import Path

from enkf_dmd.experiments.fitting import write_fits
from enkf_dmd.experiments.job_log import logged

with logged(snakemake.log[0]):
    name, batch = (
        f"{snakemake.wildcards.kind}/{snakemake.wildcards.name}",
        int(snakemake.wildcards.batch),
    )
    data, output = Path(snakemake.input.data), Path(snakemake.output[0])
    write_fits(name, snakemake.params.block, batch, snakemake.params.seed, data, output)
