FAMILY_CODE = code("experiments/robustness/stages.py")


rule answer:
    """One method on every record of a family."""
    output:
        f"{RESULTS}/robustness/{{name}}/answers/{{method}}.nc",
    log:
        f"{RESULTS}/logs/robustness/{{name}}/{{method}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit"),
        runtime=minutes("fit"),
    params:
        code=FAMILY_CODE,
        settings=as_json(answer_settings),
    shell:
        job("answer")


rule judge:
    """Every method's answers to a family, against the truth."""
    input:
        answers=answer_files,
    output:
        f"{RESULTS}/robustness/{{name}}/judgements.nc",
    log:
        f"{RESULTS}/logs/robustness/{{name}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("score"),
        runtime=minutes("score"),
    params:
        code=FAMILY_CODE,
        settings=as_json(judge_settings),
    shell:
        job("judge", "{input.answers:q}")
