"""What each rule of the workflow runs: ``python -m enkf_dmd.experiments.jobs STAGE ...``.

A stage imports only what it needs, as most jobs take less time than all the imports would.
"""

import argparse
import gc
import json
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

Paths = list[Path]

_OBJECTS = 100_000  # between collections of garbage, which else take a fifth of the imports' time


def infer(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write how well each value of an unstated argument explains the paper's baseline."""
    from enkf_dmd.experiments.stages.inference import write_inference

    write_inference(**settings, path=output)


def simulate(inputs: Paths, output: Path, block: dict[str, Any], **settings: Any) -> None:
    """Write the noise-free system; an input is the inference of one of its arguments."""
    from enkf_dmd.experiments.stages.synthetic import inferred, write_truth

    for path in inputs:
        block["parameters"] |= inferred(path)
    write_truth(block=block, **settings, path=output)


def add_noise(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write measurements of the truth."""
    from enkf_dmd.experiments.stages.synthetic import write_noisy

    write_noisy(**settings, truth_path=inputs[0], path=output)


def fit(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write one method's fits of a batch of runs."""
    from enkf_dmd.experiments.stages.fitting import write_fits

    write_fits(**settings, source=inputs[0], path=output)


def score(inputs: Paths, output: Path, block: dict[str, Any], master_seed: int) -> None:
    """Write the scores of the fits that follow the truth and the measurements."""
    from enkf_dmd.experiments.stages.scoring import write_scores

    truth, noisy, *fits = inputs
    by_method: dict[str, Paths] = {}
    for path in fits:
        by_method.setdefault(path.name.partition(".")[0], []).append(path)
    write_scores(block, master_seed, truth, noisy, by_method, output)


def scorecard(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write a verdict on each claim."""
    from enkf_dmd.experiments.figures import publish
    from enkf_dmd.experiments.scores import verdicts

    paths = {path.parent.name: path for path in inputs}
    publish.write_csv(verdicts.scorecard(**settings, paths=paths), output)


def target_table(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write a verdict on each target."""
    from enkf_dmd.experiments.figures import publish
    from enkf_dmd.experiments.scores import verdicts

    table = verdicts.target_table(**settings, paths={path.parent.name: path for path in inputs})
    publish.write_csv(table, output)
    print(table.to_string(index=False))


def answer(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write one method's answers to a family of records."""
    from enkf_dmd.experiments.robustness.stages import write_answers

    write_answers(**settings, path=output)


def judge(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write how good each method's answers are."""
    from enkf_dmd.experiments.robustness.stages import write_judgements

    write_judgements(**settings, paths=inputs, path=output)


def fit_dataset(inputs: Paths, output: Path, block: dict[str, Any]) -> None:
    """Fit a user's files, which are the inputs unless they lie in a package."""
    from enkf_dmd.experiments.config.plugins import packaged_file
    from enkf_dmd.experiments.stages.datasets import write_fit

    write_fit(block, inputs or [packaged_file(block)], output)


def interpolate(inputs: Paths, output: Path, parameters: Any, at: Any) -> None:
    """Make a sweep's model at one value; the inputs are the fits of its runs."""
    from enkf_dmd.experiments.stages.datasets import write_interpolated

    write_interpolated(parameters, at, inputs, output)


def backtest(inputs: Paths, output: Path, block: dict[str, Any]) -> None:
    """Test forecasts of a user's file; the first input is its fit."""
    from enkf_dmd.experiments.config.plugins import packaged_file
    from enkf_dmd.experiments.stages.datasets import write_backtest

    write_backtest(block, inputs[1:] or [packaged_file(block)], inputs[0], output)


def render(inputs: Paths, output: Path, parameters: dict[str, Any]) -> None:
    """Run a notebook."""
    from enkf_dmd.experiments.stages.notebook import execute

    execute(inputs[0], parameters, output)


def index_page(inputs: Paths, output: Path, **settings: Any) -> None:
    """Write a page of results; the inputs are the captions of its figures and tables."""
    from enkf_dmd.experiments.stages.index_page import write_page

    write_page(**settings, captions={path.stem: path for path in inputs}, path=output)


STAGES: dict[str, Callable[..., None]] = {
    stage.__name__: stage
    for stage in (
        *(infer, simulate, add_noise, fit, score, scorecard, target_table),
        *(answer, judge, fit_dataset, interpolate, backtest, render, index_page),
    )
}


def main() -> None:
    """Run one stage with its output in the log, and its cause of failure on the terminal too."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", choices=STAGES)
    parser.add_argument("--settings", type=json.loads, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--inputs", type=Path, nargs="*", default=[])
    job = parser.parse_args()
    gc.set_threshold(_OBJECTS)
    with job.log.open("w", encoding="utf-8", buffering=1) as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                STAGES[job.stage](job.inputs, job.output, **job.settings)
        except Exception as error:
            traceback.print_exc(file=log)
            sys.exit(f"error: {error}; {job.log} has the traceback")
    gc.freeze()  # saves a last collection


if __name__ == "__main__":
    main()
