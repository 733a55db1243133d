# snakemake --profile workflow/profiles/slurm
executor: slurm
jobs: 50
local-cores: 2
retries: 2 # each retry asks for more memory and time
latency-wait: 60
rerun-incomplete: true

# These stages take seconds, so they share jobs.
groups: [simulate=prepare, add_noise=prepare, score=score]
group-components: [prepare=4, score=4]

# Yours to set, if your cluster needs them:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
