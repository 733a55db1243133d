"""HTML from templates. Every value is escaped, so a user's text stays text."""

from typing import Any

import jinja2

from enkf_dmd._version import __version__
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import equation_listing
from enkf_dmd.views.events import delay_listing, event_listing, outlier_listing
from enkf_dmd.views.findings import capitalised, findings, kind_meanings
from enkf_dmd.views.listing import describe_fit, describe_rank, doubt_meanings, mode_listing
from enkf_dmd.views.table import row_frame
from enkf_dmd.views.verdict import describe_verdict, reasons

_LISTED_OUTLIERS = 200
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("enkf_dmd.views"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.filters["capitalised"] = capitalised


def render(template: str, **values: Any) -> str:
    """Fill in one of the package's templates."""
    return _TEMPLATES.get_template(template).render(version=__version__, **values)


def words_and_tables(fit: Fitted[Any]) -> dict[str, Any]:
    """All that a template says of a fit, but for its figures."""
    table = row_frame(fit)
    return {
        "fit": fit,
        "description": describe_fit(fit),
        "meaning": describe_verdict(fit).partition(": ")[2],
        "reasons": reasons(fit),
        "findings": findings(fit, table),
        "modes": mode_listing(fit, table),
        "rank": " ".join([describe_rank(fit), *doubt_meanings(fit, table)]),
        "kinds": kind_meanings(table),
        "equations": equation_listing(fit),
        "events": event_listing(fit),
        "outliers": outlier_listing(fit, _LISTED_OUTLIERS),
        "delays": delay_listing(fit),
    }


def notebook_view(fit: Fitted[Any]) -> str:
    """The verdict and the tables, as a fragment with no styles of its own."""
    return render("notebook.html", **words_and_tables(fit))
