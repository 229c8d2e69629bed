"""The tables of a comparison or a validation, cut down and worded for reading."""

import numpy as np
import pandas as pd

from osbm.report.style import printable
from osbm.validation.comparison import Compared
from osbm.validation.result import Findings

MAX_MODES = 6


def _number(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form)


def _with_error(values: pd.Series, errors: pd.Series, form: str) -> list[str]:
    return [
        "" if pd.isna(value) else f"{value:{form}} ± {error:{form.lstrip('+')}}"
        for value, error in zip(values, errors, strict=True)
    ]


def _formatted(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Each column under its heading, in its number format."""
    return pd.DataFrame(
        {head: [_number(x, form) for x in table[name]] for name, (head, form) in columns.items()},
        table.index,
    )


def methods(result: Compared) -> list[str]:
    """The approximations whose intervals were compared."""
    return [name.removesuffix("_status") for name in result.intervals.filter(like="_status")]


def intervals(validation: Compared, full: bool) -> pd.DataFrame:
    table, columns = validation.intervals, {}
    for method in (*methods(validation), "mcmc"):
        own = table.filter(regex=f"^{method}_").rename(columns=lambda c: c.partition("_")[2])
        head = "MCMC" if method == "mcmc" else method
        columns[head, "interval"] = [
            f"{a:.2f} to {b:.2f}" for a, b in own[["lower", "upper"]].values
        ]
        if method == "mcmc":
            continue
        columns[head, "sd ratio"] = [_number(x, ".2f") for x in own["sd_ratio"]]
        if full:
            columns[head, "shift"] = [_number(x, "+.2f") for x in own["shift"]]
            columns[head, "mass, %"] = _with_error(
                100 * own["mass"], 100 * own["mass_error"], ".1f"
            )
            if "mass_in_mode" in own and len(validation.modes) > 1 and own["mass_in_mode"].any():
                columns[head, "in its mode"] = [
                    _number(100 * x, ".1f") for x in own["mass_in_mode"]
                ]
            columns[head, "status"] = list(own["status"])
    columns["MCMC", "R-hat"] = [f"{x:.2f}" for x in table["r_hat"]]
    columns["MCMC", "ESS"] = [f"{x:.0f}" for x in table["ess_bulk"]]
    return pd.DataFrame(columns, table.index).rename_axis(None)


def evidence(validation: Findings) -> pd.DataFrame:
    table = validation.evidence.rename_axis("Q")
    criteria = {"il_osbm": ("IL_osbm", ".1f"), "corrected_evidence": ("corrected", ".1f")}
    mixing = {
        "mean_in_use": ("in use", ".2f"),
        "max_r_hat": ("R-hat", ".2f"),
        "min_ess": ("ESS", ".0f"),
    }
    shown = _formatted(table, criteria)
    shown["evidence"] = _with_error(table["log_evidence"], table["std_error"], ".2f")
    shown["reliable"] = (
        table["reliable"].map({True: "yes", False: "no"}).where(shown["evidence"] != "", "")
    )
    if "unseen_share" in table:
        shown["unseen"] = [_number(x, ".0%") for x in table["unseen_share"]]
    shown["log BF"] = _with_error(table["log_bayes_factor"], table["bayes_factor_error"], "+.1f")
    return shown.join(_formatted(table, mixing)).reset_index()


def gap(validation: Findings) -> pd.DataFrame:
    heads = {
        "gap": "evidence − IL_osbm",
        "gap_labellings": "labellings",
        "gap_slack": "logistic bound",
        "gap_rest": "rest",
    }
    table = validation.evidence.dropna(subset="gap").rename_axis("Q")
    return _formatted(table, {name: (head, ".1f") for name, head in heads.items()}).reset_index()


def classes_in_use(validation: Findings) -> pd.DataFrame:
    table = validation.classes_in_use
    table = table[table.max(axis=1) >= 0.0005].rename_axis("classes in use")
    return _formatted(table, {name: (name, ".3f") for name in table}).reset_index()


def differing_vertices(validation: Compared) -> pd.DataFrame:
    """The largest difference of each vertex that has one beyond the threshold."""
    table = validation.memberships
    table = table[table["differs"]].sort_values("difference", ascending=False)
    tau, posterior = (table.filter(like=name).to_numpy() for name in ("tau_", "mcmc_"))
    rows = [
        (printable(name), q, f"{tau[k, q]:.2f}", f"{posterior[k, q]:.2f}")
        for k, (name, q) in enumerate(
            zip(table.index, abs(tau - posterior).argmax(axis=1), strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["vertex", "class", "τ", "P(Z = 1 | X)"])


def predictive_checks(validation: Findings) -> pd.DataFrame:
    table = validation.predictive_checks

    def short(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    shown = table.loc["mcmc", ["observed"]].map(short)
    for engine in ("vbem", "mcmc"):
        part, head = table.loc[engine], engine.upper()
        shown[head] = [f"{short(a)} to {short(b)}" for a, b in part[["lower", "upper"]].values]
        shown[f"p, {head}"] = part["p_value"].map("{:.2f}".format)
    return shown.reset_index()


def held_out(validation: Findings) -> pd.DataFrame:
    table = validation.held_out.rename(index={"vbem": "VBEM", "mcmc": "MCMC"})
    shown = _formatted(
        table, {"pairs": ("pairs", ",.0f"), "edges": ("edges", ",.0f"), "auc": ("AUC", ".3f")}
    )
    shown["mean log score"] = _with_error(table["log_score"], table["log_score_error"], ".4f")
    return shown.reset_index()


def diagnostics(validation: Compared) -> pd.DataFrame:
    heads = {
        "r_hat": ("R-hat", ".3f"),
        "ess_bulk": ("bulk ESS", ".0f"),
        "ess_tail": ("tail ESS", ".0f"),
    }
    return _formatted(validation.diagnostics, heads).reset_index()


def modes(result: Compared) -> pd.DataFrame:
    """The heaviest modes and the fit's own. The others share one row."""
    table = result.modes
    shown = table[(np.arange(len(table)) < MAX_MODES) | table["holds_fit"]]
    rows = {
        "mode": [f"{m}{' (fit)' * own}" for m, own in shown["holds_fit"].items()],
        "share, %": _with_error(100 * shown["share"], 100 * shown["share_error"], ".1f"),
        "class sizes": [", ".join(map(str, row)) for row in shown.filter(like="size_").to_numpy()],
        "distance from fit": list(shown["distance_from_fit"]),
    }
    frame = pd.DataFrame(rows, dtype=object)
    if rest := len(table) - len(shown):
        frame.loc[len(frame)] = f"{rest} more", f"{100 - 100 * shown['share'].sum():.1f}", "", ""
    return frame


def membership_errors(result: Compared) -> list[str]:
    """A sentence on the mean absolute errors, if there are corrected probabilities to compare."""
    tau, corrected, posterior = (
        result.memberships.filter(like=name).to_numpy() for name in ("tau_", "corrected_", "mcmc_")
    )
    if not corrected.size:
        return []
    return [
        f"The mean absolute error is {abs(tau - posterior).mean():.3f} for τ, and "
        f"{abs(corrected - posterior).mean():.3f} for the corrected probabilities."
    ]
