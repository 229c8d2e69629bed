"""All that a validation found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from osbm.mcmc.arviz_compat import Container
from osbm.validation.comparison import COMPARED_TABLES, Compared
from osbm.vbem.selection import Selection

TABLES = (*COMPARED_TABLES, "evidence", "classes_in_use", "predictive_checks", "held_out")


class Options(NamedTuple):
    """The arguments of `validate` that its figures depend on."""

    level: float
    chains: int
    draws: int
    warmup: int
    holdout: float
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Compared):
    """The comparison of the chosen fit with its posterior, and the checks of the choice."""

    selection: Selection
    posteriors: Mapping[int, Container]
    """By Q: the draws, aligned to the fit, in ArviZ's container."""
    evidence: pd.DataFrame
    """By Q: the criteria, the evidence, Bayes factors, and the parts of the gap."""
    classes_in_use: pd.DataFrame
    """The posterior of the number of classes that are neither empty nor all-ones."""
    predictive_checks: pd.DataFrame
    held_out: pd.DataFrame
    """Empty if no pairs were held out."""
    options: Options
    notes: tuple[str, ...] = ()
    """Sentences on a better optimum, or a better model, that the run has met."""

    @property
    def posterior(self) -> Container:
        """The draws at the chosen Q."""
        return self.posteriors[self.selection.best.n_classes]

    @property
    def seed(self) -> int:
        return self.options.seed

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by name."""
        return {"selection": self.selection.table} | {name: getattr(self, name) for name in TABLES}
