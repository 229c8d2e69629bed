"""One real validation, shared by the tests of verdicts, reports and saved files."""

import os

os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from support import AWKWARD, reference

import osbm


@pytest.fixture(scope="session")
def validation():
    """The `sparse` reference case, in which the vertices of highest degree have awkward names."""
    network = reference("sparse")[0]
    names = [f"v{i}" for i in range(network.n_vertices)]
    for name, i in zip(AWKWARD, (-network.adjacency.sum(axis=1)).argsort(), strict=False):
        names[i] = name
    named = osbm.Network.from_pairs(names, network.edge_pairs(), directed=True)
    return osbm.validate(named, range(1, 6), draws=600, warmup=150, seed=0, progress=False)
