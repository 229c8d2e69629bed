"""What a result leaves in doubt, and what to do next, in sentences that are each said once."""

import re

from osbm.validation.comparison import Compared
from osbm.validation.intervals import FAILURES
from osbm.validation.result import Findings


def doubts(result: Compared) -> list[str]:
    """What speaks against the reference. Values of Q with the same kind of doubt share a line."""
    reasons = {result.spec.n_classes: result.verdict.doubts}
    if isinstance(result, Findings):
        for q, reason in result.evidence.dropna(subset="log_evidence")["reason"].items():
            reasons[q] = f"{reasons.get(q, '')} {reason}"
    kinds: dict[str, dict[int, str]] = {}
    for q, reason in reasons.items():
        for sentence in filter(None, re.split(r"(?<=\.)\s+", reason.strip())):
            kinds.setdefault(re.split(r"[:,\d]", sentence)[0], {})[q] = sentence
    lines = []
    for by_q in kinds.values():
        (q, sentence), *others = by_q.items()
        likewise = f" Likewise for Q = {', '.join(str(other) for other, _ in others)}."
        lines.append(f"Q = {q}: {sentence}{likewise * bool(others)}")
    return lines


def next_steps(result: Compared) -> list[str]:
    verdict, steps = result.verdict, []
    if verdict.intervals == "adequate":
        steps.append("The intervals can be reported as they are.")
    elif verdict.corrected_intervals == "adequate":
        steps.append('Report the corrected intervals: fit.intervals(method="corrected").')
    elif {verdict.intervals, verdict.corrected_intervals} & {*FAILURES}:
        steps.append("Report the MCMC intervals, which are in the table of intervals.")
    if verdict.mode_share is not None and verdict.mode_share < 0.5:
        steps.append(
            "Compare the modes below before you interpret the classes: the fit shows one of "
            "several accounts of this network."
        )
    if not isinstance(result, Findings):
        return steps + _more_effort(result)
    in_use, sampled = result.classes_in_use["pooled"], result.evidence["log_evidence"].dropna()
    if verdict.n_classes == "contradicted":
        likeliest = int(in_use.idxmax())
        edge = " or more, since no larger Q was sampled" * bool(likeliest == sampled.index.max())
        steps.append(
            f"Do not report Q = {result.spec.n_classes} as the number of classes. The evidence "
            f"favours {likeliest}{edge}."
        )
    elif verdict.n_classes == "tied":
        plausible = " or ".join(map(str, sorted(in_use.nlargest(2).index)))
        steps.append(f"Report the number of classes as uncertain: {plausible} are in use.")
    return steps + _more_effort(result) + list(result.notes)


def _more_effort(result: Compared) -> list[str]:
    if "inconclusive" not in [word for _, word, _ in result.verdict.answers()]:
        return []
    if isinstance(result, Findings) and not result.selection.best.network.n_edges:
        return ["Check that the network was read as you meant."]
    return ["For a verdict, run the reference again with more draws and warm-up."]
