from pathlib import Path

from enkf_dmd.experiments.datasets import write_backtest
from enkf_dmd.experiments.job_log import logged

with logged(snakemake.log[0]):
    data, fit = Path(snakemake.input.data), Path(snakemake.input.fit)
    write_backtest(snakemake.params.block, data, fit, Path(snakemake.output[0]))
