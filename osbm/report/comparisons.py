"""Plots that set the variational answers against MCMC."""

import numpy as np
import pandas as pd

from osbm.report.style import COLOURS, LABELS, Axes, axes_or_new
from osbm.report.tables import methods
from osbm.validation.comparison import Compared
from osbm.validation.intervals import UNCOMPARED
from osbm.validation.result import Findings
from osbm.vbem.selection import Selection

MAX_PARAMETERS = 40


def interval_rows(result: Compared, most: int = MAX_PARAMETERS) -> pd.DataFrame:
    """The parameters that were compared; of many, those whose uncorrected interval holds least."""
    table, first = result.intervals, methods(result)[0]
    table = table[~table[f"{first}_status"].isin(UNCOMPARED)]
    return table[table[f"{first}_mass"].rank(method="first") <= most]


def plot_intervals(validation: Compared, ax: Axes | None = None) -> Axes:
    """The intervals of each parameter, in posterior sds from the posterior mean.

    Args:
        validation: a `Validation` or a `Comparison`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    table = interval_rows(validation)
    ax, rows = axes_or_new(ax, 7, 1.5 + 0.26 * len(table)), np.arange(len(table))
    names = [*methods(validation), "mcmc"]
    for offset, method in zip(
        0.24 * (np.arange(len(names)) - (len(names) - 1) / 2), names, strict=True
    ):
        colour = COLOURS[method]
        mean, lower, upper = (
            (table[f"{method}_{end}"] - table["mcmc_mean"]) / table["mcmc_sd"]
            for end in ("mean", "lower", "upper")
        )
        ax.hlines(rows + offset, lower, upper, color=colour, lw=1.8, label=LABELS[method])
        ax.plot(mean, rows + offset, "o", color=colour, ms=3)
    ax.axvline(0, color="0.85", lw=0.8, zorder=0)
    ax.set_yticks(rows, table.index, size=9)
    level = f"{100 * validation.level:g}%"
    ax.set(
        ylim=(len(table) - 0.4, -0.6), xlabel=f"{level} interval, in MCMC sds from the MCMC mean"
    )
    _legend_above(ax, 3)
    return ax


def plot_criteria(result: Selection | Findings, ax: Axes | None = None) -> Axes:
    """IL_osbm and the corrected criterion by Q; for a validation, the evidence too (± 2 errors).

    The axis is linear within 10 nats of the highest value, and logarithmic below.

    Args:
        result: a `Selection` or a `Validation`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    from matplotlib.ticker import ScalarFormatter

    ax, table = (
        axes_or_new(ax, 6.5, 4),
        (result.selection if isinstance(result, Findings) else result).table,
    )
    sampled = (
        result.evidence.dropna(subset="log_evidence") if isinstance(result, Findings) else None
    )
    top = table[["il_osbm", "corrected_evidence"]].max(axis=None)
    top = top if sampled is None else max(top, sampled["log_evidence"].max())
    if "degree_classes" in table:
        table["structure"] += table["degree_classes"].map(lambda k: f" + {k} degree" * (k > 0))
    several = table["structure"].nunique() > 1
    criteria = [
        ("il_osbm", "IL_osbm", "variational"),
        ("corrected_evidence", "corrected", "corrected"),
    ]
    for k, (structure, part) in enumerate(table.groupby("structure", sort=False)):
        for column, label, method in criteria:
            style = {
                "color": COLOURS[method],
                "marker": "o^vD"[k % 4],
                "ls": ("-", "--", ":")[k % 3],
            }
            name = f"{label}, {structure}" if several else label
            ax.plot(part["n_classes"], part[column] - top, ms=4, label=name, **style)
    for reliable, part in () if sampled is None else sampled.groupby("reliable"):
        errors = 2 * part["std_error"].replace(np.inf, np.nan)
        style = {"color": COLOURS["mcmc"], "mfc": COLOURS["mcmc"] if reliable else "white"}
        name = "evidence" if reliable else "evidence, not reliable"
        ax.errorbar(
            part.index, part["log_evidence"] - top, errors, fmt="s", capsize=3, label=name, **style
        )
    lowest = min(ax.dataLim.y0, -2)
    ax.set_yscale("symlog", linthresh=10, linscale=1)
    ticks = [0, -5, -10, *(-m * 10**p for p in range(1, 9) for m in (3, 10))]
    ax.set_yticks([tick for tick in ticks if tick >= 1.3 * lowest])
    ax.yaxis.set_major_formatter(ScalarFormatter())
    ax.set(
        ylim=(1.3 * lowest, max(1, ax.dataLim.y1 + 0.5)),
        xticks=sorted({*table["n_classes"], *(() if sampled is None else sampled.index)}),
    )
    ax.set(xlabel="number of classes Q", ylabel=f"nats from {top:,.1f}".replace("-", "−"))
    ax.grid(axis="y", color="0.92")
    _legend_above(ax, 2 if several else 4)
    return ax


def plot_membership_agreement(validation: Compared, ax: Axes | None = None) -> Axes:
    """τ against the posterior probability, for every vertex and class.

    Args:
        validation: a `Validation` or a `Comparison`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, table = axes_or_new(ax, 4, 4), validation.memberships
    posterior, tau = (table.filter(like=name).to_numpy().ravel() for name in ("mcmc_", "tau_"))
    ax.axline((0, 0), (1, 1), color="0.8", lw=0.8, zorder=0)
    style = {"ms": 4, "alpha": 0.5, "rasterized": True}
    ax.plot(posterior, tau, "o", color=COLOURS["variational"], label="τ", **style)
    if len(corrected := table.filter(like="corrected_").to_numpy().ravel()):
        ax.plot(posterior, corrected, "x", color=COLOURS["corrected"], label="corrected", **style)
        _legend_above(ax, 2)
    ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect="equal")
    ax.set(xlabel="P(Z = 1 | X) by MCMC", ylabel="approximate probability")
    return ax


def plot_predictive_checks(validation: Findings, ax: Axes | None = None) -> Axes:
    """The range of each statistic in replicated networks, as a share of its observed value.

    Args:
        validation: what `validate` returned.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    table = validation.predictive_checks
    table = table[table["observed"] > 0]
    names = table.index.unique("statistic")
    ax = axes_or_new(ax, 6, 1.5 + 0.35 * len(names))
    for engine, part in table.groupby(level="engine", sort=False):
        method, offset = ("mcmc", 0.13) if engine == "mcmc" else ("variational", -0.13)
        ratio = part[["mean", "lower", "upper"]].div(part["observed"], axis=0)
        rows, colour = np.arange(len(part)) + offset, COLOURS[method]
        ax.hlines(rows, ratio["lower"], ratio["upper"], color=colour, lw=1.8, label=LABELS[method])
        ax.plot(ratio["mean"], rows, "o", color=colour, ms=3)
    ax.axvline(1, color="0.6", lw=0.8, zorder=0, label="observed")
    ax.set_yticks(range(len(names)), names)
    ax.set(ylim=(max(len(names), 1) - 0.5, -0.5), xlabel="replicated / observed")
    _legend_above(ax, 3)
    return ax


def _legend_above(ax: Axes, columns: int) -> None:
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(ncols=columns, frameon=False, fontsize=9, columnspacing=1.2, **place)
