rule infer:
    """What the paper leaves unstated about a system, from its figures for the baseline."""
    input:
        users_code=users_inferred_system,
    output:
        f"{RUN}/inference.nc",
    log:
        f"{LOG}/infer.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("simulate"),
        runtime=minutes("simulate"),
    params:
        code=inference_code,
        settings=as_json(inference_settings),
    shell:
        job("infer")


rule simulate:
    """The noise-free system."""
    input:
        inference=inference_file,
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
        code=system_code,
        settings=as_json(truth_settings),
    shell:
        job("simulate", "{input.inference:q}")


rule add_noise:
    """Measurements for every level and seed."""
    input:
        truth=f"{RUN}/truth.nc",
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
        code=code("experiments/stages/synthetic.py"),
        settings=as_json(noise_settings),
    shell:
        job("add_noise", "{input.truth:q}")
