from pathlib import Path

from enkf_dmd.experiments.index_page import write_index
from enkf_dmd.experiments.job_log import logged

with logged(snakemake.log[0]):
    write_index(**snakemake.params.page, path=Path(snakemake.output[0]))
