TABLE_CODE = code("experiments/scores/verdicts.py", "experiments/figures/publish.py")


rule score:
    """Every fit of an experiment against the truth."""
    input:
        truth=f"{RUN}/truth.nc",
        noisy=f"{RUN}/noisy.nc",
        fits=fit_files,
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
        code=code("experiments/stages/scoring.py"),
        settings=as_json(score_settings),
    shell:
        job("score", "{input.truth:q} {input.noisy:q} {input.fits:q}")


rule scorecard:
    """A verdict on each number and claim of the paper."""
    localrule: True
    input:
        scores=scores_behind(PLAN["claims"], "experiments", "scores"),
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
        code=TABLE_CODE,
        settings=as_json({"rows": PLAN["claims"], "rules": PLAN["verdicts"]}),
    shell:
        job("scorecard", "{input.scores:q}")


rule target_table:
    """Whether our estimators meet each of their targets."""
    localrule: True
    input:
        scores=scores_behind(PLAN["targets"], "study", "target_scores"),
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
        code=TABLE_CODE,
        settings=as_json({"rows": PLAN["targets"]}),
    shell:
        job("target_table", "{input.scores:q}")
