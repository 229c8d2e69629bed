"""The two answers, in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from osbm.validation.intervals import FAILURES, UNCOMPARED
from osbm.validation.thresholds import ERRORS, Thresholds

Answer = tuple[str, str]
"""A verdict, and the sentences behind it."""


@dataclass(frozen=True, repr=False)
class Verdict:
    """Each answer as one of a few fixed words, with its reason."""

    intervals: str
    """The variational intervals: adequate, too narrow, shifted, too wide or inconclusive."""
    intervals_reason: str
    corrected_intervals: str
    """The same for the corrected intervals."""
    corrected_intervals_reason: str
    n_classes: str
    """The chosen Q: confirmed, tied, contradicted or inconclusive."""
    n_classes_reason: str

    def answers(self) -> list[tuple[str, str, str]]:
        """Each subject with its verdict and its reason."""
        return [
            ("Variational intervals", self.intervals, self.intervals_reason),
            ("Corrected intervals", self.corrected_intervals, self.corrected_intervals_reason),
            ("Number of classes", self.n_classes, self.n_classes_reason),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{subject}: {word}. {why}" for subject, word, why in self.answers())


def judge_intervals(table: pd.DataFrame, method: str, problems: list[str]) -> Answer:
    """`problems` are those of the chains."""
    if problems:
        return "inconclusive", " ".join(["MCMC gives no reference to judge them by.", *problems])
    own = table.filter(like=f"{method}_").rename(columns=lambda c: c.removeprefix(f"{method}_"))
    status, level = own["status"], f"{100 * table['level'].iloc[0]:g}%"
    compared, counts = own[~status.isin(UNCOMPARED)], status.value_counts()
    left_out = "".join(
        f" {counts[note]} parameters of an {note} are not compared."
        for note in UNCOMPARED
        if note in counts
    )

    def figures(name: str) -> str:
        row = own.loc[name]
        return (
            f"{name} holds {row['mass']:.1%} ± {row['mass_error']:.1%} of the posterior, with an "
            f"sd ratio of {row['sd_ratio']:.2f} and a shift of {row['shift']:+.2f} sds."
        )

    if failures := [word for word in counts.index if word in FAILURES]:
        found = ", ".join(f"{counts[word]} {word}" for word in failures)
        worst = own.loc[status == failures[0], "mass"].idxmin()
        return failures[0], (
            f"Of {len(compared)} intervals at {level}: {found}. The worst, for "
            f"{figures(worst).replace(' holds', ', holds', 1)}{left_out}"
        )
    if "unmatched class" in counts:
        return "inconclusive", f"The posterior has other classes than the fit.{left_out}"
    if "borderline" in counts:
        worst = own.loc[status == "borderline", "mass"].idxmin()
        return "inconclusive", (
            f"Of {len(compared)} intervals at {level}, {counts['borderline']} miss a threshold by "
            f"less than the Monte Carlo error; more draws would tell. That of {figures(worst)}"
            f"{left_out}"
        )
    ratio, mass = compared["sd_ratio"], compared["mass"]
    return "adequate", (
        f"All {len(compared)} intervals at {level} hold {mass.min():.1%} to {mass.max():.1%} of "
        f"the posterior, with sd ratios of {ratio.min():.2f} to {ratio.max():.2f}.{left_out}"
    )


def judge_classes(
    evidence: pd.DataFrame, in_use: pd.DataFrame, chosen: int, used: int, limits: Thresholds
) -> Answer:
    """Judge the fit with Q = `chosen`, of which `used` classes are in use.

    The evidence is nearly flat above the true Q, since a spare class can stay empty. So the
    question put to the posterior is how many classes are in use, whatever Q is.
    """
    sampled = evidence[evidence["log_evidence"].notna()]
    reliable, doubtful = sampled[sampled["reliable"]], sampled[~sampled["reliable"]]
    subject = f"Q = {chosen}" + (f" with {used} in use" if used != chosen else "")
    if len(sampled) == 1:
        return "inconclusive", f"{subject} was the only one sampled, so it has no rival."
    if chosen not in reliable.index:
        return "inconclusive", _unreliable(sampled, chosen, chosen)
    best_guess = doubtful[["log_evidence", "il_osbm", "corrected_evidence"]].max(axis=1)
    reach = best_guess + ERRORS * doubtful["std_error"].replace(np.inf, 0)
    rivals = reach[reach > reliable.loc[chosen, "log_evidence"] - limits.out_of_reach]

    pooled = in_use["pooled"]
    low, high = _probability_range(reliable, in_use.loc[used], pooled[used])
    factors = "; ".join(
        f"{row.log_bayes_factor:+.1f} ± {row.bayes_factor_error:.1f} for Q = {q}"
        for q, row in reliable.drop(chosen).iterrows()
    )
    facts = f"The posterior probability of {_classes(used)} in use is {pooled[used]:.2f}"
    if pooled[used] < limits.confirmed:
        other = pooled.drop(used).idxmax()
        facts += f", and that of {other} is {pooled[other]:.2f}"
    facts += f". Log Bayes factors against Q = {chosen}: {factors}." if factors else "."
    if high < limits.contradicted:
        return "contradicted", f"The evidence speaks against {subject}. {facts}"
    if len(rivals):
        return "inconclusive", _unreliable(sampled, rivals.idxmax(), chosen)
    for q, row in doubtful.iterrows():
        behind = -row.log_bayes_factor
        facts += f" Q = {q} has no reliable evidence, but trails by about {behind:.0f} nats."
    if sampled.index.max() == used and low >= limits.confirmed:
        return "inconclusive", (
            f"{subject} beats the smaller Q, but no larger one was sampled, so more classes may "
            f"be needed. Log Bayes factors against it: {factors or 'none is reliable'}."
        )
    if low >= limits.confirmed:
        return "confirmed", f"The evidence supports {subject}. {facts}"
    return "tied", f"The evidence does not separate {subject} from its neighbours. {facts}"


def _classes(count: int) -> str:
    return "1 class" if count == 1 else f"{count} classes"


def _probability_range(reliable: pd.DataFrame, by_q: pd.Series, pooled: float) -> list[float]:
    """The pooled probability with every evidence moved by its errors, against it and for it."""
    within = by_q[[f"Q={q}" for q in reliable.index]].to_numpy()
    move = ERRORS * reliable["std_error"].to_numpy() * np.where(within >= pooled, 1, -1)
    value = reliable["log_evidence"].to_numpy()
    return [float(special.softmax(value + sign * move) @ within) for sign in (-1, 1)]


def _unreliable(sampled: pd.DataFrame, q: int, chosen: int) -> str:
    text = (
        f"The choice is Q = {chosen}, but the evidence for Q = {q} is not reliable. "
        f"{sampled.loc[q, 'reason']}"
    )
    leader = sampled["log_evidence"].idxmax()
    if (lead := sampled.loc[leader, "log_bayes_factor"]) > 5:
        text += f" Taken as they are, the estimates favour Q = {leader} by {lead:.0f} nats."
    return text
