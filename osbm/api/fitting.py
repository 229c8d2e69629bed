"""`fit` and `select`: their arguments checked at the door, and their warnings."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osbm.arrays import Floats
from osbm.checks import (
    InputError,
    one_of,
    positive_number,
    refuse_above,
    resolve_seed,
    warn,
    whole_number,
)
from osbm.io.readers.reading import read_network
from osbm.model import MAX_CLASSES, Prior, Specification, Structure
from osbm.model.patterns import MAX_PATTERNS, encode
from osbm.network import Network
from osbm.vbem.engine import Settings
from osbm.vbem.fit import Fit
from osbm.vbem.fitting import best_of, fit_by_kmeans, fit_by_search, fit_from
from osbm.vbem.selection import CRITERIA, Selection

TIE_ABOVE = 1000
MAX_UNTIED = 10_000
MAX_MEMBERSHIPS = 50_000_000
MAX_RESTARTS = 10_000
_STARTS = {"search": (fit_by_search, 1), "kmeans": (fit_by_kmeans, 10)}
"""Each kind of start, with its default number of restarts."""


def fit(
    network: Any,
    n_classes: int,
    init: str | ArrayLike = "search",
    n_init: int | None = None,
    tol: float = 1e-6,
    *,
    max_iter: int = 2000,
    directed: bool | None = None,
    structure: Structure = "full",
    prior: Prior = Prior(),
    tied: bool | None = None,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Fit:
    """Fit the model with `n_classes` classes by variational Bayes EM.

    Args:
        network: anything that `read_network` takes.
        n_classes: Q.
        init: "search" (on the exact likelihood), "kmeans" (the paper's protocol), or an N×Q
            array of memberships or probabilities, whose class order is kept.
        n_init: restarts, of which the best is kept. By default 1 search, or 10 k-means starts.
        tol: VBEM stops when an iteration adds fewer nats than this.
        max_iter: it also stops, with a warning, after this many iterations.
        directed: overrides the direction that the network implies.
        structure: "full", "interactions" (U = V = 0), "diagonal", or a Boolean mask of W.
        prior: the hyperparameters.
        tied: whether ξ is tied within groups of vertices. By default, above 1,000 vertices.
        seed: the same seed gives the same result. Without one, a fresh seed is recorded.
        n_jobs: processes that share the restarts; -1 for all cores.
        progress: whether long work shows a bar on standard error.
    """
    data = read_network(network, directed=directed)
    spec = Specification(n_classes, data.directed, structure, prior)
    settings, seed = _settings(data, spec.n_classes, tol, max_iter, tied), resolve_seed(seed)
    if isinstance(init, str):
        (finalists,) = _fit_all(data, [[spec]], settings, init, n_init, seed, n_jobs, progress)
        result = best_of(finalists, "il_osbm")
    else:
        start = given_memberships(init, data, spec.n_classes, "'search', 'kmeans'")
        result = fit_from(data, spec, start, settings, seed)
    _warn_about([result], max_iter)
    return result


def select(
    network: Any,
    n_classes: int | Iterable[int] = range(1, 9),
    criterion: str = "il_osbm",
    *,
    init: str = "search",
    n_init: int | None = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    directed: bool | None = None,
    structure: Structure | Sequence[Structure] = "full",
    prior: Prior = Prior(),
    tied: bool | None = None,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Selection:
    """Fit each number of classes and each structure, and choose by `criterion`.

    Args:
        n_classes: the values of Q to compare.
        criterion: "il_osbm" (the paper's bound) or "corrected" (`Fit.corrected_evidence`).
            It also chooses among the optima that the search finds for each model.
        structure: one structure or a list of them. A mask is fitted at its own Q only.

    The other arguments are those of `fit`.
    """
    one_of("criterion", criterion, CRITERIA)
    sizes = class_range(n_classes)
    data = read_network(network, directed=directed)
    families = _families(structure, sizes, data.directed, prior)
    settings, seed = _settings(data, sizes[-1], tol, max_iter, tied), resolve_seed(seed)
    found = _fit_all(data, [*families.values()], settings, init, n_init, seed, n_jobs, progress)
    fits = [best_of(finalists, criterion) for finalists in found]
    keys = [(spec.n_classes, label) for label, family in families.items() for spec in family]
    selection = Selection(dict(zip(keys, fits, strict=True)), criterion)
    _warn_about(fits, max_iter)
    tried, chosen = list(selection), selection.best.n_classes
    if len(tried) > 1 and (chosen == tried[-1] or 1 < chosen == tried[0]):
        side = "more" if chosen == tried[-1] else "fewer"
        warn(f"The best Q, {chosen}, is at the edge of the range. Try {side} classes too.")
    return selection


def class_range(n_classes: int | Iterable[int]) -> list[int]:
    """The distinct values of Q, in order."""
    several = np.iterable(n_classes) and not isinstance(n_classes, str)
    sizes = set()
    for value in n_classes if several else [n_classes]:  # type: ignore[union-attr]
        sizes.add(size := whole_number("The number of classes (n_classes)", value))
        refuse_above("The number of classes", size, MAX_CLASSES, "Ask for fewer classes.")
    if not sizes:
        raise InputError("n_classes is empty. Give at least one number of classes.")
    return sorted(sizes)


def _families(
    structure: Any, sizes: list[int], directed: bool, prior: Prior
) -> dict[str, list[Specification]]:
    """The models of each structure, by its label."""
    several = isinstance(structure, list | tuple) and all(
        isinstance(s, str) or np.asarray(s, dtype=object).ndim == 2 for s in structure
    )
    families = {}
    for position, one in enumerate(structure if several else [structure]):
        label, own = one, sizes
        if not isinstance(one, str):
            label = f"mask {position}" if several else "mask"
            shape = np.asarray(one, dtype=object).shape
            own = [q for q in sizes if shape[:1] == (q + 1,)] or sizes
        families[label] = [Specification(q, directed, one, prior) for q in own]
    if not families:
        raise InputError("The list of structures is empty.")
    return families


def _settings(network: Network, q: int, tol: float, max_iter: int, tied: bool | None) -> Settings:
    n = network.n_vertices
    refuse_above("Vertices × classes", n * q, MAX_MEMBERSHIPS, "Ask for fewer classes.")
    if tied not in (None, True, False):
        raise InputError(f"tied must be True, False or None, not {tied!r}.")
    tied = n > TIE_ABOVE if tied is None else bool(tied)
    if not tied:
        advice = "Untied ξ is N×N: use tied=True (--tied), the default on large networks."
        refuse_above("The number of vertices", n, MAX_UNTIED, advice)
    return Settings(positive_number("tol", tol), whole_number("max_iter", max_iter), tied)


def _fit_all(
    network: Network,
    families: list[list[Specification]],
    settings: Settings,
    init: str,
    n_init: int | None,
    seed: int,
    n_jobs: int,
    progress: bool,
) -> list[list[Fit]]:
    method, default = _STARTS[one_of("init", init, _STARTS)]
    count = default if n_init is None else whole_number("n_init", n_init)
    refuse_above("n_init", count, MAX_RESTARTS, "Ask for fewer restarts.")
    return method(network, families, settings, count, seed, n_jobs, progress)


def given_memberships(init: Any, network: Network, n_classes: int, others: str) -> Floats:
    """`init` as an N×Q array of probabilities. `others` names what else it could have been."""
    if hasattr(init, "reindex"):
        rows = {str(label): row for row, label in enumerate(init.index)}
        if len(rows) == len(init) and set(rows) == set(map(str, network.names)):
            init = init.iloc[[rows[str(name)] for name in network.names]]
        elif list(init.index) not in (list(network.names), list(range(len(init)))):
            raise InputError("The rows of init are labelled, but not by the network's vertices.")
    shape = (network.n_vertices, n_classes)
    rule = f"init must be {others} or a {shape[0]}×{shape[1]} array (vertices × classes)"
    try:
        tau = np.array(init, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{rule} of numbers.") from None
    if tau.shape != shape:
        raise InputError(f"{rule}, not one of shape {tau.shape}.")
    if not ((tau >= 0) & (tau <= 1)).all():
        raise InputError(f"{rule} with values from 0 to 1.")
    return tau


def _warn_about(fits: list[Fit], max_iter: int) -> None:
    def listed(chosen: Iterable[Fit]) -> str:
        return ", ".join(map(str, sorted({f.n_classes for f in chosen})))

    if late := listed(f for f in fits if not f.converged):
        warn(f"VBEM did not converge for Q = {late}. `fit` takes a max_iter above {max_iter}.")
    if full := listed(f for f in fits if len(np.unique(encode(f.memberships))) >= MAX_PATTERNS):
        warn(
            f"For Q = {full} the vertices fill all {MAX_PATTERNS:,} groups of equal memberships. "
            "IL_osbm is still a bound, but the search and the corrections merge the rarest groups."
        )
