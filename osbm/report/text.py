"""Results as plain text."""

from textwrap import fill
from typing import Any

from osbm.report import tables
from osbm.report.comparisons import interval_rows
from osbm.report.structure import most_linked
from osbm.report.style import printable
from osbm.validation.result import Findings
from osbm.vbem.fit import Fit

WIDTH = 100
MAX_NAMES = 8


def members_text(fit: Fit) -> str:
    """Each class by its members of highest degree."""
    order, lines = most_linked(fit, len(fit.tau)), ["Classes, by their members of highest degree"]
    for q, column in enumerate(fit.memberships[order].T):
        members = order[column > 0]
        names = [fit.network.names[i] for i in members[: MAX_NAMES + 1].tolist()]
        lines.append(_indented(f"{q} ({len(members):,}): {_some(names) or 'empty'}"))
    return "\n".join(lines)


def _some(names: list[Any]) -> str:
    shown = [printable(name, 40) for name in names[:MAX_NAMES]]
    return ", ".join(shown + ["…"] * (len(names) > MAX_NAMES))


def validation_text(validation: Findings) -> str:
    fit, options = validation.selection.best, validation.options
    verdicts = [
        f"{subject}: {word.upper()}\n{_indented(why)}"
        for subject, word, why in validation.verdict.answers()
    ]
    shown = interval_rows(validation).index
    more = len(validation.intervals) - len(shown)
    differing = tables.differing_vertices(validation)["vertex"]
    names = _some(list(differing))
    parts = [
        f"Validation of Q = {fit.n_classes} ({fit.spec.structure_name}) on {fit.network}",
        "\n".join(verdicts),
        "\n".join(
            [
                "Criteria and evidence, in nats",
                tables.evidence(validation).to_string(index=False),
                *map(_indented, tables.unreliable(validation)),
            ]
        ),
        f"{100 * options.level:g}% equal-tailed intervals"
        + (f" ({more} more are in the full table)\n" if more else "\n")
        + tables.intervals(validation, full=False).loc[shown].to_string(),
        members_text(fit),
        f"τ differs from MCMC for {len(differing):,} of {fit.network.n_vertices:,} vertices"
        + (f": {names}" if names else "."),
        "Posterior predictive checks\n"
        + tables.predictive_checks(validation).to_string(index=False),
    ]
    if len(validation.held_out):
        parts.append(f"Held-out pairs\n{tables.held_out(validation).to_string(index=False)}")
    parts.append(f"{options.chains} chains of {options.draws:,} draws; seed {options.seed}")
    return "\n\n".join(parts)


def _indented(text: str) -> str:
    return fill(text, WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
