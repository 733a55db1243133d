# A rule has a fixed list of outputs, so each notebook run gets its own copy of this one.
for run in [*REPORTS, STUDY, ROBUSTNESS]:

    rule:
        name:
            f"render_{run['name']}"
        input:
            template=run["template"],
            artifacts=run["inputs"],
        output:
            reported(run),
            notebook=f"{RESULTS}/notebooks/{run['name']}.ipynb",
        log:
            f"{RESULTS}/logs/render/{run['name']}.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory("render"),
            runtime=minutes("render"),
        params:
            code=code("experiments/figures/*.py", "experiments/scores/*.py", "__init__.py"),
            settings=as_json({"parameters": run["parameters"]}),
        shell:
            job("render", "{input.template:q}", "{output.notebook:q}")


rule index_page:
    """A page of results."""
    localrule: True
    input:
        files=page_files,
        captions=page_captions,
    output:
        f"{RESULTS}/{{page,{'|'.join(PAGES)}}}.html",
    log:
        f"{RESULTS}/logs/{{page}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("render"),
        runtime=minutes("render"),
    params:
        code=code("experiments/stages/index_page.py", "views/templates/*.html"),
        settings=as_json(page_settings),
    shell:
        job("index_page", "{input.captions:q}")
