"""A validation as plain text."""

from textwrap import fill

from osbm.report import tables
from osbm.report.comparisons import interval_rows
from osbm.validation.result import Findings

WIDTH = 100
MAX_NAMES = 8


def validation_text(validation: Findings) -> str:
    fit, options = validation.selection.best, validation.options
    verdicts = [
        f"{subject}: {word.upper()}\n{_indented(why)}"
        for subject, word, why in validation.verdict.answers()
    ]
    shown = interval_rows(validation).index
    more = len(validation.intervals) - len(shown)
    differing = tables.differing_vertices(validation)["vertex"]
    names = ", ".join([*differing[:MAX_NAMES], *["…"] * (len(differing) > MAX_NAMES)])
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
    return fill(text, WIDTH, initial_indent="  ", subsequent_indent="  ")
