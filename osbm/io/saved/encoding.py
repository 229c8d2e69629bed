"""Networks, specifications and tables as datasets that `store` can save."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from osbm.model import Prior, Specification
from osbm.network import Network


def encode_network(network: Network) -> xr.Dataset:
    """The names, and the edges and missing pairs as positions."""
    variables = {
        "names": ("vertex", _name_array(network.names)),
        "edges": (("edge", "end"), network.edge_pairs()),
        "missing": (("missing_pair", "end"), network.missing_pairs()),
    }
    return xr.Dataset(variables, attrs={"directed": int(network.directed)})


def decode_network(dataset: xr.Dataset) -> Network:
    """The inverse of `encode_network`."""
    names, edges, missing = (dataset[key].to_numpy() for key in ("names", "edges", "missing"))
    directed = bool(dataset.attrs["directed"])
    return Network.from_pairs(names.tolist(), edges, missing, directed=directed)


def _name_array(names: Collection[Any]) -> np.ndarray:
    integers = all(type(name) is int and abs(name) < 2**63 for name in names)
    return np.fromiter(names, np.int64 if integers else object, len(names))


def encode_spec(spec: Specification) -> xr.Dataset:
    """The specification as attributes."""
    prior = {f"prior_{name}": value for name, value in asdict(spec.prior).items()}
    model = {"n_classes": spec.n_classes, "directed": int(spec.directed)}
    return xr.Dataset(
        attrs={**model, "structure": spec.structure, "degree_classes": spec.degree_classes, **prior}
    )


def decode_spec(dataset: xr.Dataset) -> Specification:
    """The inverse of `encode_spec`."""
    saved = dataset.attrs
    prior = Prior(**{name: saved[f"prior_{name}"] for name in asdict(Prior())})
    model = saved["n_classes"], bool(saved["directed"]), saved["structure"]
    return Specification(*model, prior, saved.get("degree_classes", 0))  # Format 1 has none.


def encode_frame(frame: pd.DataFrame) -> xr.Dataset:
    """One variable for each column and each level of the index, with its label and dtype."""
    variables = {}
    for level in range(frame.index.nlevels):
        variables[f"index_{level}"] = _encode_column(frame.index.get_level_values(level))
    for position in range(frame.shape[1]):
        variables[f"column_{position}"] = _encode_column(frame.iloc[:, position])
    attributes = {"index_levels": frame.index.nlevels, "column_names": list(frame.columns.names)}
    return xr.Dataset(variables, attrs=attributes)


def decode_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """The inverse of `encode_frame`."""
    n_levels, names = dataset.attrs["index_levels"], dataset.attrs["column_names"]
    levels = [_decode_column(dataset[f"index_{i}"]) for i in range(n_levels)]
    columns = [_decode_column(dataset[f"column_{i}"]) for i in range(len(dataset) - n_levels)]
    frame = pd.DataFrame(dict(enumerate(columns)), index=levels[0].index)
    frame.index = pd.MultiIndex.from_arrays(levels) if n_levels > 1 else pd.Index(levels[0])
    labels = pd.Index([column.name for column in columns], tupleize_cols=len(names) > 1)
    frame.columns = labels.set_names(names)
    return frame


def _encode_column(column: Any) -> xr.Variable:
    attributes = {"label": column.name, "pandas_dtype": str(column.dtype)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        attributes |= {"levels": column.dtype.categories.tolist(), "ordered": column.dtype.ordered}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return xr.Variable("row", column.to_numpy(), attributes)
    return xr.Variable("row", np.fromiter(column, object, len(column)), attributes)


def _decode_column(variable: xr.DataArray) -> pd.Series:
    saved = variable.attrs
    dtype = saved["pandas_dtype"]
    if dtype == "category":
        dtype = pd.CategoricalDtype(saved["levels"], saved["ordered"])
    values = variable.to_numpy()
    # Before pandas 3, the dtype "str" would turn a missing value into the text "nan".
    if dtype == "str" and pd.Series([""]).dtype == object:
        dtype = object
    return pd.Series(values.tolist(), dtype=dtype, name=saved["label"])
