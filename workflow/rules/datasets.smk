DATASET_CODE = code("experiments/stages/datasets.py")


rule fit_dataset:
    """Fit the whole of a user's file."""
    input:
        data=dataset_input,
        weights=weights_file,
    output:
        f"{RESULTS}/datasets/{{name}}/fit.nc",
    log:
        f"{RESULTS}/logs/datasets/{{name}}/fit.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit"),
        runtime=minutes("fit"),
    params:
        code=DATASET_CODE,
        settings=dataset_settings("horizon", "folds", "season"),
        content=packaged_content,
    shell:
        job("fit_dataset", "{input.data:q}")


use rule fit_dataset as fit_run with:
    input:
        data=run_input,
        weights=weights_file,
    output:
        f"{RESULTS}/datasets/{{name}}/runs/{{run}}.nc",
    log:
        f"{RESULTS}/logs/datasets/{{name}}/run_{{run}}.log",
    params:
        code=DATASET_CODE,
        settings=dataset_settings(
            "horizon", "folds", "season", "path", "parameters", "at", is_run=True
        ),


rule interpolate:
    """Make a sweep's model at a new value of its parameters."""
    input:
        runs=lambda wildcards: run_fits(wildcards.name),
    output:
        f"{RESULTS}/datasets/{{name}}/interpolated.nc",
    log:
        f"{RESULTS}/logs/datasets/{{name}}/interpolate.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit"),
        runtime=minutes("fit"),
    params:
        code=DATASET_CODE,
        settings=as_json(sweep_settings),
    shell:
        job("interpolate", "{input.runs:q}")


rule backtest:
    """Forecast its held-out end, beside simple forecasts."""
    input:
        data=dataset_input,
        fit=f"{RESULTS}/datasets/{{name}}/fit.nc",
    output:
        f"{RESULTS}/datasets/{{name}}/backtest.nc",
    log:
        f"{RESULTS}/logs/datasets/{{name}}/backtest.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit"),
        runtime=minutes("fit"),
    params:
        code=DATASET_CODE,
        settings=dataset_settings(),
    shell:
        job("backtest", "{input.fit:q} {input.data:q}")
