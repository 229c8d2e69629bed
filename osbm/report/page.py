"""The report as one HTML page. Figures are embedded, and every name is escaped."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup

from osbm.report import comparisons, structure, tables
from osbm.report.style import class_colours, new_figure, printable
from osbm.validation.result import Findings
from osbm.vbem.fit import Fit

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("osbm.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# Text stays text in the SVG, so that the browser's fonts show names in any script.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "osbm", "text.usetex": False}


def _table(frame: pd.DataFrame) -> Markup:
    index = not isinstance(frame.index, pd.RangeIndex)
    with pd.option_context("display.max_colwidth", None):
        return Markup(frame.to_html(index=index, border=0, escape=True))


def _image(plot: Callable[..., Any], result: Any, width: float, height: float) -> str:
    figure, stream = new_figure(width, height), io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        plot(result, figure.subplots())
        figure.savefig(stream, format="svg", dpi=130, bbox_inches="tight", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _groups(fit: Fit) -> list[dict[str, Any]]:
    """The vertices of each class, then the outliers. Each says whether it has other classes."""
    Z, names = fit.memberships, fit.network.names
    colours = [*map(matplotlib.colors.to_hex, class_colours(fit.n_classes)), "#ffffff"]
    titles = [*(f"Class {q}" for q in range(fit.n_classes)), "No class"]
    return [
        {
            "title": title,
            "colour": colour,
            "members": [
                (printable(names[i]), Z[i].sum() > 1) for i in np.flatnonzero(column).tolist()
            ],
        }
        for title, colour, column in zip(titles, colours, [*Z.T, ~Z.any(axis=1)], strict=True)
    ]


def _summary(validation: Findings) -> dict[str, Any]:
    return {
        "fit": validation.selection.best,
        "answers": validation.verdict.answers(),
        "level": f"{100 * validation.options.level:g}%",
        "evidence": _table(tables.evidence(validation)),
        "unreliable": tables.unreliable(validation),
    }


def summary_html(validation: Findings) -> str:
    """The verdicts and the evidence, for a notebook."""
    return _TEMPLATES.get_template("summary.html").render(_summary(validation))


def full_page(validation: Findings) -> str:
    fit, rows = validation.selection.best, len(comparisons.interval_rows(validation))
    figures = {
        "intervals": (comparisons.plot_intervals, 8, 1.5 + 0.26 * rows),
        "criteria": (comparisons.plot_criteria, 7, 4),
        "network": (structure.plot_network, 9, 7.5),
        "adjacency": (structure.plot_adjacency, 6.5, 6.3),
        "agreement": (comparisons.plot_membership_agreement, 4, 4),
        "predictive": (comparisons.plot_predictive_checks, 6.5, 3.8),
    }
    differing, prior = tables.differing_vertices(validation), fit.spec.prior
    settings = {
        **validation.options._asdict(),
        "criterion": validation.selection.criterion,
        "start": fit.init,
        "ξ": "tied" if fit.tied else "untied",
        "prior": ", ".join(f"{name} = {value}" for name, value in asdict(prior).items()),
        "thresholds": ", ".join(f"{k} = {v:g}" for k, v in asdict(validation.thresholds).items()),
        "versions": ", ".join(f"{name} {version}" for name, version in validation.versions.items()),
    }
    return _TEMPLATES.get_template("page.html").render(
        _summary(validation),
        images={name: _image(plot, validation, *size) for name, (plot, *size) in figures.items()},
        intervals=_table(tables.intervals(validation, full=True)),
        plotted=rows,
        n_parameters=len(validation.intervals),
        gap=_table(tables.gap(validation)),
        in_use=_table(tables.classes_in_use(validation)),
        groups=_groups(fit),
        n_differing=len(differing),
        differing=_table(differing),
        predictive=_table(tables.predictive_checks(validation)),
        held_out=_table(tables.held_out(validation)) if len(validation.held_out) else None,
        diagnostics=_table(tables.diagnostics(validation)),
        thresholds=validation.thresholds,
        settings=settings,
    )
