rule fit:
    """One method on a batch of runs."""
    input:
        data=fit_input,
        users_code=users_estimator,
    output:
        f"{RUN}/fits/{{method}}.{{batch}}.nc",
    log:
        f"{LOG}/fit_{{method}}.{{batch}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit"),
        runtime=minutes("fit"),
    params:
        code=fit_code,
        settings=as_json(fit_settings),
    shell:
        job("fit", "{input.data:q}")
