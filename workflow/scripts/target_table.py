from pathlib import Path

from enkf_dmd.experiments.job_log import logged
from enkf_dmd.experiments.publish import write_csv
from enkf_dmd.experiments.verdicts import target_table

with logged(snakemake.log[0]):
    paths = {path.parent.name: path for path in map(Path, snakemake.input.scores)}
    table = target_table(snakemake.params.rows, paths)
    write_csv(table, snakemake.output[0])
    print(table.to_string(index=False))
