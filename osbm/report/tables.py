"""The tables of a validation, cut down and worded for reading."""

import pandas as pd

from osbm.report.style import printable
from osbm.validation.result import Findings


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


def intervals(validation: Findings, full: bool) -> pd.DataFrame:
    table, columns = validation.intervals, {}
    for method in ("variational", "corrected", "mcmc"):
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


def differing_vertices(validation: Findings) -> pd.DataFrame:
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


def diagnostics(validation: Findings) -> pd.DataFrame:
    heads = {
        "r_hat": ("R-hat", ".3f"),
        "ess_bulk": ("bulk ESS", ".0f"),
        "ess_tail": ("tail ESS", ".0f"),
    }
    return _formatted(validation.diagnostics, heads).reset_index()


def unreliable(validation: Findings) -> list[str]:
    table = validation.evidence.dropna(subset="log_evidence")
    return [f"Q = {q}: {reason}" for q, reason in table.loc[~table["reliable"], "reason"].items()]
