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
                    "caption": str(CAPTIONS / f"{role}.rst"),
                    "notebook": f"{RESULTS}/notebooks/{name}.ipynb",
                }
            )
    outputs = {item["role"]: item["stem"] for item in items}
    return {
        "name": name,
        "title": title,
        "template": str(template),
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


REPORTS = [render_experiment(*each) for each in PLAN["experiments"].items()]
REPORTS += [render_dataset(*each) for each in PLAN["datasets"].items()]
STUDY = render_study()


def reported(job):
    """A notebook's figures and tables, the first file of each marked for the report."""
    files = []
    for item in job["items"]:
        first, *others = item["files"]
        labels = {"result": item["name"]}
        files += [report(first, item["caption"], job["title"], labels=labels), *others]
    return files


def page(table, title, jobs):
    """Entries of an index page: a table of verdicts, the paper's items in order, then the rest."""
    items = [item for job in jobs for item in job["items"]]
    items.sort(key=lambda item: (0, item["name"]) if item["numbered"] else (1, ""))
    first = {"name": table, "title": title, "files": [f"{RESULTS}/{table}.csv"]}
    first["caption"] = str(CAPTIONS / f"{table}.rst")
    return [first] + [item | {"files": item["files"] + [item["notebook"]]} for item in items]


PAGES = {
    "index": {
        "title": "EnKF-DMD, reproduced",
        "introduction": "The experiments of Liu, Liu, Tong and Jiang, “Estimate of Koopman modes "
        "and eigenvalues with Kalman Filter”, computed afresh. KalmanDMD is ours, not the paper's.",
        "entries": page("scorecard", "Scorecard", REPORTS),
    },
    "study": {
        "title": "KalmanDMD against its peers",
        "introduction": "Every method is given the same noisy data, and the true rank.",
        "entries": page("targets", "Targets", [STUDY]),
    },
}


def page_inputs(wildcards):
    entries = PAGES[wildcards.page]["entries"]
    return sorted({file for entry in entries for file in (*entry["files"], entry["caption"])})


def page_settings(wildcards):
    return PAGES[wildcards.page]
