# Which notebooks run, what each one makes, and the pages that list it all.

import re

from enkf_dmd.experiments.config.names import present

CAPTIONS = ROOT / "workflow" / "report"


def has_cell(notebook, role):
    """Whether a notebook saves a figure or a table of that role."""
    template = ROOT / "notebooks" / f"{notebook}.ipynb"
    return template.is_file() and f'outputs.get(\\"{role}\\")' in template.read_text("utf-8")


def numbering(file):
    """The title and the place on the page of a file named as figure_02 or beside_figure_02."""
    if not (found := re.fullmatch(r"(beside_)?(figure|table)_(\d+)", file)):
        return {"title": "", "place": [1]}
    beside, kind, number = bool(found[1]), found[2], int(found[3])
    title = "Beside " * beside + f"{kind.title()} {number}"
    return {"title": title, "place": [0, kind, number, beside]}


def rendering(name, title, notebook, inputs, parameters, figures, tables):
    """One run of a notebook; ``figures`` and ``tables`` name the file of each role."""
    template, items = ROOT / "notebooks" / f"{notebook}.ipynb", []
    if not template.is_file():
        refuse(f"{name}.notebook: there is no notebooks/{template.name}")
    for folder, roles, suffixes in (
        ("figures", figures, ("png", "pdf")),
        ("tables", tables, ("csv", "tex")),
    ):
        for role, file in present(roles).items():
            if not has_cell(notebook, role) or not (CAPTIONS / f"{role}.rst").exists():
                refuse(f"{name}.{folder}: {role!r} needs a cell in {template.name} and a caption")
            stem = f"{RESULTS}/{folder}/{file}"
            items.append(
                {
                    "name": file,
                    "role": role,
                    "stem": stem,
                    "files": [f"{stem}.{suffix}" for suffix in suffixes],
                    **numbering(file),
                }
            )
    outputs = {item["role"]: item["stem"] for item in items}
    return {
        "name": name,
        "title": title,
        "template": portable(template),
        "inputs": inputs,
        "parameters": parameters | {"outputs": outputs},
        "items": items,
    }


def render_experiment(name, block):
    folder = f"{RESULTS}/experiments/{name}"
    notebook, figures, tables = block["notebook"], block.get("figures", {}), block.get("tables", {})
    is_grid = block["vary"] or (notebook == "overview" and len(block["noise"]) > 1)
    if is_grid and has_cell(notebook, "grid"):
        figures = figures | {"grid": figures.get("grid", f"{name}_grid")}
    if not block["infer"]:
        tables = tables | {"inference": None}
    inputs = [f"{folder}/scores.nc"]
    return rendering(name, block["title"], notebook, inputs, {"folder": folder}, figures, tables)


def render_dataset(name, block):
    folder = f"{RESULTS}/datasets/{name}"
    title = block["title"] + f" ({block['credit']})" * bool(block["credit"])
    if "parameters" in block:
        runs, asked = run_fits(name), [f"{folder}/interpolated.nc"] * ("at" in block)
        known = {"runs": runs, "values": block["parameters"], "title": title}
        results = {"sweep": f"{name}_sweep"}, {"sweep_table": f"{name}_runs"}
        return rendering(f"dataset_{name}", title, "sweep", runs + asked, known, *results)
    return rendering(
        f"dataset_{name}",
        title,
        "dataset",
        [f"{folder}/fit.nc", f"{folder}/backtest.nc"],
        {"folder": folder, "title": title},
        {"summary": f"{name}_summary", "forecasts": f"{name}_forecasts"},
        {"mode_table": f"{name}_modes", "forecast_scores": f"{name}_scores"},
    )


def render_study():
    folders = [f"{RESULTS}/study/{name}" for name in PLAN["study"]]
    errors = ("drift_errors", "spectral_errors", "forecast_errors")
    figures = ("rate_errors", "reliability", *errors, "sensitivity")
    return rendering(
        "study",
        "Peer study",
        "study",
        [f"{folder}/scores.nc" for folder in folders],
        {"folders": folders},
        {role: f"study_{role}" for role in figures},
        {"scores": "study"},
    )


def render_robustness():
    files = [f"{RESULTS}/robustness/{name}/judgements.nc" for name in PLAN["robustness"]]
    figures = {"good_shares": "robustness_shares"}
    tables = {"judgements": "robustness", "families": "robustness_families"}
    title = "Good answers, false comfort and time"
    return rendering("robustness", title, "robustness", files, {"files": files}, figures, tables)


EXPERIMENT_REPORTS = [render_experiment(*each) for each in PLAN["experiments"].items()]
DATASET_REPORTS = [render_dataset(*each) for each in PLAN["datasets"].items()]
REPORTS = EXPERIMENT_REPORTS + DATASET_REPORTS
STUDY = render_study()
ROBUSTNESS = render_robustness()


def reported(run):
    """A notebook's figures and tables, the first file of each marked for the report."""
    files = []
    for item in run["items"]:
        first, *others = item["files"]
        caption, labels = str(CAPTIONS / f"{item['role']}.rst"), {"result": item["name"]}
        files += [report(first, caption, run["title"], labels=labels), *others]
    return files


def section(run, description=""):
    """A notebook's part of a page: the paper's items in their order, then the rest."""
    items = sorted(run["items"], key=lambda item: item["place"])
    notebook = f"{RESULTS}/notebooks/{run['name']}.ipynb"
    scores = [file for file in run["inputs"] if Path(file).name == "scores.nc"]
    files = {"notebook": notebook, "scores": scores}
    return plain_section(run["name"], run["title"], items, description) | files


def plain_section(name, title, entries, description=""):
    return {"name": name, "title": title, "entries": entries, "description": description}


def verdict_table(table, title, rows):
    """The section for a table of verdicts, unless it has no rows."""
    entry = {
        "name": f"{table}_table",
        "role": table,
        "title": "",
        "files": [f"{RESULTS}/{table}.csv"],
    }
    return [plain_section(table, title, [entry])] * bool(rows)


DATASET_PAGE = {
    "title": "Data sets",
    "introduction": (
        "The modes of each file, and forecasts of its held-out end."
        if DATASET_REPORTS
        else "The config lists no data set."
    ),
    "sections": list(map(section, DATASET_REPORTS)),
}
SCORECARD_PAGE = {
    "title": "The scorecard",
    "introduction": "Every check of a claim, with the rule that judges it.",
    "sections": verdict_table("scorecard", "All checks", PLAN["claims"]),
}
PAPER_PAGE = {
    "title": "EnKF-DMD, reproduced",
    "introduction": "Dynamic mode decomposition (DMD) finds the frequencies and growth rates in a "
    "time series. Liu, Liu, Tong and Jiang protect it from noise with an ensemble Kalman filter "
    "(EnKF-DMD), in “Estimate of Koopman modes and eigenvalues with Kalman Filter”. We ran their "
    "experiments afresh.",
    "sections": [
        section(run, PLAN["experiments"][run["name"]].get("description", ""))
        for run in EXPERIMENT_REPORTS
    ],
    "scorecard": f"{RESULTS}/scorecard.csv" if PLAN["claims"] else None,
    "statements": PLAN["statements"],
    "links": {"The full scorecard": f"{RESULTS}/scorecard.html"} if PLAN["claims"] else {},
}
OWN_PAGE = {
    "title": "Experiments",
    "introduction": "In each experiment, every method is given the same noisy records of a system.",
    "sections": PAPER_PAGE["sections"] + SCORECARD_PAGE["sections"],
    "links": {},
}
EXPERIMENT_PAGE = PAPER_PAGE if PLAN["of_the_paper"] else OWN_PAGE
if DATASET_REPORTS:
    EXPERIMENT_PAGE["links"]["KalmanDMD on real data sets"] = f"{RESULTS}/datasets.html"
PAGES = {
    "index": EXPERIMENT_PAGE if EXPERIMENT_REPORTS else DATASET_PAGE,
    "scorecard": SCORECARD_PAGE,
    "datasets": DATASET_PAGE,
    "robustness": {
        "title": "KalmanDMD on records of many kinds",
        "introduction": "How often is the default fit right, does its verdict say so when it is "
        "not, and what does it cost? Plain linear methods and other packages answer the same records.",
        "sections": [section(ROBUSTNESS)] * bool(PLAN["robustness"]),
    },
    "study": {
        "title": "Our estimators against their peers",
        "introduction": "Every method of a case is given the same noisy data and, unless its "
        "label says otherwise, the true rank.",
        "sections": verdict_table("targets", "Targets", PLAN["targets"])
        + [section(STUDY)] * bool(PLAN["study"]),
    },
}


def page_settings(wildcards):
    return PAGES[wildcards.page] | {"seed": PLAN["seed"]}


def page_entries(wildcards):
    return [entry for part in PAGES[wildcards.page]["sections"] for entry in part["entries"]]


def page_files(wildcards):
    page = PAGES[wildcards.page]
    files = {file for entry in page_entries(wildcards) for file in entry["files"]}
    for part in page["sections"]:
        files |= {part.get("notebook"), *part.get("scores", ())}
    return sorted({*files, *page.get("links", {}).values(), page.get("scorecard")} - {None})


def page_captions(wildcards):
    roles = {entry["role"] for entry in page_entries(wildcards)}
    return [portable(CAPTIONS / f"{role}.rst") for role in sorted(roles)]
