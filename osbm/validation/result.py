"""All that a validation found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from osbm.validation.thresholds import Thresholds
from osbm.validation.verdict import Verdict
from osbm.vbem.selection import Selection

TABLES = (
    "intervals",
    "evidence",
    "classes_in_use",
    "memberships",
    "diagnostics",
    "predictive_checks",
    "held_out",
)


class Options(NamedTuple):
    """The arguments of `validate` that its figures depend on."""

    level: float
    chains: int
    draws: int
    warmup: int
    holdout: float
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    verdict: Verdict
    selection: Selection
    posterior: Any
    """The draws at the chosen Q, aligned to its fit, in ArviZ's container."""
    intervals: pd.DataFrame
    """By parameter: the three intervals, and how the first two compare with MCMC."""
    evidence: pd.DataFrame
    """By Q: the criteria, the evidence, Bayes factors, and the parts of the gap."""
    classes_in_use: pd.DataFrame
    """The posterior of the number of classes that are neither empty nor all-ones."""
    memberships: pd.DataFrame
    """By vertex: τ against P(Z = 1 | X)."""
    diagnostics: pd.DataFrame
    """R-hat and effective sample sizes at the chosen Q."""
    predictive_checks: pd.DataFrame
    held_out: pd.DataFrame
    """Empty if no pairs were held out."""
    options: Options
    thresholds: Thresholds
    versions: Mapping[str, str]

    @property
    def seed(self) -> int:
        return self.options.seed

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        return {"selection": self.selection.table} | {name: getattr(self, name) for name in TABLES}
