"""How often 99% intervals hold the true value: the paper's experiment, and a sparse design."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from osbm.arrays import Floats
from osbm.checks import refuse_above, whole_number
from osbm.mcmc.effort import Effort
from osbm.mcmc.limits import MAX_VERTICES
from osbm.model import Specification
from osbm.model.symmetry import Matching, match_classes
from osbm.studies.designs import Design, seeds_for
from osbm.studies.figures import coverage_curves
from osbm.studies.reference import posterior_of
from osbm.studies.runner import run_study
from osbm.vbem.factors import Beta, Factors, Gaussian
from osbm.vbem.fit import interval_table
from osbm.vbem.fitting import quick_fit

LEVEL = 0.99
SIZES = range(10, 101, 10)
DESIGNS = {"paper": (1.5, -2.0), "sparse": (4.0, -5.5)}
"""λ and W*."""
SHOWN = ("W[0,0]", "W[0,1]", "U[0]", "W*", "alpha[0]")
"""The parameters of the paper's figure."""
METHODS = ("variational", "corrected", "mcmc")
LARGE = 60
SPEC = Specification(3)
CHAINS, DRAWS, WARMUP = 2, 600, 100


def relabelled(factors: Factors, matching: Matching) -> Factors:
    """The same distribution in other labels: W → TᵀWT is linear."""
    linear = SPEC.to_theta(matching.weights(SPEC.to_matrix(np.eye(SPEC.n_parameters))))
    theta = Gaussian(factors.theta.mean @ linear, linear.T @ factors.theta.covariance @ linear)
    counts = np.array(factors.alpha)[:, matching.order]
    return Factors(
        theta, Beta(*np.where(matching.complemented, counts[::-1], counts)), factors.beta
    )


def _one_network(seed: int, task: tuple[str, int, int]) -> list[dict[str, Any]]:
    """The planted Z serves only to name the classes, once both engines have finished."""
    name, n_vertices, replicate = task
    design = Design(n_vertices, SPEC.n_classes, *DESIGNS[name])
    seeds = seeds_for([seed, list(DESIGNS).index(name), n_vertices, replicate], 3)
    network, Z = design.draw(seeds[0])
    fit = quick_fit(network, SPEC, seeds[1])
    draws = posterior_of(fit, Effort(CHAINS, DRAWS, WARMUP), seeds[2]).aligned

    naming = match_classes(SPEC, fit.tau, Z)
    tables = {
        "variational": interval_table(SPEC, relabelled(fit.factors, naming), LEVEL),
        "corrected": interval_table(SPEC, relabelled(fit._correction.factors, naming), LEVEL),
    }
    naming = match_classes(SPEC, draws.Z.mean(axis=(0, 1)), Z)
    alpha = np.abs(draws.alpha[..., naming.order] - naming.complemented)
    tables["mcmc"] = _summary(
        draws._replace(W=naming.weights(draws.W), alpha=alpha).parameters(SPEC)
    )
    truth = dict(
        zip(SPEC.all_parameter_names, [*SPEC.to_theta(design.W), *design.alpha], strict=False)
    )
    return [
        {
            "design": name,
            "n_vertices": n_vertices,
            "network": replicate,
            "method": method,
            "parameter": parameter,
            "covered": bool(row["lower"] <= truth[parameter] <= row["upper"]),
            "sd_ratio": row["sd"] / tables["mcmc"].loc[parameter, "sd"],
            "warned": method == "corrected" and bool(fit._correction.doubt),
        }
        for method, table in tables.items()
        for parameter, row in table.loc[list(SHOWN)].iterrows()
    ]


def _summary(values: Floats) -> pd.DataFrame:
    tails = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    lower, upper = np.quantile(values, tails, axis=(0, 1), method="weibull")
    columns = {"sd": values.std(axis=(0, 1), ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, SPEC.all_parameter_names)


def run(n_networks: int, seed: int, sizes: Sequence[int] = SIZES, **running: Any) -> pd.DataFrame:
    """One row for each network, kind of interval and parameter. `running` goes to `run_study`."""
    for size in sizes:
        whole_number("The number of vertices", size, 2)
        refuse_above("The number of vertices", size, MAX_VERTICES, "MCMC takes no more.")
    tasks = [
        (name, n, replicate)
        for n in sorted(sizes, reverse=True)
        for name in DESIGNS
        for replicate in range(whole_number("The number of networks", n_networks))
    ]
    settings = {"study": "coverage", "seed": seed, "networks": n_networks, "sizes": sorted(sizes)}
    results = run_study(partial(_one_network, seed), {t: t for t in tasks}, settings, **running)
    return pd.DataFrame([row for rows in results for row in rows])


def band(n_networks: int) -> tuple[float, float]:
    """The central 95% range of the observed coverage of calibrated intervals."""
    lower, upper = stats.binom.interval(0.95, n_networks, LEVEL)
    return lower / n_networks, upper / n_networks


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    grouped = results.groupby(["design", "method", "parameter", "n_vertices"])
    table = grouped.agg(
        coverage=("covered", "mean"),
        median_sd_ratio=("sd_ratio", "median"),
        warned=("warned", "mean"),
    )
    return table.assign(in_band=table["coverage"].between(*band(results["network"].nunique())))


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """By design and method, over the larger networks if there are any."""
    large = results[results["n_vertices"] >= min(LARGE, results["n_vertices"].max())]
    cells, n = coverage(large).groupby(["design", "method"]), results["network"].nunique()
    lower, upper = (round(n * end) for end in band(n))
    chance = stats.binom.cdf(lower - 1, n, LEVEL) + stats.binom.sf(upper, n, LEVEL)
    table = cells.agg(
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        cells=("in_band", "size"),
        outside_band=("in_band", lambda inside: int((~inside).sum())),
        least_sd_ratio=("median_sd_ratio", "min"),
        greatest_sd_ratio=("median_sd_ratio", "max"),
    )
    table.insert(4, "by_chance", chance * table["cells"])
    return table


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"summary": summary(results), "coverage": coverage(results)}


def figures(results: pd.DataFrame) -> dict[str, Any]:
    return {
        "coverage": coverage_curves(coverage(results), LEVEL, band(results["network"].nunique()))
    }


def headline(results: pd.DataFrame) -> str:
    smallest = min(LARGE, results["n_vertices"].max())
    mean = summary(results)["coverage"]
    parts = [
        f"{design} design: "
        + ", ".join(f"{method} {mean[design, method]:.1%}" for method in METHODS)
        for design in DESIGNS
    ]
    return f"Coverage of {LEVEL:.0%} intervals for N ≥ {smallest}; {'; '.join(parts)}."
