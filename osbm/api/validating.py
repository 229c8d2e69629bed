"""`validate`, and the result that it returns."""

from collections.abc import Iterable, Sequence
from typing import Any

from osbm.api.fitting import class_range, select
from osbm.checks import InputError, PathLike, probability, resolve_seed
from osbm.io.output import write_atomic
from osbm.io.readers.reading import read_network
from osbm.io.saved.store import save_groups
from osbm.io.saved.validations import encode_findings
from osbm.mcmc.limits import check_limits
from osbm.model import Prior, Specification, Structure
from osbm.report.text import validation_text
from osbm.validation.result import Findings, Options
from osbm.validation.thresholds import Thresholds


class Validation(Findings):
    """The verdicts of `validate`, with every figure behind them."""

    def to_html(self, path: PathLike) -> None:
        """Write the report: one page that needs no other file and no connection."""
        from osbm.report.page import full_page

        write_atomic(path, full_page(self))

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `osbm.load` reads. A failure leaves an earlier file intact."""
        save_groups(path, "Validation", encode_findings(self))

    def __repr__(self) -> str:
        return validation_text(self)

    def _repr_html_(self) -> str:
        from osbm.report.page import summary_html

        return summary_html(self)


def validate(
    network: Any,
    n_classes: int | Iterable[int] = range(1, 9),
    *,
    mcmc_classes: int | Iterable[int] | None = None,
    criterion: str = "il_osbm",
    level: float = 0.95,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    holdout: float = 0.1,
    thresholds: Thresholds = Thresholds(),
    init: str = "search",
    n_init: int | None = None,
    directed: bool | None = None,
    structure: Structure | Sequence[Structure] = "full",
    prior: Prior = Prior(),
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Validation:
    """Choose Q by VBEM, then ask MCMC whether the intervals and the choice can be trusted.

    Args:
        n_classes: the values of Q to fit by VBEM.
        mcmc_classes: those to sample, besides the chosen one. By default its two neighbours and
            the favourite of the other criterion.
        level: of the equal-tailed intervals.
        holdout: the share of pairs hidden to test prediction, in a further run of each engine.
            0 leaves that out.
        thresholds: where the verdicts change.
        n_jobs: processes that share the restarts and the values of Q.

    The other arguments mean what they do in `select` and `sample`.
    """
    sizes, level = class_range(n_classes), probability("level", level)
    wanted = None if mcmc_classes is None else class_range(mcmc_classes)
    if wanted and not set(wanted) <= set(sizes):
        raise InputError(f"mcmc_classes must be among n_classes, {sizes}; it is {wanted}.")
    if not isinstance(thresholds, Thresholds):
        raise InputError(f"thresholds must be an osbm.Thresholds, not {thresholds!r}.")
    holdout = 0.0 if holdout == 0 else probability("holdout, unless it is 0,", holdout)
    data = read_network(network, directed=directed)
    check_limits(data, Specification(sizes[-1], data.directed), chains, draws, warmup)
    options = Options(level, int(chains), int(draws), int(warmup), holdout, resolve_seed(seed))
    selection = select(
        data,
        sizes,
        criterion,
        init=init,
        n_init=n_init,
        structure=structure,
        prior=prior,
        seed=options.seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    from osbm.validation.checking import check_selection, fits_by_q  # loads JAX

    fits, chosen = fits_by_q(selection), selection.best.n_classes
    if wanted is None:
        below, above = [q for q in fits if q < chosen], [q for q in fits if q > chosen]
        favourites = (
            max(fits, key=lambda q: fits[q].il_osbm),
            max(fits, key=lambda q: fits[q].corrected_evidence),
        )
        wanted = [*below[-1:], *above[:1], *favourites]
    sampled = [q for q in wanted if q in fits]
    return Validation(**check_selection(selection, sampled, options, thresholds, n_jobs, progress))
