from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.scoring import write_scores

with logged(snakemake.log[0]):
    truth, noisy, given = Path(snakemake.input.truth), Path(snakemake.input.noisy), snakemake.params
    write_scores(given.block, given.seed, truth, noisy, given.fits, Path(snakemake.output[0]))
