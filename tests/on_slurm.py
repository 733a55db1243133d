"""Run by `make test-cluster`, which starts the cluster."""

import re
import subprocess

from workflow_runs import assert_same_numbers, copy_project, snakemake

ON_SLURM = [
    *("--profile", "workflow/profiles/slurm"),
    # The test cluster keeps no accounts, and should be asked about its jobs often.
    *("--slurm-status-command", "squeue", "--slurm-no-account"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
]


def test_the_cluster_gives_the_numbers_of_a_local_run(tmp_path):
    cluster, local = copy_project(tmp_path / "cluster"), copy_project(tmp_path / "local")
    log = snakemake(cluster, *ON_SLURM)
    submitted = set(re.findall(r"submitted with SLURM jobid (\d+)", log))
    listing = ["squeue", "--noheader", "--states", "all", "--format", "%i %T"]
    states = dict(map(str.split, subprocess.check_output(listing, text=True).splitlines()))
    assert len(submitted) > 20 and {states[job] for job in submitted} == {"COMPLETED"}

    snakemake(local, "--cores", "all")
    assert_same_numbers(local / "results", cluster / "results")
    for table in local.glob("results/**/*.csv"):
        assert table.read_bytes() == (cluster / table.relative_to(local)).read_bytes()
    print(f"\n{len(submitted)} jobs went through Slurm, and gave the numbers of a local run.")
