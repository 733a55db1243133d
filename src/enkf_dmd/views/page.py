"""The report on a fit."""

import base64
from typing import Any

from matplotlib.figure import Figure

from enkf_dmd import progress
from enkf_dmd.fitted import Fitted
from enkf_dmd.spectra.spectral_modes import broadband_peaks
from enkf_dmd.views.html import render, words_and_tables
from enkf_dmd.views.mode_panels import drawable, drawable_mac, plot_mac, plot_modes
from enkf_dmd.views.rows import table_rows
from enkf_dmd.views.spectral_panels import plot_spectral_modes
from enkf_dmd.views.style import as_png
from enkf_dmd.views.summary import plot_overview
from enkf_dmd.views.validation import Validation
from enkf_dmd.views.validation_panels import plot_validation, validation_listing
from enkf_dmd.views.verdict import check_listing, step_listing

_MODES_IN_A_PICTURE = 8


def _embedded(figure: Figure) -> str:
    return base64.b64encode(as_png(figure, 130)).decode()


def _mode_pictures(fit: Fitted[Any]) -> list[str]:
    rows = list(drawable(table_rows(fit)).items())
    firsts = range(0, len(rows), _MODES_IN_A_PICTURE)
    return [
        _embedded(plot_modes(fit, dict(rows[first : first + _MODES_IN_A_PICTURE])))
        for first in progress.track(firsts, "drawing the modes", len(firsts))
    ]


@progress.shown()
def fit_report(
    fit: Fitted[Any],
    title: str,
    forecast: int | None,
    source: list[str],
    notes: list[str],
    sweep: Figure | None = None,
    run: Validation | None = None,
) -> str:
    """One self-contained page on a fit, with any sweep that it comes from, or ``run`` of it."""
    progress.report("drawing the report")
    likeness, peaks = drawable_mac(fit), broadband_peaks(fit)
    return render(
        "report.html",
        **words_and_tables(fit),
        title=title,
        checks=check_listing(fit),
        steps=step_listing(fit),
        source=source,
        notes=notes,
        overview=_embedded(plot_overview(fit, forecast)),
        spectral=peaks and _embedded(plot_spectral_modes(fit, peaks)),
        mode_pictures=_mode_pictures(fit),
        run=run and _embedded(plot_validation(run)),
        scores=run and validation_listing(run),
        mac=likeness is not None and _embedded(plot_mac(likeness)),
        sweep=sweep and _embedded(sweep),
    )
