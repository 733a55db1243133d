rule simulate:
    """The noise-free system."""
    input:
        code=SYSTEM_CODE,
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
        block=settings("system", "parameters", "vary", "seeds"),
        seed=PLAN["seed"],
    script:
        "../scripts/simulate.py"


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
        block=settings("noise", "missing", "seeds"),
        seed=PLAN["seed"],
    script:
        "../scripts/add_noise.py"
