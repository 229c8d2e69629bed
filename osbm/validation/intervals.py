"""The variational and corrected intervals, and τ, against aligned posterior draws."""

import numpy as np
import pandas as pd

from osbm.arrays import Floats
from osbm.mcmc.arviz_compat import ess, mcse
from osbm.mcmc.draws import Draws
from osbm.validation.thresholds import ERRORS, Thresholds
from osbm.vbem.fit import METHODS, Fit, interval_table

FAILURES = ("too narrow", "shifted", "too wide")
UNCOMPARED = ("empty class", "unmatched class")


def compare_intervals(fit: Fit, draws: Draws, level: float, limits: Thresholds) -> pd.DataFrame:
    """One row for each parameter. Columns start with variational_, corrected_ or mcmc_."""
    values = draws.parameters(fit.spec)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    mean, sd = values.mean(axis=(0, 1)), values.std(axis=(0, 1), ddof=1)
    relative_error = mcse((values - mean) ** 2) / (2 * sd**2)
    shift_error, size = mcse(values) / sd, ess(values, "tail")
    notes, parts = _notes(fit, draws.Z.mean(axis=(0, 1)), limits), []
    for method, factors in zip(METHODS, (fit.factors, fit._correction.factors), strict=True):
        table = interval_table(fit.spec, factors, level)
        inside = (values >= table["lower"].to_numpy()) & (values <= table["upper"].to_numpy())
        figures = pd.DataFrame(
            {
                "sd_ratio": table["sd"] / sd,
                "shift": (table["mean"] - mean) / sd,
                "mass": inside.mean(axis=(0, 1)),
                # With every draw on one side, the error is that of a single draw on the other.
                "mass_error": np.maximum(mcse(inside), 1 / size),
            }
        )
        status = _status(figures, relative_error, shift_error, level, limits)
        figures[notes != ""] = np.nan
        figures["status"] = np.where(notes == "", status, notes)
        parts.append(pd.concat([table, figures], axis=1).add_prefix(f"{method}_"))
    mcmc = pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "upper": upper}, parts[0].index)
    return pd.concat([*parts, mcmc.add_prefix("mcmc_")], axis=1).assign(level=level)


def _status(
    figures: pd.DataFrame, sd_error: Floats, shift_error: Floats, level: float, limits: Thresholds
) -> np.ndarray:
    """A failure where one is beyond Monte Carlo error, "borderline" where it is within it."""

    def failure(errors: float) -> np.ndarray:
        ratio, shift = figures["sd_ratio"], figures["shift"].abs()
        missed = 1 - figures["mass"] - errors * figures["mass_error"]
        leaks = missed > limits.miss_factor * (1 - level)
        narrow = ratio * np.exp(errors * sd_error) < limits.sd_ratio
        shifted = shift - errors * shift_error > limits.shift
        wide = ratio * np.exp(-errors * sd_error) > 1 / limits.sd_ratio
        tests = [narrow | (leaks & (shift < limits.shift)), shifted | leaks, wide]
        return np.select(tests, FAILURES, "")

    clear, apparent = failure(ERRORS), failure(0)
    return np.select([clear != "", apparent != ""], [clear, "borderline"], "adequate")


def _notes(fit: Fit, posterior: Floats, limits: Thresholds) -> np.ndarray:
    """For each parameter, why it cannot be compared, or nothing."""
    majority = fit.tau.mean(axis=0) > 0.5
    ours, theirs = np.abs(fit.tau - majority), np.abs(posterior - majority)
    union = np.maximum(ours, theirs).sum(axis=0)
    unmatched = np.minimum(ours, theirs).sum(axis=0) < limits.class_overlap * union
    by_class = np.select([~(ours > 0.5).any(axis=0), unmatched], UNCOMPARED, "")
    rows, columns = (np.append(by_class, "")[side] for side in fit.spec.entries)
    return np.concatenate([np.where(rows == "", columns, rows), by_class, [""]])


def compare_memberships(fit: Fit, draws: Draws, limits: Thresholds) -> pd.DataFrame:
    """One row for each vertex: τ, P(Z = 1 | X), and whether they differ."""
    tau = fit.to_frame(probabilities=True).rename_axis(columns=None)
    posterior = pd.DataFrame(draws.Z.mean(axis=(0, 1)), tau.index)
    difference = np.abs(fit.tau - posterior.to_numpy()).max(axis=1)
    table = pd.concat([tau.add_prefix("tau_"), posterior.add_prefix("mcmc_")], axis=1)
    return table.assign(difference=difference, differs=difference > limits.membership)
