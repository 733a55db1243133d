"""Repeat the checks in updates, so that the verdict is that of the model as it stands."""

from enkf_dmd.core.fitted.whitened import Later, WhitenedModel
from enkf_dmd.core.judging.advice import advised
from enkf_dmd.core.judging.diagnostics import diagnose
from enkf_dmd.core.judging.verdict import OF_NEW_DATA
from enkf_dmd.core.sensors.whitening import SURPRISED
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.verdict import in_table_units

_FEWEST = 256  # new snapshots, from which they can show a flaw
_NOT_REPEATED = ("tails",)  # one gust fails it, and says nothing of the model


def recheck(fitted: Fitted[WhitenedModel], later: Later) -> list[str]:
    """After the ``later`` snapshots; return the warnings of the checks that newly fail."""
    fitted.unchecked += len(later.steps)
    if fitted.unchecked < _FEWEST:
        return []
    model, step = fitted.model, fitted.clock.step
    evidence, fitted.unchecked = model.recent_evidence(later, fitted.unchecked, step), 0
    old = [check for check in fitted.measured if check.name.endswith(OF_NEW_DATA)]
    given = {**fitted.settings, "estimator": fitted.estimator, "inputs": bool(fitted.inputs)}
    new = [
        in_table_units(advised(check, given), fitted).of_new_data()
        for check in (diagnose(evidence, model.present_rates(), step) if evidence else ())
        if check.name not in _NOT_REPEATED
    ]
    outdated = [check.advice for check in old] + [SURPRISED] * (not model.surprise.is_high)
    failed = [check for check in new if not check.passed]
    fitted.measured = [check for check in fitted.measured if check not in old] + new
    fitted.warnings = [x for x in fitted.warnings if x not in outdated] + [x.advice for x in failed]
    known = {check.name for check in old if not check.passed}
    return [check.advice for check in failed if check.name not in known]
