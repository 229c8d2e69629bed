"""A validation as groups of arrays. docs/saving.md describes the format."""

from dataclasses import asdict
from typing import Any

import xarray as xr

from osbm.io.saved.encoding import decode_frame, encode_frame
from osbm.io.saved.fits import Groups, decode_selection, encode_selection
from osbm.mcmc.arviz_compat import from_datasets, to_datasets
from osbm.validation.result import TABLES, Findings, Options
from osbm.validation.thresholds import Thresholds
from osbm.validation.verdict import Verdict


def encode_findings(findings: Findings) -> dict[str, xr.Dataset]:
    records = {
        "verdict": asdict(findings.verdict),
        "options": findings.options._asdict(),
        "thresholds": asdict(findings.thresholds),
        "versions": dict(findings.versions),
    }
    return (
        encode_selection(findings.selection)
        | {name: xr.Dataset(attrs=record) for name, record in records.items()}
        | {f"tables/{name}": encode_frame(getattr(findings, name)) for name in TABLES}
        | {f"draws/{name}": data for name, data in to_datasets(findings.posterior).items()}
    )


def decode_findings(groups: Groups) -> dict[str, Any]:
    """The fields of `Findings`."""
    draws = {key[6:]: data for key, data in groups.items() if key.startswith("draws/")}
    return {
        "verdict": Verdict(**groups["verdict"].attrs),
        "selection": decode_selection(groups),
        "posterior": from_datasets(draws),
        "options": Options(**groups["options"].attrs),
        "thresholds": Thresholds(**groups["thresholds"].attrs),
        "versions": dict(groups["versions"].attrs),
    } | {name: decode_frame(groups[f"tables/{name}"]) for name in TABLES}
