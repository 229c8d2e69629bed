"""The result of a variational fit."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from osbm.arrays import Floats, Ints
from osbm.checks import PathLike, one_of, probability, resolve_seed, warn, whole_number
from osbm.model import Specification
from osbm.network import Network
from osbm.parallel import single_threaded
from osbm.vbem.corrections import Corrected, anchor_at, corrected_factors
from osbm.vbem.drawing import DRAW_BY_METHOD
from osbm.vbem.factors import Factors
from osbm.vbem.prediction import edge_probabilities

METHODS = ("variational", "corrected")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The variational posterior of one model on one network. Classes count from 0."""

    network: Network
    spec: Specification
    tau: Floats
    """N×Q: the variational probability that each vertex is in each class."""
    factors: Factors
    bound_trace: Floats
    """The lower bound after each iteration."""
    converged: bool
    corrected_evidence: float
    """log p(X | Q) around this optimum and its labellings, on the exact likelihood. No bound."""
    tied: bool
    """Whether ξ was tied within groups of vertices."""
    init: str
    """The kind of start: "search", "kmeans" or "array"."""
    seed: int
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of Python and the packages that made the fit."""

    @property
    def n_classes(self) -> int:
        return self.spec.n_classes

    @property
    def names(self) -> list[Hashable]:
        """The vertices, in the order of the rows of `tau` and `memberships`."""
        return list(self.network.names)

    @property
    def il_osbm(self) -> float:
        """The paper's criterion: a lower bound on log p(X | Q), in nats."""
        return float(self.bound_trace[-1])

    @property
    def memberships(self) -> Ints:
        """N×Q: 1 where τ > ½. A row of zeros is an outlier."""
        return (self.tau > 0.5).astype(np.int64)

    @property
    def W_mean(self) -> Floats:
        """(Q+1)×(Q+1): row = sender, column = receiver, last index = the constant."""
        return self.spec.to_matrix(self.factors.theta.mean) + 0.0

    @property
    def W_sd(self) -> Floats:
        """The variational sds of W: too small on sparse networks. See `intervals`."""
        return self.spec.to_matrix(self.factors.theta.sd)

    def intervals(self, level: float = 0.95, method: str = "variational") -> pd.DataFrame:
        """Equal-tailed credibility intervals of W, U, V, W*, α and β, one parameter a row.

        "variational" gives the paper's. "corrected" uses the exact likelihood, and warns where
        memberships are too uncertain for it, or the posterior too skewed.
        """
        level, factors = probability("level", level), self.factors
        if one_of("method", method, METHODS) == "corrected":
            factors = self._correction.factors
            if doubt := self._correction.doubt:
                warn(f"{doubt} The corrected intervals may be too narrow: check with validate.")
            if skewed := self._correction.skewed:
                warn(
                    f"Few edges or gaps inform {', '.join(skewed[:5])}{', …' * (len(skewed) > 5)}. "
                    "The posterior has a long tail there, which the corrected intervals miss."
                )
        return interval_table(self.spec, factors, level).assign(level=level, method=method)

    @cached_property
    def _correction(self) -> Corrected:
        with single_threaded():
            anchor = anchor_at(self.network, self.spec, self.tau, self.factors)
            return corrected_factors(self.network, self.spec, anchor)

    def predict_proba(self, pairs: Iterable[Any]) -> Floats:
        """The posterior probability of an edge, for each (sender, receiver) pair of names."""
        return edge_probabilities(
            self.spec, self.tau, self.factors.theta, self.network.locate(pairs)
        )

    def to_frame(self, probabilities: bool = False) -> pd.DataFrame:
        """The memberships (or τ) with one row for each vertex, by name."""
        index = pd.Index(self.names, name="vertex", tupleize_cols=False)
        values = self.tau.copy() if probabilities else self.memberships
        return pd.DataFrame(values, index, pd.RangeIndex(self.n_classes, name="class"))

    def to_sets(self) -> list[set[Hashable]]:
        """The names of the members of each class."""
        names = self.network.names
        return [
            {names[i] for i in np.flatnonzero(column).tolist()} for column in self.memberships.T
        ]

    def to_networkx(self, graph: Any = None) -> Any:
        """The network, or a copy of `graph`, with 0/1 node attributes `class_0`, `class_1`, …"""
        import networkx as nx

        names = self.network.names
        if graph is None:
            graph = nx.DiGraph() if self.network.directed else nx.Graph()
            graph.add_nodes_from(names)
            graph.add_edges_from((names[i], names[j]) for i, j in self.network.edge_pairs())
        else:
            graph = graph.copy()
        for q, column in enumerate(self.memberships.T.tolist()):
            nx.set_node_attributes(graph, dict(zip(names, column, strict=True)), f"class_{q}")
        return graph

    def to_arviz(
        self, method: str = "variational", draws: int = 1000, seed: int | None = None
    ) -> Any:
        """Draws from this posterior in ArviZ's container, with the variables of `osbm.sample`.

        Args:
            method: "variational" or "corrected", as in `intervals`.
            draws: the number of draws. They are independent, and form one chain.
            seed: the same seed gives the same draws. Without one, a fresh seed is recorded.
        """
        from osbm.mcmc.container import to_container
        from osbm.mcmc.draws import Draws
        from osbm.mcmc.groups import check_draws

        draw = DRAW_BY_METHOD[one_of("method", method, METHODS)]
        draws, seed = whole_number("draws", draws), resolve_seed(seed)
        check_draws(self.network, self.spec, draws)
        rng = np.random.default_rng(seed)
        with single_threaded():
            drawn = draw(self.network, self.spec, self.tau, self.factors, draws, rng)
        attrs = {"method": method, "seed": seed}
        return to_container(self.network, self.spec, Draws(*drawn), {}, attrs)

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `osbm.load` reads. A failure leaves an earlier file intact."""
        from osbm.io.saved.fits import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        Z = self.memberships
        classes = Z.sum(axis=1)
        return "\n".join(
            [
                f"Fit with Q = {self.n_classes} ({self.spec.structure_name}) of {self.network}",
                f"  IL_osbm {self.il_osbm:.2f}, corrected evidence {self.corrected_evidence:.2f}"
                + (", ξ tied" if self.tied else "")
                + ("" if self.converged else ", NOT converged"),
                f"  class sizes {', '.join(map(str, Z.sum(axis=0)))}",
                f"  {(classes > 1).sum():,} vertices in several classes, "
                f"{(classes == 0).sum():,} in none; seed {self.seed}",
            ]
        )


def interval_table(spec: Specification, factors: Factors, level: float) -> pd.DataFrame:
    columns = {
        "mean": [part.mean for part in factors],
        "sd": [part.sd for part in factors],
        "lower": [part.quantile((1 - level) / 2) for part in factors],
        "upper": [part.quantile((1 + level) / 2) for part in factors],
    }
    index = pd.Index(spec.all_parameter_names, name="parameter")
    return pd.DataFrame({name: np.hstack(parts) for name, parts in columns.items()}, index)
