from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.publish import write_csv
from enkf_dmd.experiments.verdicts import scorecard

with logged(snakemake.log[0]):
    paths = {path.parent.name: path for path in map(Path, snakemake.input.scores)}
    write_csv(scorecard(snakemake.params.rows, snakemake.params.rules, paths), snakemake.output[0])
