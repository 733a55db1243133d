localrules:
    index_page,


# A rule has a fixed list of outputs, so each notebook run gets its own copy of this one.
for job in [*REPORTS, STUDY]:

    rule:
        name:
            f"render_{job['name']}"
        input:
            template=job["template"],
            artifacts=job["inputs"],
            code=FIGURE_CODE,
        output:
            reported(job),
            notebook=f"{RESULTS}/notebooks/{job['name']}.ipynb",
        log:
            f"{RESULTS}/logs/render/{job['name']}.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory("render"),
            runtime=minutes("render"),
        params:
            parameters=job["parameters"],
        script:
            "../scripts/render.py"


rule index_page:
    """One page with every figure and table."""
    input:
        page_inputs,
        code=source("experiments/index_page.py", "templates/*.html"),
    output:
        f"{RESULTS}/{{page,index|study}}.html",
    log:
        f"{RESULTS}/logs/{{page}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("render"),
        runtime=minutes("render"),
    params:
        page=page_settings,
    script:
        "../scripts/index_page.py"
