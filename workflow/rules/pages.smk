# Which notebooks run, what each one makes, and the pages that list it all.

CAPTIONS = ROOT / "workflow" / "report"


def rendering(name, title, notebook, inputs, parameters, figures, tables):
    """One run of a notebook; ``figures`` and ``tables`` name the file of each role."""
    template, items = ROOT / "notebooks" / f"{notebook}.ipynb", []
    if not template.is_file():
        refuse(f"{name}.notebook: there is no notebooks/{template.name}")
    text = template.read_text("utf-8")
    for folder, roles, suffixes in (
        ("figures", figures, ("png", "pdf")),
        ("tables", tables, ("csv", "tex")),
    ):
        for role, file in roles.items():
            if f'outputs.get(\\"{role}\\")' not in text or not (CAPTIONS / f"{role}.rst").exists():
                refuse(f"{name}.{folder}: {role!r} needs a cell in {template.name} and a caption")
            stem = f"{RESULTS}/{folder}/{file}"
            kind, _, number = file.partition("_")
            numbered = kind in ("figure", "table") and number.isdigit()
            items.append(
                {
                    "name": file,
                    "role": role,
                    "stem": stem,
                    "files": [f"{stem}.{suffix}" for suffix in suffixes],
                    "title": f"{kind.title()} {int(number)}. {title}" if numbered else title,
                    "numbered": numbered,
                    "notebook": f"{RESULTS}/notebooks/{name}.ipynb",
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
    roles = block.get("figures", {}), block.get("tables", {})
    inputs = [f"{folder}/scores.nc"]
    return rendering(name, block["title"], block["notebook"], inputs, {"folder": folder}, *roles)


def render_dataset(name, block):
    folder = f"{RESULTS}/datasets/{name}"
    title = block["title"] + f" ({block['credit']})" * bool(block["credit"])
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
    figures = ("rate_errors", "reliability", "drift_errors", "sensitivity")
    return rendering(
        "study",
        "Peer study",
        "study",
        [f"{folder}/scores.nc" for folder in folders],
        {"folders": folders},
        {role: f"study_{role}" for role in figures},
        {"scores": "study"},
    )


EXPERIMENT_REPORTS = [render_experiment(*each) for each in PLAN["experiments"].items()]
DATASET_REPORTS = [render_dataset(*each) for each in PLAN["datasets"].items()]
REPORTS = EXPERIMENT_REPORTS + DATASET_REPORTS
STUDY = render_study()


def reported(run):
    """A notebook's figures and tables, the first file of each marked for the report."""
    files = []
    for item in run["items"]:
        first, *others = item["files"]
        caption, labels = str(CAPTIONS / f"{item['role']}.rst"), {"result": item["name"]}
        files += [report(first, caption, run["title"], labels=labels), *others]
    return files


def verdicts(table, title, rows):
    """The entry of a table of verdicts, unless it has no rows."""
    entry = {"name": table, "role": table, "title": title, "files": [f"{RESULTS}/{table}.csv"]}
    return [entry] * bool(rows)


def entries(runs):
    """Entries of an index page: the paper's items in order, then the rest."""
    items = [item for run in runs for item in run["items"]]
    items.sort(key=lambda item: (0, item["name"]) if item["numbered"] else (1, ""))
    return [item | {"files": item["files"] + [item["notebook"]]} for item in items]


DATASET_PAGE = {
    "title": "Data sets",
    "introduction": (
        "The modes of each file, and forecasts of its held-out end."
        if DATASET_REPORTS
        else "The config lists no data set."
    ),
    "entries": entries(DATASET_REPORTS),
}
PAPER_PAGE = {
    "title": "EnKF-DMD, reproduced",
    "introduction": "The experiments of Liu, Liu, Tong and Jiang, “Estimate of Koopman modes "
    "and eigenvalues with Kalman Filter”, computed afresh. KalmanDMD is ours, not the paper's.",
    "entries": verdicts("scorecard", "Scorecard", PLAN["claims"]) + entries(REPORTS),
}
PAGES = {
    "index": PAPER_PAGE if EXPERIMENT_REPORTS else DATASET_PAGE,
    "datasets": DATASET_PAGE,
    "study": {
        "title": "KalmanDMD against its peers",
        "introduction": "Every method of a case is given the same noisy data and, unless its "
        "label says otherwise, the true rank.",
        "entries": verdicts("targets", "Targets", PLAN["targets"])
        + entries([STUDY] * bool(PLAN["study"])),
    },
}


def page_settings(wildcards):
    return PAGES[wildcards.page]


def page_files(wildcards):
    return sorted({file for each in page_settings(wildcards)["entries"] for file in each["files"]})


def page_captions(wildcards):
    roles = {entry["role"] for entry in page_settings(wildcards)["entries"]}
    return [portable(CAPTIONS / f"{role}.rst") for role in sorted(roles)]
