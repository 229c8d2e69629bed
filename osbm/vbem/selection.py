"""The choice among fits with different numbers of classes and structures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from osbm.checks import PathLike
from osbm.vbem.fit import Fit

CRITERIA = {"il_osbm": "il_osbm", "corrected": "corrected_evidence"}
"""Each criterion, and the attribute of a `Fit` that holds it."""


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Fits of several models. `selection[Q]` is the best with Q classes.

    `selection[Q, structure]` picks a structure by its label in `table`.
    """

    fits: Mapping[tuple[int, str], Fit]
    criterion: str

    def _value(self, fit: Fit) -> float:
        return getattr(fit, CRITERIA[self.criterion])

    @property
    def best(self) -> Fit:
        return max(self.fits.values(), key=self._value)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each model, with both criteria in nats."""
        best = self.best
        rows = [
            {
                "n_classes": n_classes,
                "structure": structure,
                "il_osbm": fit.il_osbm,
                "corrected_evidence": fit.corrected_evidence,
                "n_parameters": fit.spec.n_parameters,
                "converged": fit.converged,
                "best": fit is best,
            }
            for (n_classes, structure), fit in self.fits.items()
        ]
        return pd.DataFrame(rows)

    def __getitem__(self, key: int | tuple[int, str]) -> Fit:
        wanted = key if isinstance(key, tuple) else (key,)
        matches = [fit for label, fit in self.fits.items() if label[: len(wanted)] == wanted]
        if not matches:
            known = ", ".join(map(str, self.fits if isinstance(key, tuple) else self))
            raise KeyError(f"There is no fit for {key!r}, only for {known}.")
        return max(matches, key=self._value)

    def __iter__(self) -> Iterator[int]:
        """The numbers of classes, in order."""
        return iter(sorted({n_classes for n_classes, _ in self.fits}))

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `osbm.load` reads. A failure leaves an earlier file intact."""
        from osbm.io.saved.fits import save_selection

        save_selection(self, path)

    def __repr__(self) -> str:
        table = self.table.assign(best=lambda t: t["best"].map({True: "*", False: ""}))
        text = table.to_string(index=False, float_format="{:.2f}".format)
        return f"Selection by {self.criterion}\n{text}\n{self.best}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, float_format="{:.2f}".format, border=0)
        return f"<p>Selection by {self.criterion}: Q = {self.best.n_classes}</p>{table}"
