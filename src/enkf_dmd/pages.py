"""HTML pages. Every value is escaped, so a user's text stays text."""

import base64
import io
from typing import Any

import jinja2

from enkf_dmd._version import __version__
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.mode_listing import describe_fit, mode_listing

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("enkf_dmd"), autoescape=True, undefined=jinja2.StrictUndefined
)


def render(template: str, **values: Any) -> str:
    """Fill in one of the package's templates."""
    return _TEMPLATES.get_template(template).render(version=__version__, **values)


def fit_report(model: Estimator[Any], title: str, forecast: int | None, notes: list[str]) -> str:
    """One self-contained page on a fit."""
    picture = io.BytesIO()
    model.plot_summary(forecast).savefig(picture, format="png", dpi=130)
    return render(
        "report.html",
        title=title,
        description=describe_fit(model),
        model=model,
        notes=notes,
        modes=mode_listing(model),
        picture=base64.b64encode(picture.getvalue()).decode(),
    )
