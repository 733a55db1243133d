"""A tracker on its way to and from a file. Its terms are JSON, by their kinds and fields."""

import json
from typing import Any

import numpy as np

from enkf_dmd.core.fitted.belief import Belief
from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.errors import DataError
from enkf_dmd.models.linear.component import KINDS, components
from enkf_dmd.models.linear.statespace.design import Design
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.statespace.term import Term
from enkf_dmd.models.linear.tracker import Tracker


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value := np.asarray(value)):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        both = np.array(value["real"]) + 1j * np.array(value["imag"])
        return both if both.ndim else complex(both)
    return np.array(value) if isinstance(value, list) else value


def _terms(text: str) -> tuple[Term, ...]:
    terms = []
    for fields in json.loads(text):
        if (kind := fields.pop("kind")) not in KINDS:
            raise DataError(
                f"this fit has a term of the kind {kind!r}; import the module that registers it"
            )
        terms.append(KINDS[kind](**{key: _restored(value) for key, value in fields.items()}))
    return tuple(terms)


def store_tracker(tracker: Tracker) -> Arrays:
    """What a saved fit holds of it."""
    terms = [{"kind": term.name, **vars(term)} for term in components(tracker.structure)]
    return {
        "terms": json.dumps(terms, default=_plain),
        "noise": tracker.structure.noise,
        "regressor_anchors": tracker.design.anchors,
        "slope_centre": tracker.design.centre,
        "slope_span": tracker.design.span,
        "real": tracker.design.real,
        "lattice": tracker.whole_steps,
        **tracker.belief.store("belief"),
    }


def restore_tracker(stored: Stored) -> Tracker:
    """Undo `store_tracker`."""
    structure = Structure(stored["noise"], bool(stored["real"]), _terms(str(stored["terms"])))
    design = Design(
        terms=structure.regressed,
        anchors=stored["regressor_anchors"],
        centre=float(stored["slope_centre"]),
        span=float(stored["slope_span"]),
        real=structure.real,
    )
    return Tracker(structure, design, bool(stored["lattice"]), Belief.restore(stored, "belief"))
