"""A stretch of a stream in which something may have happened, and which is not yet judged."""

from collections.abc import Callable
from typing import Any, NamedTuple

from enkf_dmd.core.fitted.stored import Arrays, Stored
from enkf_dmd.core.fitted.whitened import Later, WhitenedModel
from enkf_dmd.data.outliers import Outliers


class Episode(NamedTuple):
    """The model and its outliers from ``before`` the snapshots that are ``held``."""

    before: WhitenedModel
    outliers: Outliers | None
    held: Later
    earlier_events: int  # how many the fit had then; a further one is provisional

    def store(self) -> Arrays:
        """What a saved fit holds of it."""
        return {
            **{f"model_{key}": value for key, value in self.before.store().items()},
            **(self.outliers.store() if self.outliers else {}),
            **self.held._asdict(),
            "kind": self.before.name,
            "earlier_events": self.earlier_events,
        }

    @classmethod
    def restore(cls, stored: Stored, model: Callable[[str, Stored], Any]) -> "Episode | None":
        """Undo `store`, given what restores a ``model`` of some kind; None if there is none."""
        if not stored:
            return None
        state = {x.removeprefix("model_"): stored[x] for x in stored if x.startswith("model_")}
        return cls(
            before=model(str(stored["kind"]), state),
            outliers=Outliers.restore(stored) if "outlier_count" in stored else None,
            held=Later(stored["values"], stored["steps"], stored.get("errors")),
            earlier_events=int(stored["earlier_events"]),
        )
