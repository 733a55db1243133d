rule simulate:
    """The noise-free system."""
    input:
        code=SYSTEM_CODE,
        users_code=users_system,
    output:
        f"{RUN}/truth.nc",
    log:
        f"{LOG}/simulate.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("simulate"),
        runtime=minutes("simulate"),
    params:
        settings=stage_settings("system", "parameters", "vary", "seeds"),
    shell:
        job("simulate")


rule add_noise:
    """Measurements for every level and seed."""
    input:
        truth=f"{RUN}/truth.nc",
        code=SYSTEM_CODE,
    output:
        f"{RUN}/noisy.nc",
    log:
        f"{LOG}/add_noise.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("add_noise"),
        runtime=minutes("add_noise"),
    params:
        settings=stage_settings("noise", "missing", "outliers", "seeds"),
    shell:
        job("add_noise", "{input.truth:q}")
