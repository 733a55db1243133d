localrules:
    scorecard,
    target_table,


rule score:
    """Every fit of an experiment against the truth."""
    input:
        truth=f"{RUN}/truth.nc",
        noisy=f"{RUN}/noisy.nc",
        fits=fit_files,
        code=source("experiments/scoring.py", "experiments/metrics.py", "experiments/bounds.py"),
    output:
        f"{RUN}/{{scores}}.nc",
    log:
        f"{LOG}/{{scores}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("score"),
        runtime=minutes("score"),
    params:
        block=experiment,
        fits=fits_to_score,
        seed=PLAN["seed"],
    script:
        "../scripts/score.py"


rule scorecard:
    """A verdict on each number and claim of the paper."""
    input:
        scores=scores_behind(PLAN["claims"], "experiments", "scores").values(),
        code=TABLE_CODE,
    output:
        report(f"{RESULTS}/scorecard.csv", caption="../report/scorecard.rst", category="Verdicts"),
    log:
        f"{RESULTS}/logs/scorecard.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("score"),
        runtime=minutes("score"),
    params:
        rows=PLAN["claims"],
        rules=PLAN["verdicts"],
    script:
        "../scripts/scorecard.py"


rule target_table:
    """Whether KalmanDMD meets each of its targets."""
    input:
        scores=scores_behind(PLAN["targets"], "study", "target_scores").values(),
        code=TABLE_CODE,
    output:
        report(f"{RESULTS}/targets.csv", caption="../report/targets.rst", category="Verdicts"),
    log:
        f"{RESULTS}/logs/targets.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("score"),
        runtime=minutes("score"),
    params:
        rows=PLAN["targets"],
    script:
        "../scripts/target_table.py"
