"""HTML pages. Every value is escaped, so a user's text stays text."""

import base64
import io
from typing import Any

import jinja2
from matplotlib.figure import Figure

from enkf_dmd._version import __version__
from enkf_dmd.fitted import Fitted
from enkf_dmd.views.equations import equation_listing
from enkf_dmd.views.events import delay_listing, event_listing
from enkf_dmd.views.summary import plot_summary
from enkf_dmd.views.table import describe_fit, mode_listing
from enkf_dmd.views.verdict import check_listing, describe_verdict, reasons, step_listing

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("enkf_dmd.views"), autoescape=True, undefined=jinja2.StrictUndefined
)


def render(template: str, **values: Any) -> str:
    """Fill in one of the package's templates."""
    return _TEMPLATES.get_template(template).render(version=__version__, **values)


def _embedded(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return base64.b64encode(picture.getvalue()).decode()


def fit_report(
    fit: Fitted[Any],
    title: str,
    forecast: int | None,
    source: list[str],
    notes: list[str],
    sweep: Figure | None = None,
) -> str:
    """One self-contained page on a fit, and on the sweep that it may come from."""
    return render(
        "report.html",
        title=title,
        description=describe_fit(fit),
        fit=fit,
        verdict=describe_verdict(fit),
        reasons=reasons(fit),
        checks=check_listing(fit),
        steps=step_listing(fit),
        source=source,
        notes=notes,
        modes=mode_listing(fit),
        equations=equation_listing(fit),
        events=event_listing(fit),
        delays=delay_listing(fit),
        picture=_embedded(plot_summary(fit, forecast)),
        sweep=sweep and _embedded(sweep),
    )
